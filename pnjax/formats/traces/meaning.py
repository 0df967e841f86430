"""Settles a trace's units from the file's statements and the caller's choices, or refuses it."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from pnjax.errors import InputError, unknown_name
from pnjax.formats.files import note, quoted
from pnjax.formats.text.numbers import hertz_per
from pnjax.formats.traces.headers import frequency_units
from pnjax.formats.traces.statements import Statement, Statements, level_statement
from pnjax.formats.traces.units import DBC_PER_HZ, FOREIGN, HALF_DB, KNOWN_UNITS, Unit, plain

LEVEL_NAMES = {
    "dbc": DBC_PER_HZ,
    "dbrad": Unit("dBrad²/Hz", "phase"),
    "linear": Unit("1/Hz", "carrier", 10),
    "unsigned": None,
}
_DENSITIES = {"phase": "rad^2/Hz", "frequency": "Hz^2/Hz", "fraction": "1/Hz", "time": "s^2/Hz"}
_NAME_THE_UNIT = f"name the right one with --trace levels=UNIT, one of {KNOWN_UNITS}"


def _narrowest(statements: Sequence[Statement], name: str) -> Unit | None:
    """The one unit that they agree on. A line that lists the units of several columns must include it."""
    stating = [statement for statement in statements if statement.units]
    known = [s for s in stating if all(unit.kind != "unknown" for unit in s.units)]
    # A bare "Unit: prototype" beside a column in dBc/Hz is about the device.
    stating = [s for s in stating if s in known or not known or re.search(r"(?i)db|/|^.$", s.text)]
    for statement in stating:
        for unit in statement.units:
            if unit.kind == "unknown":
                is_word = re.fullmatch(r"(?i)(?!db|volt|watt|count|rad|deg)[a-z]{4,}", unit.text)
                raise InputError(
                    f"{name} gives its levels in {quoted(unit.text)} (in {statement.place}), which is "
                    f"no known unit of phase noise; export them in one of {KNOWN_UNITS}"
                    + (", or delete that word if it is no unit" if is_word else "")
                )
    fitting = [
        unit
        for unit in dict.fromkeys(unit for statement in stating for unit in statement.units)
        if all(any(map(unit.narrows, statement.units)) for statement in stating)
    ]
    fitting = [
        unit for unit in fitting if not any(other != unit and other.narrows(unit) for other in fitting)
    ]
    if stating and len(fitting) != 1:
        other = next((s for s in stating if s.units != stating[0].units), None)
        said = f"{stating[0]}, but {other}" if other else str(stating[0])
        raise InputError(f"{name} states more than one unit for its levels ({said}); {_NAME_THE_UNIT}")
    return fitting[0] if fitting else None


def _stated_unit(said: Statements, name: str) -> Unit | None:
    unit = _narrowest(said.firm, name)
    if unit is None or unit.kind == "ratio":
        return _narrowest(said.firm + said.loose, name)
    loose = [statement for statement in said.loose if statement.units]
    narrower = [other for statement in loose for other in statement.units if other.narrows(unit)]
    for statement in loose:
        if not any(unit.narrows(other) or other.narrows(unit) for other in statement.units):
            note(f"{name}: took the levels in {unit.text}, as stated for them, despite {statement}")
    return narrower[0] if narrower else unit


def foreign_quantity(said: Statements) -> tuple[str, Statement] | None:
    """What the levels are if they are no phase noise, and where the file says so."""
    units = [unit for statement in said.firm + said.loose for unit in statement.units]
    is_density = any(unit.bandwidth and unit.kind != "unknown" for unit in units)
    is_angle = any(unit.kind in _DENSITIES for unit in units)
    *noises, allan, interferometer, other = FOREIGN
    for statement in said.firm:
        for quantity in statement.quantities:
            if quantity in FOREIGN and not (quantity == other and is_density):
                return quantity, statement
    for statement in said.loose:
        if interferometer in statement.quantities and not any(unit.kind == "frequency" for unit in units):
            return interferometer, statement
    possible = set() if is_angle else set(noises) if is_density else {*noises, allan}
    for statement in said.firm + said.loose:
        if set(statement.quantities) - set(FOREIGN):
            break
        for quantity in sorted(possible.intersection(statement.quantities)):
            return quantity, statement
    return None


def _with_quantity(unit: Unit | None, said: Statements, name: str) -> Unit | None:
    """A bare dB or 1/Hz takes its kind from the quantity. Any other unit must suit the quantity."""
    naming = [s for s in said.firm + said.loose if set(s.quantities) - set(FOREIGN)]
    exact = [s for s in naming if s.quantities != ("any phase noise",)]
    statement = next((s for s in exact if s in said.firm or s.units or s is naming[0]), None)
    named = statement.quantities if statement else ()
    kind = next((kind for kind in _DENSITIES if kind in named), None)
    is_firm = statement is not None and (statement in said.firm or bool(statement.units))
    if unit is not None and unit.kind != "ratio":
        claimed = {"carrier": "phase", "phase": "ssb"}.get(unit.kind)
        if is_firm and claimed in named and not {"ssb", "phase"} <= set(named):
            raise InputError(
                f"{name} has {statement}, and the unit {unit.text}, but L(f) in dBc/Hz is half of S_φ in "
                f"rad²/Hz, so one of the two is wrong; {_NAME_THE_UNIT}"
            )
        return unit
    if kind and unit and is_firm and not (unit.log_factor and kind != "fraction") and "ssb" not in named:
        return replace(unit, kind=kind, bandwidth=unit.bandwidth or 1.0)
    if kind and not ("ssb" in named and kind == "phase"):
        raise InputError(f"{name} has {statement}, but no unit for that; {_NAME_THE_UNIT}")
    if unit and unit.log_factor and "ssb" not in named:
        raise InputError(
            f"{name} gives its levels in {unit.text}, but not of what; name the column L(f), or S_y for "
            "fractional frequency"
        )
    return unit and (replace(unit, kind="carrier") if unit.bandwidth else unit)


def _with_sides(unit: Unit | None, said: Statements, name: str) -> Unit | None:
    """Two-sided densities are half the one-sided ones; double-sideband noise is twice L(f)."""
    for statement in said.firm + [
        s for s in said.loose if s.units or re.search(r"(?i)noise|psd|spectr", s.text)
    ]:
        text = plain(statement.text)
        if "ssb" in statement.quantities or re.search(r"(?i)(one|single|1).?sided", text):
            break
        is_two_sided = re.search(r"(?i)(two|double|2).?sided|bilateral", text)
        if is_two_sided or re.search(r"(?i)\bdsb\b|double.?sideband|both sidebands", text):
            unit = unit or DBC_PER_HZ
            if bool(is_two_sided) != (unit.kind in _DENSITIES):
                if unit.kind == "phase":  # both sidebands together are the one-sided S_φ
                    break
                raise InputError(
                    f"{name} has {statement}, which in {unit.text} may be either of two levels 3 dB apart; "
                    "call them SSB or DSB in dBc/Hz, or one-sided or two-sided in other units"
                )
            note(f"{name}: {'added' if is_two_sided else 'took off'} 3 dB for {statement}")
            return replace(unit, shift_db=unit.shift_db + (HALF_DB if is_two_sided else -HALF_DB))
    return unit


def spelt_out(levels: str | None, has_rbw: bool) -> str | None:
    """Beside a choice of RBW, `dbc` means dBc in that bandwidth, not dBc/Hz."""
    return f"{levels}/RBW" if has_rbw and levels and levels.lower() in ("dbc", "dbrad") else levels


def _chosen_unit(levels: str | None) -> Unit | None:
    if levels is None or levels.lower() in LEVEL_NAMES:
        return LEVEL_NAMES.get((levels or "").lower())
    units = level_statement(levels, "").units
    if len(units) != 1 or units[0].kind in ("unknown", "ratio"):
        raise unknown_name("kind of level", levels, [*LEVEL_NAMES, *KNOWN_UNITS.split(", ")])
    return units[0]


def level_unit(said: Statements, levels: str | None, name: str) -> Unit | None:
    """The unit of the levels, or None if nothing states one. `levels` is the caller's choice."""
    chosen = _chosen_unit(levels)
    if (foreign := foreign_quantity(said)) and (chosen is None or foreign[1] in said.firm):
        raise InputError(f"{name} holds {foreign[0]} ({foreign[1]}), not phase noise; export L(f) in dBc/Hz")
    try:
        stated = _with_quantity(_stated_unit(said, name), said, name)
        is_agreed = chosen is None or chosen == stated
        # "linear" says only that the levels are not in dB, so a stated linear unit stands.
        if is_agreed or (chosen is LEVEL_NAMES["linear"] and stated and stated.log_factor):
            return _with_sides(stated, said, name)
    except InputError as error:
        if chosen is None:
            raise
        note(f"levels={levels} overrules the file: {str(error).rpartition('; ')[0]}")
        return chosen
    if chosen and stated and not chosen.narrows(stated):
        note(f"{name} states its levels in {stated.text}, but levels={levels} has them read as {chosen.text}")
    return chosen


def _unit_name(scale: float) -> str:
    names = [prefix + unit for unit in ("Hz", "rad/s") for prefix in ("", "k", "M", "G")] + [
        "mHz",
        "uHz",
        "THz",
    ]
    return next((name for name in names if math.isclose(hertz_per(name) or 0, scale)), f"{scale:g} Hz")


def offset_scale(said: Statements, around: frozenset[float], unit: str | None, name: str) -> float | None:
    """Hz in one unit of a bare offset, or None if nothing says. `around` is what the lines above name."""
    scales = {s for statement in said.offsets for s in frequency_units(statement.text)}
    scales |= {scale for statement in said.offsets if (scale := hertz_per(statement.text))}
    unknown = [statement for statement in said.offsets if statement.units]
    if scales:  # a name such as omega is settled by a unit beside it
        unknown = [s for s in unknown if not re.fullmatch(r"(?i)omega|ω|angular", s.units[0].text)]
    scales = scales or set(around)
    stated = " and ".join(map(_unit_name, sorted(scales)))
    if unit is not None:
        if unknown or (scales and hertz_per(unit) not in scales):
            stated = quoted(unknown[0].text) if unknown else stated
            note(f"{name} states its offsets in {stated}, but unit={unit} has them read as {unit}")
        return hertz_per(unit)
    if unknown:
        raise InputError(
            f"{name} has {unknown[0]}, where pnjax needs offsets in Hz, kHz, MHz, GHz or rad/s; "
            "export the spectrum against one of those"
        )
    if len(scales) > 1:
        raise InputError(f"{name} states its offsets in {stated}; name the right one with --trace unit=UNIT")
    return next(iter(scales), None)
