"""Which offsets hurt, and the mask that follows.

The receiver keeps its tuning while a narrow band of noise is added at one offset after another. The rise
of its figure, for each rad² that was added, is its sensitivity there. Harm is the integral of that.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pnjax.model.oscillators import Oscillator, leaves_of
from pnjax.model.spectra import Measured, powers_between
from pnjax.studies.budget.bench import Bench
from pnjax.studies.oscillator_report import LOWEST_MODEL_OFFSET

_CELLS_A_DECADE, _TRIES, _LARGEST_RISE = 20, 4, 2.5
# Probing ends at this share of the greatest sensitivity, or of the symbol rate.
_DEAF, _SLOWEST = 3e-3, 1e-4
# In dB a decade: flicker frequency noise, the steepest that an oscillator has.
_STEEPEST = 30
# In rad². Beyond it a spur is no small angle, and an added band no small change.
_LARGEST_SPUR, _LARGEST_BAND = 0.1, 3.0


class Sensitivity(NamedTuple):
    """The rise of the log figure for each rad², at ascending offsets in Hz."""

    offsets: np.ndarray
    rises: np.ndarray

    def at(self, offsets: np.ndarray) -> np.ndarray:
        """Below the lowest it falls on as a loop of the first to the second order would."""
        logs, rises = np.log(self.offsets), np.log(self.rises)
        order = np.clip((rises[1] - rises[0]) / (logs[1] - logs[0]), 2, 4) if len(logs) > 1 else 2
        return np.exp(
            np.interp(np.log(offsets), logs, rises) + order * np.minimum(np.log(offsets) - logs[0], 0)
        )


class Offsets:
    """The offsets of one link, from `lowest` to `top`, at a `rate` of symbols or samples."""

    def __init__(self, part: Oscillator, rate: float) -> None:
        ends = [end for source, _ in leaves_of(part) if (end := getattr(source, "bandwidth", None))]
        self.rate, self._bandwidth = rate, max(ends, default=None)
        self.top = self._bandwidth or rate / 2
        lowest = math.floor(math.log10(min(LOWEST_MODEL_OFFSET * rate, self.top / 100)))
        decades = 10.0 ** np.arange(lowest, math.floor(math.log10(self.top * 1.001)) + 1)
        self._points = np.unique(np.append(decades, decades[-1] * max(self.top // decades[-1], 1)))
        steps = np.outer(decades, [1, 3]).ravel()
        self.edges = np.append(steps[steps < self.top / 1.2], self.top)
        cells = np.geomspace(steps[0] / 1e3, self.top, _CELLS_A_DECADE * (len(decades) + 3))
        self._cells = np.unique(np.concatenate([cells, self.edges]))
        self._middles = np.sqrt(self._cells[1:] * self._cells[:-1])

    def _band(self, offset: float, power: float) -> Oscillator:
        """About an octave wide, with skirts that a long block's draw can follow."""
        shape = Measured(
            offset * np.array([1 / 3, 0.75, 1.33, 3, 9]), np.array([-40.0, 0, 0, -40, -140]), self.rate
        )
        whole = powers_between(shape, self.rate, np.array([offset / 3, self.rate / 2]))[0]
        return raised(shape, 10 * math.log10(power / whole))

    def sensitivity(
        self, bench: Bench, part: Oscillator, snr_db: float, wanted: float, slope: float, blocks: int
    ) -> Sensitivity:
        """`part` just meets the target at `snr_db`, where each dB costs the log figure `slope`."""
        wanted, found = min(wanted * slope, _LARGEST_RISE), dict[float, float]()
        power = (10 ** (wanted / slope / 10) - 1) * 10 ** (-snr_db / 10) / (2 if bench.is_coded else 1.3)

        def rise_with(band: Oscillator) -> float:
            count = bench.fewest_blocks
            while True:
                probe = bench.receive(part + band, snr_db, min(count, blocks), tuned_for=part)
                if (
                    count >= blocks
                    or probe.miss > 2 * wanted
                    or probe.below < max(wanted, probe.miss - wanted) / 4
                ):
                    return probe.miss
                count *= 2

        probed = self.edges[:-1][self.edges[:-1] <= self.rate / 3][::-1]
        for offset in probed:
            for _ in range(_TRIES):
                rise = rise_with(self._band(offset, tried := power))
                power = min(tried * np.clip(wanted / max(rise, 1e-9), 1 / 6, 6), _LARGEST_BAND)
                if wanted / 2.5 < rise < 1.6 * wanted or tried == power:
                    break
            rises = [*found.values(), found.setdefault(offset, max(rise, wanted / 10) / tried)]
            if rises[-1] < _DEAF * max(rises) or offset < _SLOWEST * self.rate:
                break
            # Once it has begun to fall, it falls faster.
            fall = rises[-2] / rises[-1] if len(rises) > 1 else 1
            power = min(power * (np.clip(fall**2, 1, 30) if fall > 1.5 else 1), _LARGEST_BAND)
        return Sensitivity(np.array([*found])[::-1], np.array([*found.values()])[::-1])

    def _harm(self, oscillator: Oscillator, sensitivity: Sensitivity) -> np.ndarray:
        return powers_between(oscillator, self.rate, self._cells, 2000) * sensitivity.at(self._middles)

    def shares(self, part: Oscillator, sensitivity: Sensitivity) -> np.ndarray:
        """Of the harm, between each two `edges`. The first band holds all that lies below it too."""
        harm = self._harm(part, sensitivity)
        return np.bincount(np.searchsorted(self.edges[1:], self._middles), harm) / harm.sum()

    def _by_point(self, mask: Measured, sensitivity: Sensitivity) -> np.ndarray:
        """Each of a mask's points answers for the offsets that it shapes."""
        harm, logs = self._harm(mask, sensitivity), np.log(self._middles)
        return np.array(
            [np.interp(logs, np.log(mask.offsets), own) @ harm for own in np.eye(len(mask.offsets))]
        )

    def even_mask(self, part: Oscillator, sensitivity: Sensitivity) -> Measured:
        """It does about the part's harm, with as much at each point as a real oscillator's slopes allow."""
        points, harm = self._points, self._harm(part, sensitivity).sum()
        levels, falls = -10 * np.log10(points), _STEEPEST * np.diff(np.log10(points))
        for _ in range(60):
            own = self._by_point(Measured(points, levels, self.rate, self._bandwidth), sensitivity)
            levels = levels + 10 * np.log10(harm / own.sum()) + np.minimum(5 * np.log10(own.mean() / own), 5)
            for point in range(len(levels) - 2, -1, -1):
                levels[point] = min(levels[point], levels[point + 1] + falls[point])
            levels = np.minimum.accumulate(levels)
        # Where the phase may wander by radians, a level in dBc/Hz means nothing to a vendor.
        first = min(np.argmax(levels + 10 * np.log10(points) < 0), len(points) - 3)
        mask = Measured(points[first:], levels[first:], self.rate, self._bandwidth)
        return raised(mask, 10 * math.log10(harm / self._harm(mask, sensitivity).sum()))

    def spurs(self, mask: Measured, sensitivity: Sensitivity) -> np.ndarray:
        """In dBc on each side: the spur at each point that does the harm of the worst point's noise."""
        powers = self._by_point(mask, sensitivity).max() / sensitivity.at(mask.offsets)
        return (10 * np.log10(np.minimum(powers, _LARGEST_SPUR) / 2)).round(1)


def raised(mask: Measured, gain_db: float) -> Measured:
    """To a tenth of a dB, as it is written."""
    return replace(mask, levels=(mask.levels + gain_db).round(1))
