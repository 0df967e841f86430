"""Checks on a trace's numbers: their meaning, their order, dropouts and spurs."""

import re
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pnjax.errors import InputError, unknown_name
from pnjax.formats.files import note
from pnjax.formats.text.numbers import format_hertz

LEVEL_KINDS = ("dbc", "unsigned", "dbrad", "linear")
LEVEL_RANGE_DB = (-250.0, 200.0)
DROPOUT_DEPTH_DB = 30.0
SPUR_HEIGHT_DB = 10.0
SPUR_SKIRT_DB = 3.0
DISAGREEMENT_DB = 3.0
# Random-walk frequency noise, the steepest kind, falls by 40 dB a decade.
STEEPEST_DB_PER_DECADE = 45.0


class Spur(NamedTuple):
    offset: float  # Hz
    level: float  # dBc/Hz at the peak
    height: float  # dB over the noise around it


def offsets_from_carrier(frequencies: np.ndarray, centre: float | None, name: str) -> np.ndarray:
    if centre is not None:
        return np.abs(frequencies - centre)
    low, high = frequencies.min(), frequencies.max()
    if low < 0:
        raise InputError(f"{name} has negative offsets; fold the two sidebands with --trace centre=0")
    is_narrow = high < 1.1 * low or (low >= 1e6 and (high < 2.5 * low or np.median(frequencies) < 1.1 * low))
    if is_narrow and high > low:
        raise InputError(
            f"{name} runs from {format_hertz(low)} to {format_hertz(high)}, which looks like absolute "
            "frequencies; subtract the carrier with --trace centre=HZ, or give centre=0 if they are offsets"
        )
    return frequencies


def _refuse_other_units(unit_text: str, name: str) -> None:
    if re.search(r"(?i)dbc", unit_text):
        return
    if re.search(r"(?i)(?<![a-z])(db ?)?rad(?![a-z])|s_?(phi|φ)", unit_text):
        raise InputError(
            f"{name} gives the phase spectrum in radians, not L(f); add --trace levels=dbrad for "
            "one-sided dBrad²/Hz, or levels=dbc if the values are dBc/Hz"
        )
    if unit := re.search(r"(?i)db(m|w|[uµμ]?v|fs)(?![a-z])", unit_text):
        raise InputError(
            f"{name} gives levels in {unit[0]}, not relative to the carrier; export dBc/Hz, "
            "or add --trace levels=dbc if they are dBc/Hz already"
        )


def _refuse_lost_signs(offsets: np.ndarray, levels: np.ndarray, name: str) -> None:
    if levels.min() >= 0:
        cure = "levels=linear for ratios per Hz" if levels.max() < 1 else "levels=unsigned to read 80 as -80"
        raise InputError(
            f"{name} has no level with a minus sign; add --trace {cure}, or levels=dbc to keep them"
        )
    order = np.argsort(offsets)
    offsets, levels = offsets[order], levels[order]
    jump, decades = np.abs(np.diff(levels)), np.diff(np.log10(offsets))
    higher, lower = np.maximum(levels[:-1], levels[1:]), np.minimum(levels[:-1], levels[1:])
    is_sudden = (jump > np.maximum(STEEPEST_DB_PER_DECADE * decades, 40)) | (
        (np.diff(levels) > 40) & (lower < 0)
    )
    suspects = np.flatnonzero((higher >= 0) & (lower < 0) & (lower > LEVEL_RANGE_DB[0]) & is_sudden)
    if suspects.size:
        raise InputError(
            f"{name} has a level of {higher[suspects[0]]:g} beside {lower[suspects[0]]:g}, as if a minus "
            "sign were lost; correct it, or add --trace levels=unsigned, or levels=dbc to keep it"
        )


def levels_in_dbc(
    offsets: np.ndarray, levels: np.ndarray, kind: str | None, unit_text: str, name: str
) -> np.ndarray:
    if kind is None:
        _refuse_other_units(unit_text, name)
        _refuse_lost_signs(offsets, levels, name)
    elif kind == "unsigned":
        levels = -np.abs(levels)
    elif kind == "dbrad":
        levels = levels - 10 * np.log10(2)
    elif kind == "linear":
        if levels.min() <= 0:
            raise InputError(f"{name} has levels that are not positive; remove --trace levels=linear")
        levels = 10 * np.log10(levels)
    elif kind != "dbc":
        raise unknown_name("kind of level", kind, LEVEL_KINDS)
    if levels.max() > LEVEL_RANGE_DB[1] or np.median(levels) < LEVEL_RANGE_DB[0]:
        raise InputError(
            f"{name} has levels from {levels.min():g} to {levels.max():g}, which cannot be dBc/Hz; "
            "check the columns and the decimal marks"
        )
    return levels


def without_dropouts(offsets: np.ndarray, levels: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Sorts the points, and drops those where the analyser lost the signal."""
    order = np.lexsort((levels, offsets))
    offsets, levels = offsets[order], levels[order]
    lost = levels < LEVEL_RANGE_DB[0]
    # The median keeps the valley between two spurs from passing for a dropout.
    around = np.minimum(levels[:-2], levels[2:])
    around = np.minimum(around, ndimage.median_filter(levels, size=7, mode="mirror")[1:-1])
    lost[1:-1] |= levels[1:-1] < around - DROPOUT_DEPTH_DB
    if lost.any():
        first = np.flatnonzero(lost)[0]
        note(
            f"{name}: left out {lost.sum()} dropout(s) far below the neighbouring points, "
            f"the first {levels[first]:g} dBc/Hz at {format_hertz(offsets[first])}"
        )
    return offsets[~lost], levels[~lost]


def merge_repeats(offsets: np.ndarray, levels: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """One point an offset, at the mean in dB. The input is sorted by offset, then level."""
    starts = np.flatnonzero(np.diff(offsets, prepend=0) > 1e-12 * offsets)
    counts = np.diff(starts, append=len(offsets))
    spread = np.maximum.reduceat(levels, starts) - np.minimum.reduceat(levels, starts)
    if spread.max() > DISAGREEMENT_DB:
        note(
            f"{name}: averaged the levels at repeated offsets, which differ by as much as "
            f"{spread.max():.1f} dB (at {format_hertz(offsets[starts[spread.argmax()]])})"
        )
    return offsets[starts], np.add.reduceat(levels, starts) / counts


def separate_spurs(offsets: np.ndarray, levels: np.ndarray) -> tuple[tuple[Spur, ...], np.ndarray]:
    """The narrow peaks over the running median, and the levels with those peaks cut down to it."""
    points_a_decade = len(offsets) / np.log10(offsets[-1] / offsets[0])
    half_window = int(np.clip(np.ceil(0.15 * points_a_decade), 1, 50))
    noise = ndimage.median_filter(levels, size=2 * half_window + 1, mode="nearest")
    height = levels - noise
    spurs, cleaned = [], levels.copy()
    for (peak,) in ndimage.find_objects(ndimage.label(height > SPUR_SKIRT_DB)[0]):
        top = peak.start + height[peak].argmax()
        if height[top] >= SPUR_HEIGHT_DB:
            spurs.append(Spur(float(offsets[top]), float(levels[top]), float(height[top])))
            cleaned[peak] = noise[peak]
    return tuple(spurs), cleaned
