"""Where the signal is on: a capture is cut where its power steps, and a burst searched for idle runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, compress, pairwise

import numpy as np
from scipy import ndimage, special

from pnjax.learning.levels import LEAST_NOISE_VARIANCE
from pnjax.recovery.spans import FALSE_ALARM, FEWEST_SYMBOLS, SPAN, Sliceable, in_groups, in_spans
from pnjax.recovery.switching import best_states

_EDGE_PENALTY = 20.0
# Under the penalty of two edges, so that one impulse or dropout makes no burst or gap of its own.
_MOST_NATS_OF_SPAN = 25.0
_LEVEL_STEP, _QUIETEST = 0.1 * np.log(10), 1e-9
# Segments of powers closer than this are one, and the level within a burst is followed later.
_DISTINCT_RATIO = 1.6
# A shorter segment against another is the ramp of a transmitter or of a gain control.
_LONGEST_RAMP = 256
_PLAUSIBLE_EDGE_NATS = 2.0


@dataclass(frozen=True)
class PowerSegment:
    start: int
    stop: int
    power: float

    def __len__(self) -> int:
        return self.stop - self.start

    def joined(self, later: "PowerSegment") -> "PowerSegment":
        power = np.average([self.power, later.power], weights=[len(self), len(later)])
        return PowerSegment(self.start, later.stop, float(power))

    def cut_at(self, places: list[int]) -> list["PowerSegment"]:
        is_long = np.diff([self.start, *places, self.stop]) >= FEWEST_SYMBOLS
        kept = compress(places, is_long[:-1] & is_long[1:])
        return [PowerSegment(*ends, self.power) for ends in pairwise([self.start, *kept, self.stop])]


def _steady_segments(samples: Sliceable) -> list[PowerSegment]:
    parts = (np.vecdot(rows, rows).real / (rows != 0).sum(axis=1).clip(1) for rows in in_spans(samples, SPAN))
    powers = np.concatenate(list(parts))
    smooth = ndimage.median_filter(powers, 3, mode="mirror") if len(powers) > 1 else powers
    top = smooth.max() or powers.max()
    powers = np.maximum(powers, _QUIETEST * top)
    levels = np.arange(np.log(top), np.log(max(smooth.min(), _QUIETEST * top)) - _LEVEL_STEP, -_LEVEL_STEP)

    def scores() -> Iterator[np.ndarray]:
        for group in in_groups(powers, 4096):
            nats = -SPAN * (levels + group[:, None] * np.exp(-levels))
            yield from np.maximum(nats - nats.max(axis=1, keepdims=True), -_MOST_NATS_OF_SPAN)

    states = best_states(scores(), np.full(len(levels), _EDGE_PENALTY))
    edges = [0, *(1 + np.flatnonzero(np.diff(states))), len(states)]
    segments: list[PowerSegment] = []
    for first, stop in pairwise(edges):
        power = float(np.minimum(powers[first:stop], 4 * np.median(powers[first:stop])).mean())
        segment = PowerSegment(int(SPAN * first), int(min(SPAN * stop, len(samples))), power)
        if segments and abs(np.log(power / segments[-1].power)) < np.log(_DISTINCT_RATIO):
            segment = segments.pop().joined(segment)
        segments.append(segment)
    return segments


def _edge(samples: Sliceable, before: PowerSegment, after: PowerSegment) -> int:
    """To the sample. One in doubt goes to the stronger side."""
    first, stop = max(after.start - 2 * SPAN, before.start + 1), min(after.start + 2 * SPAN, after.stop - 1)
    powers = np.abs(np.asarray(samples[first:stop])).astype(float) ** 2
    favours_before = np.log(after.power / before.power) + powers / after.power - powers / before.power
    nats = np.cumsum(np.clip(np.append(0, favours_before), -12, 12))
    plausible = np.flatnonzero(nats >= nats.max() - _PLAUSIBLE_EDGE_NATS)
    return first + int(plausible[0 if after.power > before.power else -1])


def find_bursts(
    samples: Sliceable, shows_signal: Callable[[PowerSegment], bool]
) -> tuple[list[PowerSegment], ...]:
    """The bursts, in order, and the weaker segments that show no signal. A step in level starts a burst."""
    steady = _steady_segments(samples)
    top = max(each.power for each in steady if len(each) >= min(len(samples), SPAN))
    edges = accumulate([0, *(_edge(samples, *pair) for pair in pairwise(steady)), len(samples)], max)
    bursts: list[PowerSegment] = []
    rest = []
    for own in (PowerSegment(*ends, each.power) for ends, each in zip(pairwise(edges), steady, strict=True)):
        may_show = len(own) >= FEWEST_SYMBOLS and own.power > LEAST_NOISE_VARIANCE * top
        if own.power * _DISTINCT_RATIO < top and not (may_show and shows_signal(own)):
            inner = np.abs(samples[own.start : min(own.stop, own.start + 2**16)]).astype(float)
            rest.append(PowerSegment(own.start, own.stop, min(own.power, inner @ inner / max(len(inner), 1))))
        elif bursts and bursts[-1].stop == own.start and min(len(own), len(bursts[-1])) < _LONGEST_RAMP:
            bursts.append(bursts.pop().joined(own))
        else:
            bursts.append(own)
    rest = [*filter(len, rest), *(each for each in bursts if 0 < len(each) < FEWEST_SYMBOLS)]
    bursts = [each for each in bursts if len(each) >= FEWEST_SYMBOLS]
    return (bursts, rest) if bursts else ([PowerSegment(0, len(samples), top)], [])


def _idle_edges(powers: np.ndarray, snr: float, penalty: float) -> np.ndarray:
    """By a Viterbi search over two states: noise of unit power, alone or around a ring of power `snr`."""
    sizes = 2 * np.sqrt(snr * powers)
    nats = snr - sizes - np.log(special.i0e(sizes))
    if np.max((sums := np.cumsum(np.append(0, nats))) - np.minimum.accumulate(sums)) < penalty:
        return np.empty(0, int)
    half = penalty / 2
    leads = np.array([*accumulate([-np.inf, *nats, -np.inf], lambda x, y: max(min(x, half), -half) + y)])
    # A state that is in doubt is the one that follows it.
    sure = np.flatnonzero(np.abs(leads) > half)
    runs = sure[np.flatnonzero(np.diff(leads[sure] > 0))].reshape(-1, 2)
    energies = np.diff(np.cumsum(np.append(0, powers))[runs])
    return runs[special.gammaincc(np.diff(runs), energies)[:, 0] > FALSE_ALARM].ravel()


def idle_runs(samples: Sliceable, noise_variance: float, least_radius: float) -> tuple[int, ...]:
    """The start and the stop of each run that holds no more than the noise.

    The rival is a run of the innermost point, so no choice of data passes for a gap. Under it a likelihood
    ratio reaches R with a chance under 1/R, which sets the penalty: 1 % of the gaps found may be false.
    """
    edges: list[int] = []
    noise_variance = max(noise_variance, 1e-3 * least_radius**2)  # the tails of a filter are no symbols
    for part in in_groups(range(len(samples)), 2**18):
        powers = np.abs(samples[part.start : part.stop]).astype(float) ** 2 / noise_variance
        penalty = np.log(len(samples) / FALSE_ALARM)
        # Enough for one sample to pay the penalty. More would let a symbol that has faded pass as well.
        snr = min(least_radius**2 / noise_variance, 2 * penalty)
        if count := len(_idle_edges(powers, snr, penalty)) // 2:
            edges += (part.start + _idle_edges(powers, snr, np.log(len(powers) / count / 0.01))).tolist()
    return tuple(edges)
