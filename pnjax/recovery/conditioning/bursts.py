"""Where the signal is on, from its power alone."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pnjax.recovery.spans import FEWEST_SYMBOLS, SPAN, Sliceable, in_groups, in_spans
from pnjax.recovery.switching import best_states

_PRICE_OF_EDGE = 20.0
# Under the price of two edges, so that one impulse or dropout makes no burst or gap of its own.
_MOST_NATS_OF_SPAN = 25.0
_LEVEL_STEP = 0.1 * np.log(10)
_QUIETEST = 1e-9
# Stretches of powers closer than this are one, and the level within a burst is followed later.
_DISTINCT_RATIO = 1.6
# A shorter stretch against another is the ramp of a transmitter or of a gain control.
_LONGEST_RAMP = 256
_EDGE_DOUBT_NATS = 2.0
_ABOVE_IDLE = 4
_IDLE_RATIOS, _IDLE_NATS = np.array([10, 30, 100]), 12.0


class Stretch(NamedTuple):
    start: int
    stop: int
    power: float

    def joined(self, later: "Stretch") -> "Stretch":
        lengths = self.stop - self.start, later.stop - later.start
        return Stretch(self.start, later.stop, float(np.average([self.power, later.power], weights=lengths)))


def _steady_stretches(samples: Sliceable) -> list[Stretch]:
    powers = np.concatenate(
        [
            np.vecdot(rows, rows).real / np.maximum((rows != 0).sum(axis=1), 1)
            for rows in in_spans(samples, SPAN)
        ]
    )
    smooth = ndimage.median_filter(powers, 3, mode="mirror")
    top = smooth.max() or powers.max()
    powers = np.maximum(powers, _QUIETEST * top)
    levels = np.arange(np.log(top), np.log(max(smooth.min(), _QUIETEST * top)) - _LEVEL_STEP, -_LEVEL_STEP)

    def scores() -> Iterator[np.ndarray]:
        for group in in_groups(powers, 4096):
            nats = -SPAN * (levels + group[:, None] * np.exp(-levels))
            yield from np.maximum(nats - nats.max(axis=1, keepdims=True), -_MOST_NATS_OF_SPAN)

    states = best_states(scores(), np.full(len(levels), _PRICE_OF_EDGE))
    edges = [0, *(1 + np.flatnonzero(np.diff(states))), len(states)]
    stretches: list[Stretch] = []
    for first, stop in pairwise(edges):
        power = float(np.minimum(powers[first:stop], 4 * np.median(powers[first:stop])).mean())
        stretch = Stretch(int(SPAN * first), int(min(SPAN * stop, len(samples))), power)
        if stretches and abs(np.log(power / stretches[-1].power)) < np.log(_DISTINCT_RATIO):
            stretch = stretches.pop().joined(stretch)
        stretches.append(stretch)
    return stretches


def _is_noise(samples: Sliceable, stretch: Stretch, quietest: float) -> bool:
    """Gaussian noise has a kurtosis of 2, and a constellation less."""
    ramp = min(SPAN // 2, max(stretch.stop - stretch.start, 0) // 8)
    inner = np.asarray(samples[stretch.start + ramp : min(stretch.stop - ramp, stretch.start + 2**16)])
    powers = np.abs(inner).astype(float) ** 2 / stretch.power
    if not powers.any():
        return True
    # Four deviations of the estimate, or as few as 2.5 in a stretch so short that four would hide 16-QAM.
    deviation = 2 / np.sqrt(len(inner))
    margin = max(np.clip(0.45, 2.5 * deviation, 4 * deviation), 0.07)
    if powers.mean() * stretch.power > _ABOVE_IDLE * quietest:
        margin = min(margin, 0.3)  # here a weak burst is likelier than noise
    return bool(np.mean(powers**2) / powers.mean() ** 2 > 2 - margin)


def _edge(samples: Sliceable, before: Stretch, after: Stretch) -> int:
    """To the sample. One in doubt goes to the stronger side."""
    first, stop = max(after.start - 2 * SPAN, before.start + 1), min(after.start + 2 * SPAN, after.stop - 1)
    powers = np.abs(np.asarray(samples[first:stop])).astype(float) ** 2
    favours_before = np.log(after.power / before.power) + powers / after.power - powers / before.power
    nats = np.cumsum(np.clip(np.append(0, favours_before), -12, 12))
    plausible = np.flatnonzero(nats >= nats.max() - _EDGE_DOUBT_NATS)
    return first + int(plausible[0 if after.power > before.power else -1])


def _idle_count(samples: np.ndarray, power: float) -> int:
    """How many of the first samples are plainly idle, as the tail of a filter is."""
    ratios, powers = _IDLE_RATIOS[:, None], np.abs(samples).astype(float) ** 2 / power
    nats = np.cumsum(np.log(ratios) - (ratios - 1) * powers, axis=1).max(axis=0)
    return int(nats.argmax()) + 1 if nats.max() > _IDLE_NATS else 0


def _trimmed(samples: Sliceable, burst: Stretch) -> Stretch:
    """Without any idle ends that were too short to show as gaps."""
    reach = min(3 * SPAN, (burst.stop - burst.start) // 2)
    ends = samples[burst.start : burst.start + reach], samples[burst.stop - reach : burst.stop][::-1]
    early, late = (_idle_count(np.asarray(end), burst.power) for end in ends)
    return Stretch(burst.start + early, burst.stop - late, burst.power)


def find_bursts(samples: Sliceable) -> list[Stretch]:
    """In order. A steady capture is one burst, and a step in level starts another."""
    stretches = _steady_stretches(samples)
    strongest = max(each.power for each in stretches if each.stop - each.start >= min(len(samples), SPAN))
    quietest = min(each.power for each in stretches)
    edges = [
        0,
        *(_edge(samples, *pair) for pair in pairwise(stretches)),
        len(samples),
    ]
    bursts: list[Stretch] = []
    for stretch, start, stop in zip(stretches, edges, np.maximum.accumulate(edges[1:]), strict=False):
        is_weak = stretch.power * _DISTINCT_RATIO < strongest
        if is_weak and _is_noise(samples, Stretch(int(start), int(stop), stretch.power), quietest):
            continue
        burst = Stretch(max(start, bursts[-1].stop if bursts else 0), int(stop), stretch.power)
        if (
            bursts
            and bursts[-1].stop == burst.start
            and min(stop - start, start - bursts[-1].start) < _LONGEST_RAMP
        ):
            burst = bursts.pop().joined(burst)
        bursts.append(burst)
    whole = Stretch(0, len(samples), strongest)
    bursts = [_trimmed(samples, burst) for burst in bursts if burst.stop - burst.start >= FEWEST_SYMBOLS]
    return [burst for burst in bursts if burst.stop - burst.start >= FEWEST_SYMBOLS] or [whole]
