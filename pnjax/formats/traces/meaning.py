"""Settles a trace's units. Each that the file states is taken, told or refused; so is an unknown label."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pnjax.errors import InputError, note, quoted, unknown_name
from pnjax.formats.files import listing
from pnjax.formats.text.numbers import hertz_per
from pnjax.formats.traces.statements import Statement, Statements, level_label
from pnjax.formats.traces.units import DBC_PER_HZ, HALF_DB, HERTZ, KNOWN_UNITS, Unit, plain
from pnjax.formats.traces.words import (
    BY_PRODUCT,
    DENSITIES,
    FOREIGN,
    INTERFEROMETER,
    NO_SPECTRA,
    OTHER_NOISES,
)

_DBRAD, _LINEAR = Unit("dBrad²/Hz", "phase"), Unit("1/Hz", "carrier", 10)
LEVEL_NAMES = {"dbc": DBC_PER_HZ, "dbrad": _DBRAD, "linear": _LINEAR, "unsigned": None}
_CHOICES = {"levels": "levels", "offsets": "unit"}  # the key of --trace for each axis
_NEEDS = {"levels": f"one of {KNOWN_UNITS}", "offsets": "Hz, kHz, MHz, GHz or rad/s"}
_NAME_THE_UNIT = f"name the right one with --trace levels=UNIT, one of {KNOWN_UNITS}"


def _narrowest(statements: Sequence[Statement], axis: str, name: str) -> Unit | None:
    """The one unit that they agree on. A line that lists the units of several columns must include it."""
    stating = [statement for statement in statements if statement.units]
    known = [s for s in stating if all(unit.kind != "unknown" for unit in s.units)]
    # A bare "Unit: prototype" beside a column in dBc/Hz is about the device.
    stating = [s for s in stating if s in known or not known or re.search(r"(?i)db|[/(\[]|^.$", s.text)]
    for statement, unit in ((s, unit) for s in stating for unit in s.units if unit.kind == "unknown"):
        needs = f"pnjax needs {axis} in {_NEEDS[axis]}"
        raise InputError(f"{name} has {statement}, where {quoted(unit.text)} is no known unit; {needs}")
    units = dict.fromkeys(unit for statement in stating for unit in statement.units)
    fitting = [unit for unit in units if all(any(map(unit.narrows, s.units)) for s in stating)]
    fitting = [unit for unit in fitting if sum(other.narrows(unit) for other in fitting) == 1]
    if stating and len(fitting) != 1:
        other = next((s for s in stating if s.units != stating[0].units), None)
        said = f"{stating[0]}, but {other}" if other else str(stating[0])
        cure = f"name the right one with --trace {_CHOICES[axis]}=UNIT, {_NEEDS[axis]}"
        raise InputError(f"{name} states more than one unit for its {axis} ({said}); {cure}")
    return fitting[0] if fitting else None


def _stated_unit(said: Statements, axis: str, name: str) -> Unit | None:
    """Labels go before prose, which may only complete them, as dBc/Hz does dBc."""
    unit = _narrowest(said.labels, axis, name)
    if unit is None or unit.kind == "ratio":
        return _narrowest(said.labels + said.prose, axis, name)
    return next((other for other in said.units if other != unit and other.narrows(unit)), unit)


def _tell_unused(said: Statements, unit: Unit | None, axis: str, name: str) -> None:
    is_default = unit is None or unit.kind == "ratio"
    taken = unit if unit and not is_default else DBC_PER_HZ if axis == "levels" else HERTZ
    stating = [statement for statement in said.prose + said.asides * is_default if statement.units]
    unused = [s for s in stating if not any(taken.narrows(u) or u.narrows(taken) for u in s.units)]
    reasons = [f"despite {statement}" for statement in unused]
    reasons += [f"not knowing {label}" for label in said.labels if is_default and not label.is_known]
    if reasons:
        how = f"{taken.text} {'by default' if is_default else 'as labelled'}, {listing(reasons, 3)}"
        note(f"{name}: took the {axis} in {how}; if wrong, add --trace {_CHOICES[axis]}=UNIT")


def other_quantities(said: Statements) -> Iterator[tuple[str, Statement, bool]]:
    """Each that the file names and the levels could be, and whether no nearer word says phase noise."""
    kinds = {unit.kind for unit in said.units}
    is_density = any(unit.is_density and unit.kind != "unknown" for unit in said.units)
    is_settled = not kinds.isdisjoint(DENSITIES) or any(label.names_phase_noise for label in said.labels)
    for label in said.labels:
        named = [q for q in label.quantities if q in FOREIGN and not (q == BY_PRODUCT and is_density)]
        yield from ((quantity, label, True) for quantity in named)
    possible = set() if is_settled else {*OTHER_NOISES} if is_density else {*OTHER_NOISES, *NO_SPECTRA}
    is_nearest = True
    for statement in said.prose:
        if INTERFEROMETER in statement.quantities and "frequency" not in kinds:
            yield INTERFEROMETER, statement, True
        if statement.names_phase_noise:
            is_nearest = False
        else:
            yield from ((q, statement, is_nearest) for q in statement.quantities if q in possible)


def _with_quantity(unit: Unit | None, said: Statements, name: str) -> Unit | None:
    """A bare dB or 1/Hz takes its kind from the quantity. Any other unit must suit the quantity."""
    naming = [s for s in said.labels + said.prose if s.names_phase_noise]
    exact = [s for s in naming if s.quantities != ("any phase noise",)]
    statement = next((s for s in exact if s in said.labels or s.units or s is naming[0]), None)
    named = statement.quantities if statement else ()
    kind = next((kind for kind in named if kind in DENSITIES), None)
    is_firm = statement is not None and (statement in said.labels or bool(statement.units))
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
        raise InputError(f"{name} has levels in {unit.text}, but not of what; name their column L(f) or S_y")
    is_of_carrier = unit and unit.bandwidth and (naming or unit.log_factor)
    return replace(unit, kind="carrier") if unit and is_of_carrier else unit


def _with_sides(unit: Unit | None, said: Statements, name: str) -> Unit | None:
    """Two-sided densities are half the one-sided ones; double-sideband noise is twice L(f)."""
    for statement in said.labels + said.prose:
        text = plain(statement.text).lower()
        if "ssb" in statement.quantities or re.search(r"(one|single|1).?sided", text):
            break
        is_two_sided = re.search(r"(two|double|2).?sided|bilateral", text)
        if not (is_two_sided or re.search(r"\bdsb\b|double.?sideband|both sidebands", text)):
            continue
        if not (statement in said.labels or statement.units or re.search("noise|psd|spectr", text)):
            note(f"{name}: made no change of 3 dB for {statement}; if it is of the levels, head them so")
            continue
        unit = unit or replace(DBC_PER_HZ, source="default")
        if unit.kind == "phase" and not is_two_sided:
            break  # both sidebands together are the one-sided S_φ
        if bool(is_two_sided) != (unit.kind in DENSITIES):
            raise InputError(
                f"{name} has {statement}, which in {unit.text} may be either of two levels 3 dB apart; "
                "call them SSB or DSB in dBc/Hz, or one-sided or two-sided in other units"
            )
        note(f"{name}: {'added' if is_two_sided else 'took off'} 3 dB for {statement}")
        return replace(unit, shift_db=unit.shift_db + (HALF_DB if is_two_sided else -HALF_DB))
    return unit


def _chosen_unit(levels: str | None, has_rbw: bool) -> Unit | None:
    """Beside a choice of RBW, `dbc` means dBc in that bandwidth, not dBc/Hz."""
    if has_rbw and levels and levels.lower() in ("dbc", "dbrad"):
        levels = f"{levels}/RBW"
    if levels is None or levels.lower() in LEVEL_NAMES:
        return LEVEL_NAMES.get((levels or "").lower())
    units = level_label(levels, "").units
    if len(units) != 1 or units[0].kind in ("unknown", "ratio"):
        raise unknown_name("kind of level", levels, [*LEVEL_NAMES, *KNOWN_UNITS.split(", ")])
    return units[0]


def _settled(said: Statements, chosen: Unit | None, choice: str | None, axis: str, name: str) -> Unit | None:
    """The caller's choice goes before the file, aloud. None if neither gives a unit."""
    try:
        stated = _stated_unit(said, axis, name)
        stated = _with_quantity(stated, said, name) if axis == "levels" else stated
        # "linear" says only that the levels are not in dB, so a stated linear unit stands.
        if chosen in (None, stated) or (chosen is LEVEL_NAMES["linear"] and stated and stated.log_factor):
            if chosen is None:
                _tell_unused(said, stated, axis, name)
            return _with_sides(stated, said, name) if axis == "levels" else stated
        if chosen and stated and not chosen.narrows(stated):
            used = f"{_CHOICES[axis]}={choice} has them read as {chosen.text}"
            note(f"{name} states its {axis} in {stated.text}, but {used}")
    except InputError as error:
        if chosen is None:
            raise
        if chosen not in said.units:
            note(f"{_CHOICES[axis]}={choice} overrules the file: {str(error).rpartition('; ')[0]}")
    return chosen and replace(chosen, source="choice")


def unit_of_levels(said: Statements, levels: str | None, has_rbw: bool, name: str) -> Unit | None:
    chosen = _chosen_unit(levels, has_rbw)
    for quantity, where, is_meant in other_quantities(said):
        if is_meant and (chosen is None or quantity in NO_SPECTRA or where in said.labels):
            raise InputError(f"{name} holds {quantity} ({where}), not phase noise; give a column headed L(f)")
        note(f"{name}: took the levels as phase noise, though it also names {quantity} ({where})")
    return _settled(said, chosen, levels, "levels", name)


def unit_of_offsets(said: Statements, unit: str | None, name: str) -> Unit | None:
    chosen = Unit(unit, "offset", bandwidth=hertz_per(unit)) if unit else None
    return _settled(said, chosen, unit, "offsets", name)
