"""Checks on a trace's numbers: their range, their order, dropouts and spurs."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pnjax.errors import InputError, note
from pnjax.formats.text.numbers import format_hertz

LEVEL_RANGE_DB = (-250.0, 200.0)
DROPOUT_DEPTH_DB = 30.0
SPUR_HEIGHT_DB = 10.0
SPUR_SKIRT_DB = 3.0
# A spur is a line, which an analyser shows no wider than this share of its offset at 3 dB down.
WIDEST_SPUR = 0.2
DISAGREEMENT_DB = 3.0


class Spur(NamedTuple):
    offset: float  # Hz
    level: float  # dBc/Hz at the peak
    height: float  # dB over the noise around it


def offsets_from_carrier(
    frequencies: np.ndarray, centre: float | None, carrier: float | None, name: str
) -> np.ndarray:
    if centre is not None:
        return np.abs(frequencies - centre)
    low, high = frequencies.min(), frequencies.max()
    if low < 0:
        raise InputError(f"{name} has negative offsets; fold the two sidebands with --trace centre=0")
    is_narrow = high < 1.1 * low or (low >= 1e6 and (high < 2.5 * low or np.median(frequencies) < 1.1 * low))
    is_at_carrier = carrier is not None and 0.5 * carrier < low < 1.5 * carrier
    if (is_narrow or is_at_carrier) and high > low:
        otherwise = "" if is_at_carrier or low >= 1e8 else ", which is 0 if they are offsets after all"
        raise InputError(
            f"{name} runs from {format_hertz(low)} to {format_hertz(high)}, which looks like absolute "
            f"frequencies; give the carrier to subtract with --trace centre=HZ{otherwise}"
        )
    return frequencies


def check_range(levels: np.ndarray, name: str) -> None:
    if levels.max() > LEVEL_RANGE_DB[1] or np.median(levels) < LEVEL_RANGE_DB[0]:
        raise InputError(
            f"{name} has levels from {levels.min():g} to {levels.max():g}, which cannot be dBc/Hz; "
            "check the columns and the decimal marks"
        )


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


def _width(offsets: np.ndarray, levels: np.ndarray, top: int) -> float:
    """Of a peak at 3 dB down, over its offset."""

    def edge(way: int) -> float:
        logs, falls = np.log(offsets[top::way][:100]), levels[top] - levels[top::way][:100]
        return np.interp(3, np.maximum.accumulate(falls), logs)

    return np.expm1(edge(1) - edge(-1))


def separate_spurs(offsets: np.ndarray, levels: np.ndarray) -> tuple[tuple[Spur, ...], np.ndarray]:
    """The narrow peaks over the running median, and the levels with those peaks cut down to it."""
    points_a_decade = len(offsets) / np.log10(offsets[-1] / offsets[0])
    half_window = int(np.clip(np.ceil(0.15 * points_a_decade), 1, 50))
    noise = ndimage.median_filter(levels, size=2 * half_window + 1, mode="nearest")
    height = levels - noise
    spurs, cleaned = [], levels.copy()
    for (peak,) in ndimage.find_objects(ndimage.label(height > SPUR_SKIRT_DB)[0]):
        top = peak.start + height[peak].argmax()
        if height[top] >= SPUR_HEIGHT_DB and _width(offsets, levels, top) <= WIDEST_SPUR:
            spurs.append(Spur(float(offsets[top]), float(levels[top]), float(height[top])))
            cleaned[peak] = noise[peak]
    return tuple(spurs), cleaned
