"""The instant of every symbol, from the stretches of the clock's line."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pnjax.recovery.front_end.clock_line import Line, clock_line
from pnjax.recovery.front_end.stretches import Search, Stretch, stretches
from pnjax.recovery.front_end.waveform import Waveform
from pnjax.recovery.spans import Sliceable

# One burst's clock may be 5,000 ppm fast and the next one's as slow.
_WIDEST_CLOCK_ERROR = 0.012


class Clock(NamedTuple):
    """From symbol `firsts[i]` on, the symbols lie `periods[i]` samples apart, starting at `starts[i]`."""

    firsts: np.ndarray
    starts: np.ndarray
    periods: np.ndarray
    num_symbols: int
    mean_period: float
    """Over the stretches that have a signal."""
    heard_share: float
    """The share of the recording that they cover."""

    def positions(self, symbols: ArrayLike) -> np.ndarray:
        runs = np.searchsorted(self.firsts[1:], symbols, side="right")
        return self.starts[runs] + (symbols - self.firsts[runs]) * self.periods[runs]

    def first_from(self, position: float) -> int:
        """The number of the first symbol at or after this sample."""
        run = int(np.searchsorted(self.starts[1:], position, side="right"))
        symbol = self.firsts[run] + max(np.ceil((position - self.starts[run]) / self.periods[run]), 0)
        return int(min(symbol, self.firsts[run + 1] if run + 1 < len(self.firsts) else self.num_symbols))


def symbol_rate(line: Line, stretch: Stretch) -> float:
    return line.rate + stretch.slope / (2 * np.pi * line.cell_length)


def _nearest_instant(line: Line, stretch: Stretch, position: float) -> float:
    origin, rate = line.first_position + stretch.first * line.cell_length, symbol_rate(line, stretch)
    count = line.rate * origin + np.angle(stretch.mean) / (2 * np.pi) + rate * (position - origin)
    return position - (count - np.rint(count)) / rate


def follow_clock(samples: Sliceable, waveform: Waveform) -> Clock | None:
    """Each stretch's clock runs on to the middle of the gaps beside it. None if there is no signal."""
    line = clock_line(samples, waveform)
    found = stretches(
        Search(line, min(2 * np.pi * _WIDEST_CLOCK_ERROR * line.rate * line.cell_length, np.pi))
    )
    if not found:
        return None
    borders = [(left.stop + right.first) / 2 * line.cell_length for left, right in itertools.pairwise(found)]
    runs, count, position = [], 0, 0.0
    for stretch, border in zip(found, [*borders, len(samples) - 0.5], strict=True):
        start, period = _nearest_instant(line, stretch, position), 1 / symbol_rate(line, stretch)
        runs.append((count, start, period))
        length = max(int(np.ceil((border - start) / period)), 0)
        count, position = count + length, start + length * period
    firsts, starts, periods = map(np.array, zip(*runs, strict=True))
    lengths = np.array([stretch.stop - stretch.first for stretch in found])
    mean_period = 1 / np.average(1 / periods, weights=lengths)
    return Clock(firsts, starts, periods, count, float(mean_period), float(lengths.sum() / len(line.cells)))
