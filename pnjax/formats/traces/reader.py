"""Reads a phase-noise trace, L(f) against offset, from any of the supported files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Float

from pnjax.errors import InputError, note, unknown_name
from pnjax.formats.files import MAX_TEXT_BYTES, checked_file, first_bytes, read_text
from pnjax.formats.hdf5 import is_hdf5
from pnjax.formats.tables.delimited import split_rows
from pnjax.formats.tables.matlab import mat_variables
from pnjax.formats.tables.nested import nested_tables
from pnjax.formats.tables.spreadsheets import spreadsheet_tables
from pnjax.formats.tables.table import Table, find_tables, with_shared_remarks
from pnjax.formats.text.documents import looks_like_json, parse_json
from pnjax.formats.text.numbers import format_hertz, hertz_per, parse_frequency, parse_quantity
from pnjax.formats.traces import cleaning
from pnjax.formats.traces.cadence import is_vcsv, vcsv_tables
from pnjax.formats.traces.candidates import choose_trace
from pnjax.formats.traces.cleaning import Spur
from pnjax.formats.traces.ke5fx import is_pnp, pnp_table
from pnjax.formats.traces.levels import Conditions, levels_in_dbc
from pnjax.formats.traces.points import Segment, read_segments
from pnjax.formats.traces.rohde_schwarz import counted_traces
from pnjax.formats.traces.timelab import is_tim, tim_table
from pnjax.formats.traces.units import BARE_DB, Unit

DECIMAL_MARKS = {"point": ".", "comma": ","}
WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True, eq=False)
class Trace:
    """What `read_trace` returns: L(f) at strictly ascending offsets.

    Attributes:
        offsets: in Hz, of shape (points,).
        levels: in dBc/Hz, of shape (points,).
        carrier: in Hz, if the file or the caller gave it.
        spurs: those found, removed or not, each with its `offset`, `level` and `height` in dB.
        unit, offset_unit: what the levels and the offsets were converted from.
        unit_source, offset_unit_source: what gave each: "file", "choice" or "default".
    """

    offsets: Float[np.ndarray, " points"]
    levels: Float[np.ndarray, " points"]
    carrier: float | None = None
    spurs: tuple[Spur, ...] = ()
    unit: str = "dBc/Hz"
    unit_source: str = "default"
    offset_unit: str = "Hz"
    offset_unit_source: str = "default"


def _read_tables(path: Path, decimal: str | None) -> list[Table]:
    head = first_bytes(path)
    if head.startswith(WORKBOOK_SIGNATURES):
        return spreadsheet_tables(path, decimal)
    if head.startswith(b"MATLAB ") or is_hdf5(path) or (path.suffix.lower() == ".mat" and b"\0" in head):
        return list(nested_tables(mat_variables(path)))
    text = read_text(path)
    if looks_like_json(text):
        return list(nested_tables(parse_json(text, str(path))))
    if is_tim(text):
        return [tim_table(text, str(path))]
    if is_vcsv(text):
        return vcsv_tables(text, str(path))
    if is_pnp(text):
        return [pnp_table(text, str(path))]
    tables = with_shared_remarks(find_tables(split_rows(text, str(path), decimal)))
    return counted_traces(tables, str(path)) or tables


def _require_two_points(offsets: np.ndarray, name: str) -> None:
    if len(np.unique(offsets)) < 2:
        raise InputError(f"{name} has fewer than two usable points; give two or more at positive offsets")


def _overruled(stated: float | None, given: float | None, what: str, name: str) -> float | None:
    if stated is not None and given is not None and abs(given - stated) > 1e-3 * abs(stated):
        note(f"{name} states {stated:g} for {what}, but the {given:g} that was given is used")
    return stated if given is None else given


def _described(units: Sequence[Unit | None], default: str) -> tuple[str, str]:
    """The units that were taken, and what gave them. A bare dB leaves the unit to the default."""
    taken = [(u.text, u.source) if u and u != BARE_DB else (default, "default") for u in units]
    texts, sources = (" and ".join(dict.fromkeys(column)) for column in zip(*taken, strict=True))
    return texts, sources


def build_trace(
    segments: Sequence[Segment],
    name: str,
    stated_carrier: float | None = None,
    *,
    levels: str | None = None,
    centre: float | str | None = None,
    measured_at: float | str | None = None,
    rbw: float | str | None = None,
    carrier_power: float | str | None = None,
    remove_spurs: bool = False,
) -> Trace:
    """Converts, sorts and cleans points in any order; the keywords are those of `read_trace`."""
    frequencies = np.concatenate([segment.points[0] for segment in segments])
    _require_two_points(frequencies, name)
    subtracted = None if centre is None else parse_quantity(centre, "centre")
    given = None if measured_at is None else parse_frequency(measured_at, "measured_at")
    carrier = _overruled(stated_carrier, given, "the carrier in Hz", name) or subtracted or None
    width = None if rbw is None else parse_frequency(rbw, "rbw")
    power = None if carrier_power is None else parse_quantity(carrier_power, "carrier_power", "dbm")
    if power is not None and not any(segment.unit and segment.unit.kind == "power" for segment in segments):
        raise InputError(f"{name} does not state levels in dBm, so carrier_power has no effect; remove it")
    signs = None if levels is None else "unsigned" if levels.lower() == "unsigned" else "as written"
    offsets = cleaning.offsets_from_carrier(frequencies, subtracted, carrier, name)
    if not offsets.all():
        note(f"{name}: left out the point at offset 0, which is the carrier itself")
    values, start = np.full(len(offsets), np.nan), 0
    for points, unit, _, stated_power in segments:
        own, start = slice(start, start + points.shape[1]), start + points.shape[1]
        if (kept := offsets[own] > 0).any():
            dbm = _overruled(stated_power, power, "the carrier in dBm", name)
            known = Conditions(carrier, dbm, width, signs)
            values[own][kept] = levels_in_dbc(np.vstack([offsets[own], points[1:]]), kept, unit, known, name)
    offsets, values = offsets[~np.isnan(values)], values[~np.isnan(values)]
    _require_two_points(offsets, name)
    cleaning.check_range(values, name)
    offsets, values = cleaning.merge_repeats(*cleaning.without_dropouts(offsets, values, name), name)
    _require_two_points(offsets, name)
    spurs, cleaned = cleaning.separate_spurs(offsets, values)
    if spurs:
        tallest = max(spurs, key=lambda spur: spur.height)
        place = format_hertz(tallest.offset)
        found = f"{len(spurs)} spur(s), the tallest {tallest.height:.0f} dB high at {place}"
        kept_in = f"{found}, which stay in the trace; --remove-spurs takes them out"
        note(f"{name}: removed {found}" if remove_spurs else f"{name} has {kept_in}")
    of_levels = _described([segment.unit for segment in segments], "dBc/Hz")
    of_offsets = _described([segment.offset_unit for segment in segments], "Hz")
    return Trace(offsets, cleaned if remove_spurs else values, carrier, spurs, *of_levels, *of_offsets)


def read_trace(
    path: str | Path,
    *,
    pick: int | str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    levels: str | None = None,
    centre: float | str | None = None,
    measured_at: float | str | None = None,
    rbw: float | str | None = None,
    carrier_power: float | str | None = None,
    remove_spurs: bool = False,
) -> Trace:
    """Read an analyser export, a text table, JSON, a spreadsheet or a MAT file.

    Levels are converted to L(f) from the unit that the file states.

    Args:
        path: the file, of up to 20 MB.
        pick: which trace, sheet or level column, by number or name, where there are several.
        unit: of offsets written without one: Hz, kHz, MHz, GHz or rad/s. It overrides the header.
        decimal: "point" or "comma", where `1,000` could be either.
        levels: their unit, such as "Hz^2/Hz", which overrides the file's. "dbc" is dBc/Hz, "dbrad" one-sided
            dBrad²/Hz, and "linear" L(f) as a ratio. "unsigned" reads 80 as -80, in the file's own unit.
        centre: the carrier to subtract from absolute frequencies, in Hz; 0 if they are offsets.
        measured_at: the carrier of the measurement in Hz, if the file does not state it.
        rbw: the noise bandwidth in Hz, for levels that are not per Hz.
        carrier_power: in dBm, for levels in dBm.
        remove_spurs: cut narrow peaks down to the noise around them.

    Returns:
        A `Trace`.

    Raises:
        InputError: if the file is ambiguous, or holds no phase noise. The message names the choice to make.

    Warns:
        InputWarning: for whatever is assumed or left out.
    """
    file, name = checked_file(path, MAX_TEXT_BYTES), str(path)
    if decimal is not None and decimal not in DECIMAL_MARKS:
        raise unknown_name("decimal mark", decimal, DECIMAL_MARKS)
    if unit is not None and hertz_per(unit) is None:
        raise unknown_name("unit", unit, ("Hz", "kHz", "MHz", "GHz", "rad/s"))
    mark = DECIMAL_MARKS.get(decimal or "")
    chosen = choose_trace(_read_tables(file, mark), pick, name)
    segments = read_segments(chosen.parts, unit, levels, rbw is not None, mark, name)
    told: dict = {"centre": centre, "measured_at": measured_at, "rbw": rbw, "carrier_power": carrier_power}
    stated = chosen.parts[0].carrier
    return build_trace(segments, name, stated, levels=levels, remove_spurs=remove_spurs, **told)
