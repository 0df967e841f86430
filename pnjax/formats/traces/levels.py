"""From levels in a known unit to L(f) in dBc/Hz."""

import math
from dataclasses import dataclass

import numpy as np

from pnjax.errors import InputError, note
from pnjax.formats.text.numbers import format_hertz
from pnjax.formats.traces.cleaning import LEVEL_RANGE_DB
from pnjax.formats.traces.units import DBC_PER_HZ, HALF_DB, KNOWN_UNITS, Unit

# Random-walk frequency noise, the steepest kind, falls by 40 dB a decade.
STEEPEST_DB_PER_DECADE = 45.0
# A point this close to the carrier's power is the carrier, whose skirts are the analyser's filter.
CARRIER_PEAK_DB = -10.0
FILTER_SKIRT_RBWS = 4
# Stands for an RBW that the file names without a value, as in "RBW,Auto".
UNREAD_RBW = -1.0


@dataclass(frozen=True)
class Conditions:
    """What some units need besides the levels. Each is None where it is not known."""

    carrier: float | None = None  # Hz
    carrier_power: float | None = None  # dBm
    rbw: float | None = None  # Hz, as the caller gave it
    signs: str | None = None  # "unsigned" or "as written"; None has them checked


def _refuse_lost_signs(offsets: np.ndarray, levels: np.ndarray, unit: Unit | None, name: str) -> None:
    if levels.min() >= 0:
        is_small = levels.max() < 1
        if unit is not None:
            cure = "correct the unit" if is_small else "add --trace levels=unsigned to read 80 as -80"
            raise InputError(f"{name} states {unit.text} but has no level with a minus sign; {cure}")
        as_ratio, as_positive = "linear if they are L(f) as a ratio", "unsigned if 80 means -80 dBc/Hz"
        cure = f"levels={as_ratio if is_small else as_positive}"
        raise InputError(
            f"{name} states no unit and has no level with a minus sign; add --trace {cure}, or else name the "
            f"unit with --trace levels=UNIT, one of {KNOWN_UNITS}"
        )
    order = np.argsort(offsets)
    offsets, levels = offsets[order], levels[order]
    step, decades = np.diff(levels), np.diff(np.log10(offsets))
    higher, lower = np.maximum(levels[:-1], levels[1:]), np.minimum(levels[:-1], levels[1:])
    is_sudden = (-step > np.maximum(STEEPEST_DB_PER_DECADE * decades, 40)) | (step > 40)
    suspects = np.flatnonzero((higher >= 0) & (lower < 0) & (lower > LEVEL_RANGE_DB[0]) & is_sudden)
    if suspects.size:
        cure = ", or add --trace levels=unsigned" if np.sum(levels >= 0) == 1 else ""
        raise InputError(
            f"{name} has a level of {higher[suspects[0]]:g} beside {lower[suspects[0]]:g}, as if a "
            f"minus sign were lost; correct it{cure}. If it is right, confirm the unit "
            "with --trace levels=UNIT"
        )


def _decibels(
    offsets: np.ndarray, values: np.ndarray, unit: Unit | None, signs: str | None, name: str
) -> np.ndarray:
    is_negative_by_nature = unit is None or (
        unit.kind in ("carrier", "phase", "ratio") and not unit.shift_db > 0
    )
    if unit and unit.log_factor:
        if signs == "unsigned" or np.median(values) <= 0:
            raise InputError(
                f"{name} is read in {unit.text}, which is linear, but its levels are not positive; "
                "correct the unit, in the file or with --trace levels=UNIT"
            )
        if (empty := values <= 0).any():
            note(f"{name}: left out {empty.sum()} level(s) that are not positive")
        return unit.log_factor * np.log10(np.where(empty, np.nan, values)) + unit.shift_db
    if signs == "unsigned":
        values = -np.abs(values)
    elif signs is None and is_negative_by_nature:
        _refuse_lost_signs(offsets, values, unit, name)
    return values + (unit.shift_db if unit else 0.0)


def _bandwidths(unit: Unit | None, stated: np.ndarray, given: Conditions, name: str) -> np.ndarray | float:
    """The bandwidth of each level. `stated` is the file's: 0 if it has none, and NaN if it is unclear."""
    if unit and unit.bandwidth:
        if given.rbw is not None:
            raise InputError(f"{name} is in {unit.text}, so rbw has no effect; remove it")
        return unit.bandwidth
    if given.rbw is not None:
        if np.any((stated > 0) & (stated != given.rbw)):
            note(f"{name} states an RBW of {format_hertz(stated.max())}, but rbw={given.rbw:g} is used")
        return given.rbw
    if unit is None:
        return 1.0
    if np.all(stated == UNREAD_RBW):
        raise InputError(f"{name} is in {unit.text} and names an RBW, but not its value; add --trace rbw=HZ")
    if not np.all(stated >= 0):
        raise InputError(
            f"{name} is in {unit.text}, with no one clear RBW for its levels; export dBc/Hz, or add a column "
            "with each point's RBW"
        )
    if unit.kind == "ratio" and np.any((stated > 0) & (stated != 1)):
        raise InputError(f"{name} states an RBW and levels in bare dB; name their unit as dBc or dBc/Hz")
    if stated.all():
        widths = " to ".join(map(format_hertz, sorted({stated.min(), stated.max()})))
        note(f"{name}: took the levels as {unit.text} in a noise bandwidth of {widths}, the stated RBW")
        return stated
    note(f"{name} states {unit.text} and no RBW, so it is taken as per Hz; if not, add --trace rbw=HZ")
    return 1.0


def _refuse_unknown_power(unit: Unit, stated_rbw: np.ndarray, given: Conditions, name: str) -> None:
    needs = {"the carrier's power": "carrier_power=DBM"} if given.carrier_power is None else {}
    if not (unit.bandwidth or given.rbw or stated_rbw.all()):
        needs["the RBW"] = "rbw=HZ"
    if needs:
        raise InputError(
            f"{name} gives levels in {unit.text}, and dBc/Hz follows only with {' and '.join(needs)}; "
            f"add {' '.join(f'--trace {choice}' for choice in needs.values())}"
        )


def levels_in_dbc(
    points: np.ndarray, kept: np.ndarray, unit: Unit | None, given: Conditions, name: str
) -> np.ndarray:
    """L(f) for rows of offsets in Hz, levels and stated RBWs, at the `kept` points; NaN for one left out."""
    offsets, values, stated_rbw = points[:, kept]
    kind = (unit or DBC_PER_HZ).kind
    if unit and kind == "power":
        _refuse_unknown_power(unit, stated_rbw, given, name)
    levels = _decibels(offsets, values, unit, given.signs, name)
    widths = _bandwidths(unit, stated_rbw, given, name)
    if kind == "power":
        levels = levels - (given.carrier_power or 0.0)
    if kind in ("power", "carrier") and unit and not unit.bandwidth and (given.rbw or stated_rbw.all()):
        skirt = offsets < FILTER_SKIRT_RBWS * widths
        if not kept.all() or np.any(levels[skirt] > CARRIER_PEAK_DB):
            note(f"{name}: left out {skirt.sum()} point(s) within {FILTER_SKIRT_RBWS} RBWs of the carrier")
            levels = np.where(skirt, np.nan, levels)
    levels = levels - 10 * np.log10(widths)
    if kind in ("fraction", "time"):
        if given.carrier is None:
            raise InputError(f"{name} is of {kind}, which needs the carrier; add --trace measured_at=HZ")
        levels = levels + 20 * math.log10(given.carrier * (2 * math.pi if kind == "time" else 1))
    if kind in ("frequency", "fraction"):
        levels = levels - 20 * np.log10(offsets)
    return levels if kind in ("carrier", "power", "ratio") else levels - HALF_DB
