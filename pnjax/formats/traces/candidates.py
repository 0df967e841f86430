"""Lists the traces that a file's tables may hold, and finds the one that is meant."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from pnjax.errors import InputError, note, quoted
from pnjax.formats.files import listing
from pnjax.formats.tables.table import Row, Table
from pnjax.formats.text.numbers import Cell, numeral
from pnjax.formats.traces.columns import TraceColumn, column_pairs
from pnjax.formats.traces.meaning import other_quantities
from pnjax.formats.traces.settings import stated_carrier
from pnjax.formats.traces.statements import Statements, gather

_ROW_OF_OFFSETS = re.compile(r"(?i)offset|freq|f\b")
_NOT_THE_TRACE = re.compile(r"(?i)spur|marker|spot|limit|mask|floor")


@dataclass(frozen=True)
class Part:
    """Two columns of one table, with what the lines above say about them."""

    table: Table
    offsets: TraceColumn
    levels: TraceColumn
    carrier: float | None
    earlier: tuple[Table, ...]  # the first table of its sheet, and the few just above it

    @cached_property
    def statements(self) -> tuple[Statements, ...]:
        """Of the offsets, and of the levels."""
        return gather(self.table, (self.offsets, self.levels), self.earlier)

    @property
    def is_foreign(self) -> bool:
        return any(is_meant for _, _, is_meant in other_quantities(self.statements[1]))

    @property
    def span(self) -> tuple[float, float]:
        units = [] if self.offsets.has_frequency_cells else self.statements[0].units
        scale = (units[0].bandwidth if units else None) or 1.0
        return self.offsets.values.min() * scale, self.offsets.values.max() * scale


@dataclass(frozen=True, eq=False)
class Candidate:
    label: str
    parts: tuple[Part, ...]

    @property
    def length(self) -> int:
        return sum(len(part.table.rows) for part in self.parts)


def _continues(previous: Part, part: Part) -> bool:
    """True for the next page or segment of one trace: the same columns, over other offsets."""
    (low, high), (next_low, next_high) = sorted([previous.span, part.span])
    is_list = any(re.match(r"(?i)\W*(spur|marker|spot|trace)", row.text) for row in part.table.preamble)
    same_place = (previous.table.title, previous.levels.index) == (part.table.title, part.levels.index)
    is_list = is_list or previous.is_foreign != part.is_foreign
    return same_place and not is_list and next_low >= 0.5 * high and next_high > high and next_low > low


def _repeated_sweeps(part: Part) -> list[Part]:
    """Splits a table that runs over the same offsets more than once, with other levels each time."""
    offsets, levels, rows = part.offsets.values, part.levels.values, part.table.rows
    if not len(offsets) == len(levels) == len(rows):
        return [part]
    starts = [*np.flatnonzero(offsets == offsets[0]), len(rows)]
    sweeps = [slice(start, stop) for start, stop in pairwise(starts)]
    is_whole = all(s.stop - s.start > 2 and offsets[s.stop - 1] == offsets[-1] for s in sweeps)
    if not is_whole or len(set(zip(offsets, levels, strict=True))) == len(set(offsets)):
        return [part]
    return [replace(part, table=replace(part.table, rows=rows[sweep])) for sweep in sweeps]


def _unfolded(table: Table) -> Table:
    """An instrument's reply to a query is one line, or one column: offset, level, offset, level, ..."""
    if len(table.rows) > 1 and any(cell != "" for row in table.rows for cell in row.cells[1:]):
        return table
    cells = [(row.number, cell) for row in table.rows for cell in row.cells if cell != ""]
    values = np.array([number.value() if (number := numeral(cell)) else np.nan for _, cell in cells])
    if len(cells) < 4 or len(cells) % 2 or not (values[0] >= 0 and np.median(values[1::2]) < 0):
        return table
    pairs = zip(cells[::2], cells[1::2], strict=True)
    rows = [Row(line, (offset, level), line=f"{offset},{level}") for (line, offset), (_, level) in pairs]
    return replace(table, rows=rows) if np.all(values[2::2] >= values[:-2:2]) else table


def _find_candidates(tables: list[Table]) -> list[Candidate]:
    candidates: list[Candidate] = []
    carrier, title, first = None, None, 0
    for index, table in enumerate(tables):
        if table.title != title:
            title = table.title
            first = 0 if re.fullmatch(r"Trace \d*", title) else index
        earlier = tuple(tables[i] for i in range(first, index) if i == first or i >= index - 3)
        carrier = stated_carrier([*table.remarks[::-1], *table.preamble]) or carrier
        table = _unfolded(table)
        labels = table.column(0)
        runs_across = _ROW_OF_OFFSETS.match(str(labels[0])) and len(set(labels)) == len(labels) < table.width
        pairs = [] if runs_across else column_pairs(table)
        if not pairs and len(table.rows) < table.width:
            table = table.transposed()
            pairs = column_pairs(table) if table.rows else []
        for offsets, levels in pairs:
            part = Part(table, offsets, levels, carrier, earlier)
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


def _no_trace(tables: list[Table], name: str) -> InputError:
    for row in (row for table in tables for row in table.rows):
        for cell in row.cells[:2]:
            if not numeral(cell) and re.search(r"\d", str(cell)):
                return not_a_number(cell, row.number, name)
    return InputError(f"{name} holds no trace; it needs two or more rows of an offset and a level in dBc/Hz")


def not_a_number(cell: Cell, line: int, name: str) -> InputError:
    cure = "write it like -80.5, with any unit in the header"
    return InputError(f"{name}, line {line}: {quoted(cell)} is not a number; {cure}")


def _likelihood(candidate: Candidate) -> tuple[bool, int]:
    """Orders candidates so that the example in a message is not a list of spurs or a limit line."""
    titles = [row.text for row in candidate.parts[0].table.preamble[-2:] if len(row.cells) == 1]
    return not _NOT_THE_TRACE.search(" ".join([candidate.label, *titles])), candidate.length


def choose_trace(tables: list[Table], pick: str | int | None, name: str) -> Candidate:
    """The only trace, or the one picked by its number or by (part of) its name."""
    candidates = _find_candidates(tables)
    traces = [candidate for candidate in candidates if candidate.length > 1]
    if not traces:
        raise _no_trace(tables, name)
    for lone in (candidate.parts[0] for candidate in candidates if candidate.length < 2):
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
    usable = [trace for trace in matches or traces if not trace.parts[0].is_foreign]
    if len(matches) == 1 or all(trace.parts[0].is_foreign for trace in traces):  # which is refused by name
        return (matches or traces)[0]
    if not wanted and len(usable) == 1:
        note(f"{name}: took {quoted(usable[0].label)}, as the rest is not phase noise")
        return usable[0]
    example = numbers[traces.index(max(usable or traces, key=_likelihood))]
    listed = listing(f"{n} is {quoted(t.label or name)}" for n, t in zip(numbers, traces, strict=True))
    cause = f"has no single trace {quoted(pick)}" if wanted else f"holds {len(traces)} traces or columns"
    raise InputError(f"{name} {cause} ({listed}); choose one, as in --trace {example}")
