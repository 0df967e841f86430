"""Reads the numbers of a chosen trace, with their units."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnjax.errors import InputError, note, quoted
from pnjax.formats.tables.table import Table
from pnjax.formats.text.numbers import hertz_per, is_missing, numeral, shown_decimal_mark
from pnjax.formats.traces import settings
from pnjax.formats.traces.candidates import Part, not_a_number
from pnjax.formats.traces.levels import UNREAD_RBW
from pnjax.formats.traces.meaning import unit_of_levels, unit_of_offsets
from pnjax.formats.traces.units import HERTZ, Unit, find_offset_units

# Instruments write 9.91e37 where they have no value.
NO_VALUE = 1e30
# Traces in Hz nearly always reach past this; bare offsets that do not may well be kHz or MHz.
USUAL_LAST_OFFSET = 5e4
# A column named log(f) that goes past this holds frequencies, and was only plotted on a log scale.
LARGEST_LOGARITHM = 15
IN_CELLS = Unit("each cell's unit", "offset")


class Segment(NamedTuple):
    """Points in one unit, in the file's order."""

    points: np.ndarray  # rows of frequencies in Hz, levels as written, and RBWs (0 if none, NaN if unclear)
    unit: Unit | None
    offset_unit: Unit | None
    carrier_power: float | None = None  # dBm


def _read_column(table: Table, index: int, scale: float, decimal: str | None, name: str) -> np.ndarray:
    cells = table.column(index)
    mark = decimal or shown_decimal_mark(cells)
    mark = mark or shown_decimal_mark(cell for row in table.rows for cell in row.cells)
    values = []
    for row, cell in zip(table.rows, cells, strict=True):
        number = numeral(cell)
        if number is None and not is_missing(cell):
            raise not_a_number(cell, row.number, name)
        # Between commas, a point can only be a decimal mark.
        if number and number.is_ambiguous and mark is None and ("," in number.digits or "," not in row.line):
            raise InputError(
                f"{name}, line {row.number}: the mark in {quoted(cell)} may be a decimal mark or group "
                "thousands; add --trace decimal=point or --trace decimal=comma"
            )
        values.append(number.value(mark or ".") * (hertz_per(number.unit) or scale) if number else math.nan)
    return np.where(np.abs(values) < NO_VALUE, values, np.nan)


def _lines(part: Part) -> list[list[str]]:
    """The text around a part: its own first, then that of the tables above it."""
    tables = [part.table, *reversed(part.earlier)]
    groups = [[f"{row.text} {row.remark}" for row in table.preamble + table.remarks] for table in tables]
    return [[label.text for label in part.statements[1].labels], *groups]


def _read_rbws(part: Part, decimal: str | None, name: str) -> np.ndarray:
    for index, title in enumerate(part.table.column_names()):
        if settings.names_rbw(title) and index not in (part.offsets.index, part.levels.index):
            scales = [unit.bandwidth or 1.0 for unit, _, _ in find_offset_units(title)]
            scale = max(scales, default=math.nan if "%" in title else 1.0)
            widths = _read_column(part.table, index, scale, decimal, name)
            return np.where(widths > 0, widths, np.nan)
    lines = _lines(part)
    is_named = any(settings.names_rbw(text) for group in lines for text in group)
    stated = next(filter(None, map(settings.stated_bandwidths, lines)), {UNREAD_RBW if is_named else 0.0})
    return np.full(len(part.table.rows), stated.pop() if len(stated) == 1 else math.nan)


def _read_frequencies(part: Part, scale: float, decimal: str | None, name: str) -> np.ndarray:
    table, column = part.table, part.offsets
    if column.unit_column is not None:
        scales = [hertz_per(str(cell)) or scale for cell in table.column(column.unit_column)]
        return _read_column(table, column.index, 1.0, decimal, name) * scales
    names_logarithm = re.search(r"(?i)(?<![a-z])(log|lg|ln)(?![a-eg-z])", column.name)
    if names_logarithm and column.values.max() < LARGEST_LOGARITHM:
        if not re.search(r"(?i)log_?10|lg", column.name):
            raise InputError(f"{name} has {quoted(column.name)}, a logarithm of unknown base; name it log10")
        return scale * 10 ** _read_column(table, column.index, 1.0, decimal, name)
    return _read_column(table, column.index, scale, decimal, name)


def read_segments(
    parts: Sequence[Part], unit: str | None, levels: str | None, has_rbw: bool, decimal: str | None, name: str
) -> list[Segment]:
    """`unit` and `levels` are the caller's choices for the offsets and the levels."""
    segments: list[Segment] = []
    gaps = []
    for part in parts:
        stated = unit_of_levels(part.statements[1], levels, has_rbw, name)
        scale = unit_of_offsets(part.statements[0], unit, name)
        scale = scale or (IN_CELLS if part.offsets.has_frequency_cells else None)
        frequencies = _read_frequencies(part, (scale or HERTZ).bandwidth or 1.0, decimal, name)
        values = _read_column(part.table, part.levels.index, 1.0, decimal, name)
        gaps += [part.table.rows[i].number for i in np.flatnonzero(np.isnan(frequencies) != np.isnan(values))]
        rbws = _read_rbws(part, decimal, name) if stated and not stated.bandwidth else np.zeros(len(values))
        points = np.stack([frequencies, values, rbws])[:, ~np.isnan(frequencies + values)]
        powers = next(filter(None, map(settings.stated_powers, _lines(part))), set[float]())
        power = powers.pop() if len(powers) == 1 else None
        if segments and segments[-1][1:] == (stated, scale, power):
            points = np.hstack([segments.pop().points, points])
        segments.append(Segment(points, stated, scale, power))
    if gaps:
        note(f"{name}: left out {len(gaps)} row(s) that lack an offset or a level, first on line {gaps[0]}")
    has_unit = any(segment.offset_unit for segment in segments)
    if not has_unit and 0 < max(segment.points[0].max(initial=0) for segment in segments) < USUAL_LAST_OFFSET:
        note(f"{name} names no unit, so its offsets are taken as Hz; if wrong, add --trace unit=UNIT")
    return segments
