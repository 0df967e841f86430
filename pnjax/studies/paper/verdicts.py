"""From measured figures and their standard errors to a verdict on a claim."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

TAIL = 0.025
FEWEST_FAILED_BLOCKS = 10
HOLDS, HOLDS_IN_PART, DOES_NOT_HOLD, UNDECIDED = "holds", "holds in part", "does not hold", "undecided"
SUPPORTS, CONTRADICTS = "supports", "contradicts"


class Observed(NamedTuple):
    """A positive figure, and the standard error of its logarithm."""

    value: float
    relative_error: float

    def interval(self, tail: float = TAIL) -> tuple[float, float]:
        factor = math.exp(-ndtri(tail) * self.relative_error)
        return self.value / factor, self.value * factor

    def over(self, other: "Observed") -> "Observed":
        """The ratio to an independent figure. For one that rises and falls with this, it errs wide."""
        return Observed(self.value / other.value, math.hypot(self.relative_error, other.relative_error))


def ratio_of_means(values: np.ndarray, references: np.ndarray | float = 1.0) -> Observed:
    """Of two figures on the blocks that both have, or of one figure to a constant (the delta method)."""
    if isinstance(references, np.ndarray):
        count = min(len(values), len(references))
        values, references = values[:count], references[:count]
    shares = values / values.mean() - references / np.mean(references)
    relative_error = float(shares.std(ddof=1) / math.sqrt(len(values)))
    return Observed(float(values.mean() / np.mean(references)), relative_error)


def ratio_of_error_rates(errors: np.ndarray, references: np.ndarray) -> Observed:
    """Each side gets one more block in which it alone errs once, so that the ratio always exists.

    A few failed blocks say nothing of the spread, so the error is then infinite and decides nothing.
    """
    count = min(len(errors), len(references))
    errors, references = errors[:count], references[:count]
    ratio = ratio_of_means(np.append(errors, [1, 0]), np.append(references, [0, 1]))
    is_resolved = np.count_nonzero(errors + references) >= FEWEST_FAILED_BLOCKS
    return ratio if is_resolved else Observed(ratio.value, math.inf)


@dataclass(frozen=True)
class Claim:
    """The statement that `quantity` lies from `lowest` to `highest` at each, or most, of some points."""

    statement: str
    quantity: str
    points: Mapping[str, Observed]
    lowest: float = 0.0
    highest: float = math.inf
    allows_exceptions: bool = False

    def outcome(self, point: str) -> str:
        """A point supports the claim when its whole interval is in the range.

        Of many points one would fall outside by chance, so contradiction takes a wider one (Bonferroni).
        """
        low, high = self.points[point].interval()
        if self.lowest <= low and high <= self.highest:
            return SUPPORTS
        low, high = self.points[point].interval(TAIL / len(self.points))
        return CONTRADICTS if high < self.lowest or low > self.highest else UNDECIDED

    def points_that(self, outcome: str) -> list[str]:
        return [point for point in self.points if self.outcome(point) == outcome]

    @property
    def verdict(self) -> str:
        supporting, against = (len(self.points_that(outcome)) for outcome in (SUPPORTS, CONTRADICTS))
        if self.allows_exceptions and 2 * against >= len(self.points):
            return DOES_NOT_HOLD
        if against and not self.allows_exceptions:
            return HOLDS_IN_PART if supporting else DOES_NOT_HOLD
        return HOLDS if 2 * supporting > len(self.points) else UNDECIDED
