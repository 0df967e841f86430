"""Lists the traces that a file's tables may hold, and reads the one that is meant."""

import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pnjax.errors import InputError
from pnjax.formats.files import listing, note, quoted
from pnjax.formats.tables.table import Table
from pnjax.formats.text.numbers import Cell, hertz_per, is_missing, numeral, shown_decimal_mark
from pnjax.formats.traces import headers
from pnjax.formats.traces.columns import Column, column_pairs

# Instruments write 9.91e37 where they have no value.
NO_VALUE = 1e30


@dataclass(frozen=True)
class Part:
    """Two columns of one table, with what the lines above say about them."""

    table: Table
    offsets: Column
    levels: Column
    units: frozenset[float]
    carrier: float | None

    @property
    def level_unit_text(self) -> str:
        in_cells = {number.unit for number in map(numeral, self.table.column(self.levels.index)) if number}
        return " ".join([self.levels.name or headers.level_unit_text(self.table.preamble), *in_cells])

    @property
    def span(self) -> tuple[float, float]:
        scale = 1.0 if self.offsets.has_frequency_cells else max(self.units, default=1.0)
        return self.offsets.values.min() * scale, self.offsets.values.max() * scale


@dataclass(frozen=True)
class Candidate:
    label: str
    parts: tuple[Part, ...]


def _continues(previous: Part, part: Part) -> bool:
    """True for the next page or segment of one trace: the same columns, over other offsets."""
    (low, high), (next_low, next_high) = sorted([previous.span, part.span])
    is_list = any(re.match(r"(?i)\W*(spur|marker|spot|trace)", row.text) for row in part.table.preamble)
    same_place = (previous.table.title, previous.levels.index) == (part.table.title, part.levels.index)
    return same_place and not is_list and next_low >= 0.5 * high and next_high > high and next_low > low


def _repeated_sweeps(part: Part) -> list[Part]:
    """Splits a table that runs over the same offsets more than once, with other levels each time."""
    offsets, levels, rows = part.offsets.values, part.levels.values, part.table.rows
    if not len(offsets) == len(levels) == len(rows):
        return [part]
    starts = [*np.flatnonzero(offsets == offsets[0]), len(rows)]
    sweeps = [slice(start, stop) for start, stop in pairwise(starts)]
    is_whole = all(s.stop - s.start > 2 and offsets[s.stop - 1] == offsets[-1] for s in sweeps)
    if not is_whole or len({tuple(levels[sweep]) for sweep in sweeps}) == 1:
        return [part]
    return [replace(part, table=replace(part.table, rows=rows[sweep])) for sweep in sweeps]


def _find_candidates(tables: list[Table]) -> list[Candidate]:
    candidates: list[Candidate] = []
    units: set[float] = set()
    carrier, title = None, None
    for table in tables:
        if table.title != title:
            units, title = set(), table.title
        carrier = headers.stated_carrier(table.preamble) or carrier
        pairs = column_pairs(table)
        if not pairs and len(table.rows) < table.width:
            table = table.transposed()
            pairs = column_pairs(table) if table.rows else []
        for offsets, levels in pairs:
            units = headers.frequency_units(offsets.name) or headers.offset_units(table.preamble) or units
            part = Part(table, offsets, levels, frozenset(units), carrier)
            if len(pairs) == 1 and candidates and _continues(candidates[-1].parts[-1], part):
                candidates[-1] = replace(candidates[-1], parts=(*candidates[-1].parts, part))
                continue
            shares_levels = sum(other is levels for _, other in pairs) > 1
            columns = f"{levels.label} against {offsets.label}" if shares_levels else levels.label
            sweeps = _repeated_sweeps(part)
            for sweep in sweeps:
                place = f"from line {sweep.table.rows[0].number}"
                shows_place = len(sweeps) > 1 or (len(tables) > 1 and not table.title)
                words = [table.title, columns if levels.name or len(pairs) > 1 else "", place * shows_place]
                candidates.append(Candidate(" ".join(filter(None, words)), (sweep,)))
    return candidates


def _is_trace(candidate: Candidate) -> bool:
    return sum(len(part.table.rows) for part in candidate.parts) > 1


def _no_trace(tables: list[Table], name: str) -> InputError:
    for row in (row for table in tables for row in table.rows):
        for cell in row.cells[:2]:
            if not numeral(cell) and re.search(r"\d", str(cell)):
                return _not_a_number(cell, row.number, name)
    return InputError(f"{name} holds no trace; it needs two or more rows of an offset and a level in dBc/Hz")


def _not_a_number(cell: Cell, line: int, name: str) -> InputError:
    return InputError(
        f"{name}, line {line}: {quoted(cell)} is not a number; write it like -80.5, or remove the line"
    )


def choose_trace(tables: list[Table], pick: str | int | None, name: str) -> Candidate:
    """The only trace, or the one picked by its number or by (part of) its name."""
    candidates = _find_candidates(tables)
    traces = list(filter(_is_trace, candidates))
    if not traces:
        raise _no_trace(tables, name)
    for lone in (candidate.parts[0] for candidate in candidates if not _is_trace(candidate)):
        if lone.levels.values[0] < 0:
            note(f"{name}: left out line {lone.table.rows[0].number}, which stands apart from the table")
    numbers = [re.sub(r"^Trace (\d+)$", r"\1", trace.label) for trace in traces]
    if not all(map(str.isdigit, numbers)) or len(set(numbers)) < len(traces):
        numbers = [str(index + 1) for index in range(len(traces))]
    wanted = "" if pick is None else str(pick).strip().lower()
    if wanted.isdigit():
        matches = [trace for number, trace in zip(numbers, traces, strict=True) if number == wanted]
    else:
        matches = [trace for trace in traces if wanted and wanted == trace.label.lower()]
        matches = matches or [trace for trace in traces if wanted in trace.label.lower()]
    if len(matches) == 1:
        return matches[0]
    listed = listing(
        f"{n} is {quoted(trace.label or name)}" for n, trace in zip(numbers, traces, strict=True)
    )
    cause = (
        f"has no single trace {quoted(pick)}" if wanted else f"holds {len(traces)} traces or level columns"
    )
    raise InputError(f"{name} {cause} ({listed}); choose one, as in --trace {numbers[0]}")


def _read_column(part: Part, column: Column, scale: float, decimal: str | None, name: str) -> np.ndarray:
    cells = part.table.column(column.index)
    mark = decimal or shown_decimal_mark(cells)
    mark = mark or shown_decimal_mark(cell for row in part.table.rows for cell in row.cells)
    values = []
    for row, cell in zip(part.table.rows, cells, strict=True):
        number = numeral(cell)
        if number is None and not is_missing(cell):
            raise _not_a_number(cell, row.number, name)
        # Between commas, a point can only be a decimal mark.
        if number and number.is_ambiguous and mark is None and ("," in number.digits or "," not in row.line):
            raise InputError(
                f"{name}, line {row.number}: the mark in {quoted(cell)} may be a decimal mark or group "
                "thousands; add --trace decimal=point or --trace decimal=comma"
            )
        values.append(number.value(mark or ".") * (hertz_per(number.unit) or scale) if number else math.nan)
    return np.where(np.abs(values) < NO_VALUE, values, np.nan)


def _offset_scale(part: Part, name: str) -> float:
    if len(part.units) > 1:
        raise InputError(f"{name} names several units above its offsets; choose one, as in --trace unit=kHz")
    # Beside cells that carry their unit, a bare number is in the header's unit, or else in Hz.
    return next(iter(part.units), 1.0)


def read_points(
    candidate: Candidate, scale: float | None, decimal: str | None, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Offsets in Hz and levels as written, in the file's order."""
    points, gaps = [], []
    for part in candidate.parts:
        offsets = _read_column(part, part.offsets, scale or _offset_scale(part, name), decimal, name)
        levels = _read_column(part, part.levels, 1.0, decimal, name)
        gaps += [
            part.table.rows[index].number for index in np.flatnonzero(np.isnan(offsets) != np.isnan(levels))
        ]
        points.append(np.stack([offsets, levels])[:, ~np.isnan(offsets + levels)])
    if gaps:
        note(
            f"{name}: left out {len(gaps)} row(s) that lack an offset or a level, the first on line {gaps[0]}"
        )
    offsets, levels = np.concatenate(points, axis=1)
    return offsets, levels
