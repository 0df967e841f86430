"""Reads a phase-noise trace, L(f) against offset, from any of the supported files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Float

from pnjax.errors import InputError, unknown_name
from pnjax.formats.files import MAX_TEXT_BYTES, checked_file, first_bytes, note, read_text
from pnjax.formats.hdf5 import is_hdf5
from pnjax.formats.tables.delimited import split_rows
from pnjax.formats.tables.matlab import mat_variables
from pnjax.formats.tables.nested import nested_tables
from pnjax.formats.tables.spreadsheets import spreadsheet_tables
from pnjax.formats.tables.table import Table, find_tables
from pnjax.formats.text.documents import looks_like_json, parse_json
from pnjax.formats.text.numbers import format_hertz, hertz_per, parse_frequency, parse_quantity
from pnjax.formats.traces import cleaning
from pnjax.formats.traces.candidates import choose_trace, read_points
from pnjax.formats.traces.cleaning import Spur
from pnjax.formats.traces.rohde_schwarz import counted_traces

DECIMAL_MARKS = {"point": ".", "comma": ","}
WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Traces in Hz nearly always reach past this; bare offsets that do not may well be kHz or MHz.
USUAL_LAST_OFFSET = 5e4


@dataclass(frozen=True, eq=False)
class Trace:
    """L(f) at strictly ascending offsets."""

    offsets: Float[np.ndarray, " points"]  # Hz
    levels: Float[np.ndarray, " points"]  # dBc/Hz
    carrier: float | None = None  # Hz, where the file or the caller gave it
    spurs: tuple[Spur, ...] = ()  # those found, whether or not they were removed from the levels


def _read_tables(path: Path, decimal: str | None) -> list[Table]:
    head = first_bytes(path)
    if head.startswith(WORKBOOK_SIGNATURES):
        return spreadsheet_tables(path, decimal)
    if head.startswith(b"MATLAB ") or is_hdf5(path) or (path.suffix.lower() == ".mat" and b"\0" in head):
        return list(nested_tables(mat_variables(path)))
    text = read_text(path)
    if looks_like_json(text):
        return list(nested_tables(parse_json(text, str(path))))
    tables = find_tables(split_rows(text, str(path), decimal))
    return counted_traces(tables, str(path)) or tables


def _require_two_points(offsets: np.ndarray, name: str) -> None:
    if len(np.unique(offsets)) < 2:
        raise InputError(
            f"{name} has fewer than two usable points; give levels at two or more positive offsets"
        )


def build_trace(
    frequencies: np.ndarray,
    values: np.ndarray,
    name: str,
    *,
    unit_text: str = "",
    levels: str | None = None,
    centre: float | str | None = None,
    measured_at: float | str | None = None,
    remove_spurs: bool = False,
) -> Trace:
    """Checks, sorts and cleans points in any order; the keywords are those of `read_trace`."""
    _require_two_points(frequencies, name)
    subtracted = None if centre is None else parse_quantity(centre, "centre")
    offsets = cleaning.offsets_from_carrier(frequencies, subtracted, name)
    if not offsets.all():
        note(f"{name}: left out the point at offset 0, which is the carrier itself")
    offsets, values = offsets[offsets > 0], values[offsets > 0]
    _require_two_points(offsets, name)
    values = cleaning.levels_in_dbc(offsets, values, levels and levels.lower(), unit_text, name)
    offsets, values = cleaning.merge_repeats(*cleaning.without_dropouts(offsets, values, name), name)
    _require_two_points(offsets, name)
    spurs, cleaned = cleaning.separate_spurs(offsets, values)
    if spurs:
        tallest = max(spurs, key=lambda spur: spur.height)
        place = format_hertz(tallest.offset)
        found = f"{len(spurs)} spur(s), the tallest {tallest.height:.0f} dB high at {place}"
        kept = f"{found}, counted as noise; --remove-spurs takes them out"
        note(f"{name}: removed {found}" if remove_spurs else f"{name} has {kept}")
    carrier = parse_frequency(measured_at, "measured_at") if measured_at is not None else subtracted or None
    return Trace(offsets, cleaned if remove_spurs else values, carrier, spurs)


def read_trace(
    path: str | Path,
    *,
    pick: int | str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    levels: str | None = None,
    centre: float | str | None = None,
    measured_at: float | str | None = None,
    remove_spurs: bool = False,
) -> Trace:
    """Read an analyser export, a text table, JSON, a spreadsheet or a MAT file.

    What is ambiguous raises `InputError`, and what is assumed or left out gives an `InputWarning`.

    Args:
        pick: which trace, sheet or level column, by number or name, where there are several.
        unit: of offsets written without one: Hz, kHz, MHz or GHz. It overrides the header.
        decimal: "point" or "comma", where `1,000` could be either.
        levels: "dbc" as written, "unsigned" (80 means -80), "dbrad" (one-sided dBrad²/Hz) or "linear".
        centre: the carrier to subtract from absolute frequencies, in Hz; 0 if they are offsets.
        measured_at: the carrier of the measurement in Hz, if the file does not state it.
        remove_spurs: cut narrow peaks down to the noise around them.
    """
    file, name = checked_file(path, MAX_TEXT_BYTES), str(path)
    if decimal is not None and decimal not in DECIMAL_MARKS:
        raise unknown_name("decimal mark", decimal, DECIMAL_MARKS)
    if unit is not None and hertz_per(unit) is None:
        raise unknown_name("unit", unit, ("Hz", "kHz", "MHz", "GHz"))
    mark = DECIMAL_MARKS.get(decimal or "")
    chosen = choose_trace(_read_tables(file, mark), pick, name)
    frequencies, values = read_points(chosen, hertz_per(unit or ""), mark, name)
    first = chosen.parts[0]
    trace = build_trace(
        frequencies,
        values,
        name,
        unit_text=first.level_unit_text,
        levels=levels,
        centre=centre,
        measured_at=first.carrier if measured_at is None else measured_at,
        remove_spurs=remove_spurs,
    )
    has_unit = unit or first.units or first.offsets.has_frequency_cells
    if not has_unit and frequencies.max() < USUAL_LAST_OFFSET:
        note(f"{name} names no unit, so its offsets are taken as Hz; if wrong, add --trace unit=kHz or MHz")
    return trace
