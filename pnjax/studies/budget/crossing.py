"""Where a simulated figure crosses its target, from as few blocks as will show it.

The figure falls along the axis. A point is run only until it is clearly on one side, and the last one, which
is run in full, is carried to the target along a measured slope.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy.special import logit

from pnjax.sweep.statistics.stopping import cell_of
from pnjax.sweep.store.rows import SweepRow

# In 95 % spreads of a point: where it is left, where it is beyond doubt, and where it ends the search.
_LEFT, _SURE, _NEAR = 1.5, 2.5, 2.5
_GROWTH, _MOST_POINTS = 4, 40
# The share of a slope that the curve's bend may cost, for each unit of the log figure that it spans.
_BEND, _GOOD_SLOPE, _LONGEST_SPAN = 0.06, 0.35, 2.5


def at_checkpoint(blocks: float) -> int:
    return cell_of(math.ceil(blocks) - 1).stop


class Probe(NamedTuple):
    """A point. `miss` is its figure's log odds less the target's, with limits `below` and `above` that."""

    place: float
    miss: float
    below: float
    above: float
    row: SweepRow
    is_empty: bool = False
    """Where all is right or all is wrong, `miss` is that of half an exception."""

    @classmethod
    def of(
        cls, place: float, value: float, low: float, high: float, target: float, errors: float, row: SweepRow
    ) -> "Probe":
        """At the target it would have these `errors`. Log odds stay straight until all frames are lost."""
        if not 0 < value < 1:
            miss = -math.log1p(2 * errors) if value <= 0 else math.log(2 * row.blocks) - logit(target)
            return cls(place, miss, math.inf, math.inf, row, True)
        odds, least, most, aimed = logit([value, max(low, 0), min(high, 1), target]).tolist()
        return cls(place, odds - aimed, odds - least, most - odds, row)


class Crossing(NamedTuple):
    probe: Probe
    slope: float
    """By how much the log figure falls for each dB, or 0 if the target lies beyond the axis's end."""
    doubt: float = 0.0
    """The slope's, as a share of it."""


def _is_clear(probe: Probe) -> bool:
    return abs(probe.miss) > (_LONGEST_SPAN if probe.is_empty else _LEFT * probe.below)


def _bend(span: float) -> float:
    return _BEND * span * max(span / 2, 1)


class Axis:
    """`measure(place, blocks)` runs a point. A chord that is steeper than `steepest` is a burst's doing.

    Where the log figure levels off `depth` under the target, as it does for a quiet oscillator, the search
    follows the log of its height above that, which is nearly straight.
    """

    def __init__(
        self,
        measure: Callable[[float, int], Probe],
        ends: tuple[float, float],
        slope: float,
        reach: float,
        fewest_blocks: int,
        steepest: float = 100.0,
        depth: float = 1e3,
    ) -> None:
        self._measure, self._ends, self._slope, self._reach = measure, ends, slope, reach
        self._steepest = steepest
        self._fewest, self._depth, self._seen = fewest_blocks, depth, list[Probe]()

    def straight(self, miss: float) -> float:
        return self._depth * math.log1p(max(miss / self._depth, -0.99))

    def _run(self, place: float, blocks: int, is_enough: Callable[[Probe], bool], count: int = 0) -> Probe:
        count = max(count, self._fewest)
        while not is_enough(probe := self._measure(place, min(count, blocks))) and count < blocks:
            count *= _GROWTH
        self._seen.append(probe)
        return probe

    def _slope_at(self, probe: Probe) -> tuple[float, float]:
        """The doubt and the slope of a chord from it: the shortest of those that are about as good as any.

        A floor lies on the far side, so those that go back along the axis come first.
        """

        def chord(other: Probe) -> tuple[float, float]:
            fall, run = self.straight(other.miss) - self.straight(probe.miss), probe.place - other.place
            is_blank = other.is_empty or probe.is_empty or other.miss < -0.8 * self._depth
            if is_blank or not 0 < fall * run < self._steepest * run**2:
                return math.inf, self._slope
            spread = math.hypot(*(own.below / max(1 + own.miss / self._depth, 0.2) for own in (probe, other)))
            return spread / abs(fall) + _bend(abs(fall)), fall / run

        nearest = sorted(self._seen, key=lambda own: abs(own.place - probe.place))
        back = [chord(own) for own in nearest if own.place < probe.place and chord(own)[0] < 1]
        chords = back or list(map(chord, nearest))
        good = max(min(chords)[0] * 1.3, _GOOD_SLOPE)
        return next(each for each in chords if each[0] <= good)

    def _ended(self, probe: Probe, blocks: int) -> Crossing:
        span = min(max(5 * probe.below, min(0.7, self._depth)), _LONGEST_SPAN)
        within_reach = math.hypot(probe.below, span / 6) / span + _bend(span)
        for _ in range(3):
            doubt, self._slope = self._slope_at(probe)
            place = max(probe.place - min(span / self._slope, 4 * self._reach), self._ends[0])
            gaps = [abs(own.place - place) for own in self._seen if own.place < probe.place]
            if (
                doubt < max(_GOOD_SLOPE, 1.4 * within_reach)
                and min(gaps, default=math.inf) < probe.place - place
            ):
                break
            self._run(place, blocks, lambda own: own.below < span / 6 or own.miss > probe.miss + 2 * span)
        doubt, self._slope = self._slope_at(probe)
        return Crossing(probe, self._slope, min(doubt, 1.0))

    def _bounds(self, blocks: int) -> tuple[float, float]:
        """A short run may have missed the bursts, so on the far side its upper limit must say so too."""

        def is_sure(own: Probe) -> bool:
            return own.row.blocks == blocks or own.is_empty or not -own.above < own.miss < _LEFT * own.below

        sure = list(filter(is_sure, self._seen))
        low = max((own.place for own in sure if own.miss > 0), default=-math.inf)
        return low, min((own.place for own in sure if own.miss < 0 and own.place > low), default=math.inf)

    @property
    def surely_past(self) -> float:
        """The furthest place that misses the target beyond doubt, whatever the slope."""
        return max((own.place for own in self._seen if own.miss > _SURE * own.below), default=-math.inf)

    def cross(self, start: float, blocks: int) -> Crossing:
        """From a guess, with this many blocks at the last point."""
        place, reach = min(max(start, self._ends[0]), self._ends[1]), self._reach
        turns, was_short = 0, True
        for number in range(_MOST_POINTS):
            # Short runs can mislead, so each turn about the target makes the next points longer.
            longest = max((own.row.blocks for own in self._seen), default=0)
            probe = self._run(place, blocks, _is_clear, at_checkpoint(max(longest * 2.0 ** (turns - 2), 1)))
            turns, was_short = turns + (number > 0 and (probe.miss > 0) != was_short), probe.miss > 0
            low, high = self._bounds(blocks)
            is_near = abs(probe.miss) <= min(_NEAR * probe.below, 0.7) or high - low < 0.01
            if probe.row.blocks == blocks and is_near and not probe.is_empty:
                break
            if place == self._ends[int(probe.miss > 0)]:
                return Crossing(probe, 0.0)
            doubt, slope = self._slope_at(probe)
            self._slope = slope if doubt < 1 else self._slope
            step = self.straight(probe.miss) / self._slope
            # A figure that hardly moves, as on a floor or where every frame is lost, takes ever longer steps.
            if math.isinf(high if step > 0 else low) and (abs(step) > reach or (number and doubt >= 1)):
                step, reach = math.copysign(reach, step), 2 * reach
            is_blind = doubt >= 1 and high - low < math.inf and abs(step) < (high - low) / 4
            place = place + step if low < place + step < high and not is_blind else (low + high) / 2
            place = min(max(place, self._ends[0]), self._ends[1])
        return self._ended(probe, blocks)
