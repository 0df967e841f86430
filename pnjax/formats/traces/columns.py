"""Tells which columns of a table could be offsets and which levels."""

import re
from dataclasses import dataclass

import numpy as np

from pnjax.formats.tables.table import Table
from pnjax.formats.text.numbers import hertz_per, numeral, shown_decimal_mark
from pnjax.formats.text.vectors import counts_rows
from pnjax.formats.traces.headers import frequency_units

# Closer to 0 dB than this, a column beside a real trace is an error bar or a correction.
LOWEST_SIDE_VALUE_DB = -15.0
# A constant column above this is a setting, such as the power. Below, it may be a flat trace or a limit.
HIGHEST_FLAT_DB = -50.0
_OFFSET_NAME = re.compile(r"(?i)offset|freq|^f(m|off)?(\b|_)")
_LEVEL_NAME = re.compile(r"(?i)dbc|noise|l ?\(f|level|ssb|psd|\bpn")
_OTHER_NAME = re.compile(
    r"(?i)temp|time|index|^(no|nr|id|n|#)\W*$|[rv]bw|count|volt|jitter|deg|°|dbm|uncert|std"
)


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    values: np.ndarray  # the readable cells, roughly: good for telling a column's role only
    has_frequency_cells: bool

    @property
    def label(self) -> str:
        return self.name or f"column {self.index + 1}"

    @property
    def named_as_level(self) -> bool:
        return bool(_LEVEL_NAME.search(self.name)) and not (
            self.named_as_offset and "dbc" not in self.name.lower()
        )

    @property
    def named_as_offset(self) -> bool:
        says_offset = _OFFSET_NAME.search(self.name) or frequency_units(self.name)
        is_level = "db" in self.name.lower() or self.values.max() < 0
        return self.has_frequency_cells or (bool(says_offset) and not is_level)

    @property
    def named_as_other(self) -> bool:
        return bool(_OTHER_NAME.search(self.name)) and "dbc" not in self.name.lower()

    @property
    def varies(self) -> bool:
        return len(self.values) == 1 or bool(np.ptp(self.values) > 0)

    @property
    def counts_rows(self) -> bool:
        return counts_rows(self.values)

    @property
    def is_ordered(self) -> bool:
        steps = np.diff(self.values)
        return bool(max(np.sum(steps >= 0), np.sum(steps <= 0)) >= 0.9 * len(steps))


def _numeric_columns(table: Table) -> list[Column]:
    columns = []
    for index, name in enumerate(table.column_names()):
        cells = table.column(index)
        numbers = [number for number in map(numeral, cells) if number]
        if numbers:
            mark = shown_decimal_mark(cells) or "."
            scales = [hertz_per(number.unit) for number in numbers]
            values = [
                number.value(mark) * (scale or 1) for number, scale in zip(numbers, scales, strict=True)
            ]
            columns.append(Column(index, name, np.clip(values, -1e300, 1e300), any(scales)))
    return columns


def _narrowed(columns: list[Column], *wanted: list[bool]) -> list[Column]:
    """Applies each preference in turn, unless it would leave nothing."""
    kept = np.ones(len(columns), dtype=bool)
    for preference in wanted:
        if np.any(kept & np.array(preference, dtype=bool)):
            kept &= np.array(preference, dtype=bool)
    return [column for column, keep in zip(columns, kept, strict=True) if keep]


def _level_columns(columns: list[Column]) -> list[Column]:
    possible = [column for column in columns if not column.named_as_offset]
    levels = [column for column in possible if column.values.min() < 0 or column.named_as_level]
    if not levels:  # perhaps typed without their minus signs
        levels = [column for column in possible if column is not columns[0]]
    return _narrowed(
        levels,
        [not column.named_as_other for column in levels],
        [column.values.min() < LOWEST_SIDE_VALUE_DB or column.values.min() > 40 for column in levels],
        [column.varies or column.named_as_level or column.values[0] < HIGHEST_FLAT_DB for column in levels],
    )


def _offset_columns(columns: list[Column]) -> list[Column]:
    return _narrowed(
        columns,
        [not column.named_as_other for column in columns],
        [column.named_as_offset for column in columns],
        ["offset" in column.name.lower() for column in columns],
        [not column.counts_rows for column in columns],
        [column.is_ordered for column in columns],
    )


def column_pairs(table: Table) -> list[tuple[Column, Column]]:
    """Every (offsets, levels) pair that the table may mean. Levels go with the offsets to their left."""
    columns = _numeric_columns(table)
    levels = _level_columns(columns)
    taken = {level.index for level in levels}
    offsets = [
        column
        for column in columns
        if column.index not in taken
        and column.varies
        and (column.values.min() >= 0 or column.named_as_offset)
    ]
    offsets = _narrowed(offsets, [column.named_as_offset for column in offsets])
    pairs: list[tuple[Column, Column]] = []
    partners, previous = offsets, -1
    for level in levels:
        partners = [column for column in offsets if previous < column.index < level.index] or partners
        pairs += [(offset, level) for offset in _offset_columns(partners)]
        previous = level.index
    return pairs
