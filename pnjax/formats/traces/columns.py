"""Tells which columns of a table could be offsets and which levels."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnjax.formats.tables.table import Table
from pnjax.formats.text.numbers import hertz_per, is_missing, numeral, shown_decimal_mark
from pnjax.formats.text.vectors import counts_rows
from pnjax.formats.traces.units import find_offset_units, find_units, plain
from pnjax.formats.traces.words import FOREIGN, quantities

# Closer to 0 dB than this, a column beside a real trace is an error bar or a correction.
LOWEST_SIDE_VALUE_DB = -15.0
# A constant column above this is a setting, such as the power. Below, it may be a flat trace or a limit.
HIGHEST_FLAT_DB = -50.0
MAX_WORDS = 20
_OFFSET_NAME = re.compile(r"(?i)offset|freq|^f(m|off)?(\b|_)|(^|[ _])x$|omega|ω")
_LEVEL_NAME = re.compile(r"(?i)dbc|noise|l ?\(f|level|ssb|psd|\bpn")
_OTHER_NAME = re.compile(
    r"(?i)temp|time|index|^(no|nr|id|n|#)\W*$|[rv]bw|count|volt|jitter|deg|°|dbm|uncert|std"
)


@dataclass(frozen=True)
class TraceColumn:
    index: int
    name: str
    values: np.ndarray  # the readable cells, roughly: good for telling a column's role only
    has_frequency_cells: bool
    words: tuple[tuple[str, bool], ...] = ()  # in or beside its cells, and whether each must be a unit
    unit_column: int | None = None  # a column that gives each row's unit of frequency

    @cached_property
    def has_level_unit(self) -> bool:
        texts = [self.name, *(text for text, _ in self.words)]
        return any(any(find_units(plain(text))) for text in texts)

    @property
    def label(self) -> str:
        return self.name or f"column {self.index + 1}"

    @property
    def named_as_level(self) -> bool:
        return (bool(_LEVEL_NAME.search(self.name)) or self.has_level_unit) and not self.named_as_offset

    @property
    def named_as_offset(self) -> bool:
        name = self.name.lower()
        says_offset = _OFFSET_NAME.search(self.name) or any(find_offset_units(self.name))
        names_level = {"frequency", "fraction"} & {*quantities(self.name)} and "offset" not in name
        is_level = "db" in name or self.has_level_unit or names_level or self.values.max() < 0
        return self.has_frequency_cells or (bool(says_offset) and not is_level)

    @property
    def named_as_other(self) -> bool:
        return bool(_OTHER_NAME.search(self.name)) and "dbc" not in self.name.lower()

    @property
    def varies(self) -> bool:
        return len(self.values) == 1 or bool(np.ptp(self.values) > 0)

    @property
    def is_ordered(self) -> bool:
        steps = np.diff(self.values)
        return bool(max(np.sum(steps >= 0), np.sum(steps <= 0)) >= 0.9 * len(steps))


def _word_columns(table: Table, names: list[str], index: int) -> list[int]:
    """The columns of words that may be about this one: the next, and any that is named as units."""
    named = [i for i, name in enumerate(names) if re.search(r"(?i)units?$|^quantity$", name)]
    others = dict.fromkeys([index + 1, *named])
    return [other for other in others if other < len(names) and not any(map(numeral, table.column(other)))]


def _numeric_column(table: Table, names: list[str], index: int, is_first: bool) -> TraceColumn:
    cells = table.column(index)
    numbers = [(row, number) for row in table.rows if (number := numeral(row.cell(index)))]
    words = {number.unit: True for _, number in numbers if number.unit and not hertz_per(number.unit)}
    unit_column = None
    for other in _word_columns(table, names, index):
        texts = list(dict.fromkeys(str(cell) for cell in table.column(other) if not is_missing(cell)))
        if not all(len(text) > 1 and hertz_per(text) for text in texts):
            if other == index + 1 or not is_first:
                words |= dict.fromkeys(texts[:MAX_WORDS], "unit" in names[other].lower())
        elif texts and (other == index + 1 or is_first) and all(number.sign != "-" for _, number in numbers):
            unit_column = other
    mark = shown_decimal_mark(cells) or "."
    units = [number.unit if unit_column is None else str(row.cell(unit_column)) for row, number in numbers]
    scales = list(map(hertz_per, units))
    values = [number.value(mark) * (scale or 1) for (_, number), scale in zip(numbers, scales, strict=True)]
    clipped = np.clip(values, -1e300, 1e300)
    return TraceColumn(index, names[index], clipped, any(scales), tuple(words.items()), unit_column)


def _numeric_columns(table: Table) -> list[TraceColumn]:
    names = table.column_names()
    numeric = [index for index in range(len(names)) if any(map(numeral, table.column(index)))]
    return [_numeric_column(table, names, index, index == numeric[0]) for index in numeric]


def _narrowed(columns: list[TraceColumn], *wanted: list[bool]) -> list[TraceColumn]:
    """Applies each preference in turn, unless it would leave nothing."""
    kept = np.ones(len(columns), dtype=bool)
    for preference in wanted:
        if np.any(kept & np.array(preference, dtype=bool)):
            kept &= np.array(preference, dtype=bool)
    return [column for column, keep in zip(columns, kept, strict=True) if keep]


def _level_columns(columns: list[TraceColumn]) -> list[TraceColumn]:
    possible = [column for column in columns if not column.named_as_offset]
    levels = [column for column in possible if column.values.min() < 0 or column.named_as_level]
    if not levels:  # perhaps typed without their minus signs
        levels = [column for column in possible if column is not columns[0]]
    if not levels:  # perhaps in a unit that reads like one of frequency
        levels = [column for column in columns[1:] if re.search(r"(?i)noise|[ap]sd", column.name)]
    if len(levels) == len(columns) > 1 and levels[0].values.min() > 0:  # each is named after the noise
        levels = levels[1:]
    # A density in another unit gives way only to a column that looks like L(f) and is named so.
    named = [c for c in levels if c.named_as_level and FOREIGN.keys().isdisjoint(quantities(c.name))]
    has_dbc = any(column.values.min() < LOWEST_SIDE_VALUE_DB for column in named)
    is_small = [LOWEST_SIDE_VALUE_DB <= column.values.min() <= 40 for column in levels]
    return _narrowed(
        levels,
        [not column.named_as_other for column in levels],
        [not small or (c.has_level_unit and not has_dbc) for c, small in zip(levels, is_small, strict=True)],
        [column.varies or column.named_as_level or column.values[0] < HIGHEST_FLAT_DB for column in levels],
    )


def _offset_columns(columns: list[TraceColumn]) -> list[TraceColumn]:
    return _narrowed(
        columns,
        [not column.named_as_other for column in columns],
        [column.named_as_offset for column in columns],
        ["offset" in column.name.lower() for column in columns],
        [not counts_rows(column.values) for column in columns],
        [column.is_ordered for column in columns],
    )


def column_pairs(table: Table) -> list[tuple[TraceColumn, TraceColumn]]:
    """Every (offsets, levels) pair that the table may mean. Levels go with the offsets to their left."""
    columns = _numeric_columns(table)
    levels = _level_columns(columns)
    taken = {level.index for level in levels}
    others = [column for column in columns if column.index not in taken and column.varies]
    offsets = [column for column in others if column.values.min() >= 0 or column.named_as_offset]
    offsets = _narrowed(offsets, [column.named_as_offset for column in offsets])
    pairs: list[tuple[TraceColumn, TraceColumn]] = []
    partners, previous = offsets, -1
    for level in levels:
        partners = [column for column in offsets if previous < column.index < level.index] or partners
        pairs += [(offset, level) for offset in _offset_columns(partners)]
        previous = level.index
    return pairs
