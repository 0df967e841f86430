"""The instant of every symbol, from the segments of the timing tone."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pnjax.recovery.front_end.segments import SegmentSearch, ToneSegment, segments
from pnjax.recovery.front_end.timing_tone import TimingTone, timing_tone
from pnjax.recovery.front_end.waveform import Waveform
from pnjax.recovery.spans import DEVIATIONS, Sliceable

# One burst's clock may be 5,000 ppm fast and the next one's as slow.
_WIDEST_CLOCK_ERROR = 0.012
# In symbols. A clock's own jitter makes smaller steps; one lost sample of 32 a symbol makes this one.
_LEAST_JUMP = 1 / 32


class Clock(NamedTuple):
    """From symbol `firsts[i]` on, the symbols lie `periods[i]` samples apart, starting at `starts[i]`."""

    firsts: np.ndarray
    starts: np.ndarray
    periods: np.ndarray
    num_symbols: int
    mean_period: float
    """Over the segments that have a signal."""
    timed_share: float
    """The share of the recording that they cover."""

    def positions(self, symbols: ArrayLike) -> np.ndarray:
        runs = np.searchsorted(self.firsts[1:], symbols, side="right")
        return self.starts[runs] + (symbols - self.firsts[runs]) * self.periods[runs]

    def first_from(self, position: float) -> int:
        """The number of the first symbol at or after this sample."""
        run = int(np.searchsorted(self.starts[1:], position, side="right"))
        symbol = self.firsts[run] + max(np.ceil((position - self.starts[run]) / self.periods[run]), 0)
        return int(min(symbol, self.firsts[run + 1] if run + 1 < len(self.firsts) else self.num_symbols))


def symbol_rate(tone: TimingTone, segment: ToneSegment) -> float:
    return tone.rate + segment.slope / (2 * np.pi * tone.cell_length)


def _nearest_instant(tone: TimingTone, segment: ToneSegment, position: float) -> float:
    origin, rate = tone.first_position + segment.first * tone.cell_length, symbol_rate(tone, segment)
    count = tone.rate * origin + np.angle(segment.mean) / (2 * np.pi) + rate * (position - origin)
    return position - (count - np.rint(count)) / rate


def _jumps(tone: TimingTone, left: ToneSegment, right: ToneSegment) -> bool:
    """From the phases in two windows on each side of the border, in a way that no steady drift can move."""
    short, long = sorted((left, right), key=lambda each: each.stop - each.first)
    border, size = (left.stop + right.first) // 2, max((short.stop - short.first) // 2, 3)
    cells = np.arange(border - 2 * size, border + 2 * size).clip(0, len(tone.cells) - 1).reshape(4, size)
    means = np.mean(tone.cells[cells] * np.exp(-1j * long.slope * cells), axis=1)
    weights = np.array([0.5, -1.5, 1.5, -0.5])
    jump = np.angle(np.exp(1j * weights @ np.unwrap(np.angle(means))))
    variance = weights**2 @ (np.abs(means).clip(1e-9, min(abs(long.mean), 1)) ** -2 - 1) / (tone.looks * size)
    return bool(abs(jump) > max(DEVIATIONS * np.sqrt(variance), 2 * np.pi * _LEAST_JUMP))


def follow_clock(samples: Sliceable, waveform: Waveform) -> tuple[Clock, np.ndarray] | None:
    """The clock and its breaks, as in `Synchronised`, or None if there is no signal.

    Each segment's clock runs on to the middle of the gaps beside it.
    """
    tone = timing_tone(samples, waveform)
    steepest = min(2 * np.pi * _WIDEST_CLOCK_ERROR * tone.rate * tone.cell_length, np.pi)
    if not (found := segments(SegmentSearch(tone, steepest))):
        return None
    borders = [(left.stop + right.first) / 2 * tone.cell_length for left, right in pairwise(found)]
    runs, count, position = [], 0, 0.0
    for segment, border in zip(found, [*borders, len(samples) - 0.5], strict=True):
        start, period = _nearest_instant(tone, segment, position), 1 / symbol_rate(tone, segment)
        runs.append((count, start, period))
        length = max(int(np.ceil((border - start) / period)), 0)
        count, position = count + length, start + length * period
    firsts, starts, periods = map(np.array, zip(*runs, strict=True))
    lengths = np.array([segment.stop - segment.first for segment in found])
    mean_period = 1 / np.average(1 / periods, weights=lengths)
    clock = Clock(firsts, starts, periods, count, float(mean_period), float(lengths.sum() / len(tone.cells)))
    cells = [(one.stop - 1, two.first + 1) for one, two in pairwise(found) if _jumps(tone, one, two)]
    breaks = [clock.first_from(cell * tone.cell_length) for pair in cells for cell in pair]
    return clock, np.array(breaks, int).reshape(-1, 2)
