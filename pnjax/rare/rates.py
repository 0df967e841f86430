"""From replicates to error rates, their intervals and a verdict. Plain data, without JAX."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv

TAIL = 0.025
FEWEST_REPLICATES = 4
MIXED, TOO_SHORT, UNMIXED, BELOW_REACH = "mixed", "too short", "unmixed", "below reach"
# In effect, and over all replicates. Replicates that each rest on one or two have heavy tails, and need the
# more.
_ANCESTORS_TO_TRUST, _ANCESTORS_AFTER_COLLAPSE = 30, 300
_COLLAPSED = 2
# Counted blocks overrule the replicates if they are at most this likely under the replicates' upper limit.
_CONTRADICTION = 0.005
_EXAMPLES = 5

# Counting goes on for this many blocks at least, to see whether it will do.
TRIAL_BLOCKS = 2**15
# In counted blocks: what compiling and the fewest replicates cost, and splitting's work times relative
# variance where the two methods meet.
_FIXED_COST, _WORK_AT_THE_CROSSING = 400_000, 8000


class Mass(NamedTuple):
    """One replicate's estimate of a rate, as a sum over the ancestors of its failing blocks."""

    total: float = 0.0
    squares: float = 0.0
    peak: float = 0.0

    @classmethod
    def by_ancestor(cls, ancestors: np.ndarray, rates: np.ndarray) -> "Mass":
        """From each chain's ancestor and its estimate."""
        shares = np.bincount(ancestors, rates) / len(rates)
        return cls(float(shares.sum()), float((shares**2).sum()), float(shares.max()))

    @property
    def ancestors(self) -> float:
        """How many ancestors of equal shares would be as good."""
        return self.total**2 / self.squares if self.squares else 0.0


class Replicate(NamedTuple):
    """One independent, unbiased run. `json.dumps` writes it, and `from_json` reads that back."""

    number: int
    runs: int
    """Of the receiver. Replicate 0 is charged with the tuning run."""
    bound: Mass
    """The SER summed over the temperings of its last level that had mixed, which is more than the link's."""
    ser: Mass | None = None
    """None if the levels end above the link."""
    ber: Mass | None = None

    @classmethod
    def from_json(cls, fields: Sequence[Any]) -> "Replicate":
        number, runs, *masses = fields
        bound, ser, ber = (None if mass is None else Mass(*map(float, mass)) for mass in masses)
        return cls(int(number), int(runs), bound or Mass(1.0), ser, ber)

    @property
    def found_failure(self) -> bool:
        return self.ser is not None and self.ser.total > 0


class Counted(NamedTuple):
    """What the blocks that were counted first showed."""

    symbols: int = 0
    errors: int = 0
    failed_blocks: int = 0
    worst_block: int = 0
    ser_high: float = 1.0

    def chance(self, ser: float) -> float:
        """At most the probability of counts this bad at this SER, however its errors cluster.

        Blocks with t errors or more are a Poisson count, whose mean is at most the expected errors over t.
        The least tail, at the smallest, a middling and the largest t, is charged for being chosen.
        """
        if not self.errors:
            return 1.0
        sizes = np.unique([1, max(self.errors // (2 * self.failed_blocks), 1), self.worst_block])
        blocks = np.ceil((self.errors - self.failed_blocks * (sizes - 1)) / (self.worst_block - sizes + 1))
        return len(sizes) * gammainc(np.maximum(blocks, 1), ser * self.symbols / sizes).min()


class Rate(NamedTuple):
    value: float
    low: float
    high: float


class RareRates(NamedTuple):
    """Unless the verdict is `MIXED`, the intervals run from 0 to a bound."""

    ser: Rate
    ber: Rate
    runs: int
    replicates: int
    verdict: str
    examples: tuple[int, ...]
    """Replicates that can redraw a failing block."""

    def progress(self, relative_width: float) -> float:
        """The share of the replicates that this width seems to need. At 1 or more, no more are of use."""
        if self.verdict == BELOW_REACH:
            return 1.0
        if self.verdict != MIXED:
            return min(self.replicates / FEWEST_REPLICATES, 0.75)
        return (relative_width * self.ser.value / (self.ser.high - self.ser.low)) ** 2


def _mean_and_variance(masses: Sequence[Mass]) -> tuple[float, float]:
    """The variance is the larger of that from the replicates' spread and that from the ancestors' shares."""
    count = len(masses)
    mean = math.fsum(mass.total for mass in masses) / count
    between = math.fsum((mass.total - mean) ** 2 for mass in masses) / (count * max(count - 1, 1))
    return mean, max(between, math.fsum(mass.squares for mass in masses) / count**2)


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    if mean <= 0 or variance <= 0:
        return min(mean, 1.0)
    return min(float(gammaincinv(mean**2 / variance, probability)) * variance / mean, 1.0)


def _rate(masses: Sequence[Mass]) -> Rate:
    """The limits of Fay and Feuer (1997) for a weighted sum. The upper adds one of the largest terms."""
    mean, variance = _mean_and_variance(masses)
    unseen = max(mass.peak for mass in masses) / len(masses)
    high = _gamma_quantile(mean + unseen, variance + unseen**2, 1 - TAIL)
    return Rate(min(mean, 1.0), _gamma_quantile(mean, variance, TAIL), high)


def _verdict(replicates: Sequence[Replicate]) -> str:
    masses = [replicate.ser for replicate in replicates if replicate.ser is not None]
    if not masses:
        return BELOW_REACH
    if len(replicates) < FEWEST_REPLICATES:
        return TOO_SHORT
    if len(masses) < len(replicates):
        return UNMIXED
    mean, variance = _mean_and_variance(masses)
    has_collapsed = np.median([mass.ancestors for mass in masses]) < _COLLAPSED
    needed = _ANCESTORS_AFTER_COLLAPSE if has_collapsed else _ANCESTORS_TO_TRUST
    return MIXED if mean > 0 and mean**2 >= needed * variance else UNMIXED


def rare_rates(replicates: Iterable[Replicate], counted: Counted | None = None) -> RareRates:
    """Pools one or more replicates of a point, of any seeds. Their order changes nothing.

    If the `counted` blocks rule their result out, the replicates have missed a way of failing.
    """
    pool = list(replicates)
    verdict, bound = _verdict(pool), _rate([replicate.bound for replicate in pool]).high
    ser = _rate([replicate.ser or Mass() for replicate in pool])
    ber = _rate([replicate.ber or Mass() for replicate in pool])
    if counted and counted.chance(ser.high if verdict == MIXED else bound) < _CONTRADICTION:
        verdict, bound = UNMIXED, counted.ser_high
    if verdict != MIXED:
        ser, ber = (Rate(rate.value, 0.0, max(bound, rate.high)) for rate in (ser, ber))
    examples = tuple(sorted({replicate.number for replicate in pool if replicate.found_failure})[:_EXAMPLES])
    return RareRates(ser, ber, sum(replicate.runs for replicate in pool), len(pool), verdict, examples)


def counting_is_cheaper(
    blocks: int, errors: float, squared_errors: float, relative_width: float | None, most_runs: float
) -> bool:
    """Whether a point should go on counting. Ask again as the counts grow.

    Args:
        blocks: counted so far.
        errors, squared_errors: the sums over them of each block's symbol errors, and of its square.
        relative_width: the interval's goal. With None, the method that makes more of `most_runs` wins.
        most_runs: the point's budget of receiver runs.
    """
    if blocks < TRIAL_BLOCKS or most_runs - blocks < _FIXED_COST:
        return True
    failures = errors**2 / squared_errors if errors else 0.0
    counting_work = blocks / (failures + 1)
    if relative_width is None:
        return counting_work <= _WORK_AT_THE_CROSSING
    variance = (relative_width / 3.92) ** 2
    return counting_work / variance - blocks <= _FIXED_COST + _WORK_AT_THE_CROSSING / variance
