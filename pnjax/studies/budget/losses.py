"""A part's loss, and the gain at which it loses just the budget, each with its interval.

Both are crossings of the target. The receiver's last point is paired with one of a known phase on the same
blocks, whose luck it shares. A margin is sought at one SNR: the known phase's, plus the budget.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from pnjax.model.oscillators import Oscillator
from pnjax.model.toeplitz import MIN_VARIANCE, variogram
from pnjax.studies.budget.bench import Bench
from pnjax.studies.budget.crossing import Axis, Crossing, Probe, at_checkpoint
from pnjax.sweep.plan import SNR_LIMITS_DB
from pnjax.sweep.statistics import pairing

MOST_LOSS_DB = 20.0
_MOST_GROWTH = 8
# No receiver's curve falls this much faster than the known phase's.
_STEEPER = 2.5
# By the target's kind: how far it lies above Shannon's limit, and the log figure's fall for each dB.
_GUESSES = {"ser": (7, 1.3), "ber": (6, 1.3), "fer": (2, 4), "coded_ber": (2, 4), "ngmi": (0, 0.25)}
# A part is as good as perfect once its phase, over this many symbols, is this far under the noise.
_SYMBOLS_SEEN, _QUIET = 1024, 1e-4


class Decibels(NamedTuple):
    """With 95 % limits."""

    value: float
    low: float
    high: float

    @property
    def spread(self) -> float:
        return max(self.high - self.value, self.value - self.low)

    def __neg__(self) -> "Decibels":
        return Decibels(-self.value, -self.high, -self.low)


class Found(NamedTuple):
    decibels: Decibels | None
    """None where the target lies beyond the search's end, at which `crossing` then stands."""
    crossing: Crossing
    spread_db: float = 0.0
    """Of the loss that it stands for."""


class Losses:
    """`tolerance` is the half width, in dB of loss, that an interval should have."""

    def __init__(self, bench: Bench, tolerance: float) -> None:
        self.bench, self._tolerance = bench, tolerance
        gap, slope = _GUESSES[bench.aim.column]
        axis = Axis(bench.reference, SNR_LIMITS_DB, slope, 1.0, bench.fewest_blocks)
        start, blocks = 10 * math.log10(2**bench.information - 1) + gap, bench.first_blocks
        self.reference = axis.cross(start, blocks)
        if self.reference.slope and not bench.is_coded:  # it is cheap, and every other figure leans on it
            self.reference = axis.cross(self._place(self.reference), min(8 * blocks, bench.most_blocks))
        self.snr_db = round(self._place(self.reference), 3)

    @staticmethod
    def _place(crossing: Crossing) -> float:
        return crossing.probe.place + crossing.probe.miss / (crossing.slope or math.inf)

    def _paired(self, axis: Axis, crossing: Crossing, known: Probe, ratio: float) -> Decibels:
        """The crossing's place, for which a miss of the `known` phase counts `ratio` times."""
        own, slope, doubt = crossing
        points = (
            [pairing.CurvePoint(1.0, each.row._cells, each.row.failed_blocks or 0)] for each in (own, known)
        )
        rho, miss = pairing.correlation(*points), own.miss - ratio * known.miss
        slip = math.hypot(doubt * miss, self.reference.doubt * ratio * known.miss)
        sides = (own.below, known.above), (own.above, known.below)
        down, up = (
            math.hypot(pairing.combined_margin(min(a, 10), min(ratio * b, 10), rho), slip) for a, b in sides
        )
        place, low, high = (
            own.place + axis.straight(each) / slope for each in (miss, miss - down, miss + up)
        )
        return Decibels(place, max(low, min(axis.surely_past, place)), high)

    def _sharpened(
        self,
        find: Callable[[float, int], Found],
        start: float,
        tolerance: Callable[[Found], float],
        blocks: int = 0,
    ) -> Found:
        blocks = min(blocks, self.bench.most_blocks) or self.bench.first_blocks
        while (found := find(start, blocks)).decibels and blocks < self.bench.most_blocks:
            if (excess := found.spread_db / tolerance(found)) < 1.4:
                break
            blocks = min(at_checkpoint(blocks * min(1.1 * excess**2, _MOST_GROWTH)), self.bench.most_blocks)
            start = self._place(found.crossing)
        return found

    def loss(
        self, part: Oscillator | None, guess: float, *, seed: int = 0, blocks: int = 0, slack: float = 1.0
    ) -> Found:
        """Of this part, or the link's own, on these `blocks` or enough for `slack` times the tolerance."""
        bench, ends = self.bench, (self.snr_db - 3, min(self.snr_db + MOST_LOSS_DB, SNR_LIMITS_DB[1]))
        reach = min(max(2 / self.reference.slope, 0.25), 2)
        axis = Axis(
            lambda at, count: bench.receive(part, at, count, seed),
            ends,
            self.reference.slope,
            reach,
            bench.fewest_blocks,
            _STEEPER * self.reference.slope,
        )

        def find(start: float, blocks: int) -> Found:
            if not (crossing := axis.cross(start, blocks)).slope:
                return Found(None, crossing)
            known = bench.know_phase(part, self.snr_db, blocks, seed)
            place = self._paired(axis, crossing, known, crossing.slope / self.reference.slope)
            loss = Decibels(*(each - self.snr_db for each in place))
            return Found(Decibels(*(max(each, 0.0) for each in loss)), crossing, loss.spread)

        def tolerance(found: Found) -> float:
            return slack * max(self._tolerance, 0.03 * (found.crossing.probe.place - self.snr_db))

        start = self.snr_db + guess
        return find(start, blocks) if blocks else self._sharpened(find, start, tolerance)

    def gain_limits(self, part: Oscillator) -> tuple[float, float]:
        """In dB: where it is as good as perfect, and where no receiver could follow it."""
        acf = part.acf(_SYMBOLS_SEEN)
        quiet = max(_QUIET * 10 ** (-self.snr_db / 10) / variogram(acf).max(), 100 * MIN_VARIANCE / acf[0])
        return min(10 * math.log10(quiet), -10), max(-10 * math.log10(acf[0]), 1)

    def margin(
        self, part: Oscillator, allowed: float, guess: float, slope: float | None, blocks: int = 0
    ) -> Found:
        """The gain at which it loses the `allowed` dB. `slope` is the receiver's by the SNR, if known."""
        bench, (quiet, loud) = self.bench, self.gain_limits(part)
        slope = min(slope or math.inf, self.reference.slope)

        def measure(cut: float, blocks: int) -> Probe:
            return bench.receive(amplified(part, -cut), self.snr_db + allowed, blocks)._replace(place=cut)

        depth = self.reference.slope * allowed
        axis = Axis(
            measure, (-loud, -quiet), 0.15 * depth, 4.0, bench.fewest_blocks, _STEEPER * max(depth, 1), depth
        )

        def find(start: float, blocks: int) -> Found:
            if not (crossing := axis.cross(start, blocks)).slope:
                return Found(None, crossing)
            known = bench.know_phase(amplified(part, -crossing.probe.place), self.snr_db, blocks)
            cut = self._paired(axis, crossing, known, slope / self.reference.slope)
            return Found(-cut, crossing, (cut.high - cut.value) * crossing.slope / slope)

        return self._sharpened(find, -guess, lambda _: self._tolerance, blocks)


def amplified(part: Oscillator, gain_db: float) -> Oscillator:
    """To a hundredth of a dB, so that a run that goes on finds its points again."""
    return part * 10 ** (round(gain_db, 2) / 10)


def likely_margin(loss: Decibels | None, allowed: float) -> float:
    """A start: the phase's error takes a share of the noise, and grows a little slower than the part."""
    if loss is None:
        return -8.0
    shares = [1 - 10 ** (-each / 10) for each in (allowed, max(loss.value, 0.01))]
    return min(max(13 * math.log10(shares[0] / shares[1]), -15.0), 15.0)
