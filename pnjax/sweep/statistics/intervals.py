"""95 % intervals for the mean of a bounded quantity, with the block as the sample.

Each limit adds one imagined block to the sample: an empty one for the lower limit, a bad one for the
upper. It is then a quantile of the beta distribution that has the mean and variance of the Bayesian
bootstrap of that sample, after Rubin (1981). When blocks are all right or all wrong, this is the interval of
Clopper and Pearson (1934).
"""

import math
from typing import NamedTuple

from scipy.special import betaincinv

from pnjax.experiments.contract import Column, Json, Readout
from pnjax.sweep.statistics.tally import BlockSums, Tally

TAIL = 0.025
# After this many non-zero blocks, the bad block lies halfway (in ratio) from the ceiling to the worst seen.
# Both were chosen for coverage. Every block has some phase error, so many pass before a rare slip shows.
ERROR_CAUTION = 40
PHASE_CAUTION = 100
# Where the phase cannot slip, a block's MSE is at most this many times the worst seen, or the pilots' own.
_OVER_WORST_SEEN, _OVER_PILOTS = 30, 10


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def _quantile(total: float, squares: float, samples: int, probability: float) -> float:
    mean = total / samples
    variance = (squares / samples - mean * mean) / (samples + 1)
    if variance <= 0 or not 0 < mean < 1:
        return min(mean, 1.0)
    concentration = mean * (1 - mean) / variance - 1
    return float(betaincinv(mean * concentration, (1 - mean) * concentration, probability))


def _unseen_block(moments: BlockSums, ceiling: float, caution: int) -> float:
    """How bad the imagined block is, as a share of the ceiling.

    A few failed blocks say little of how large a burst can be, so this moves from the ceiling
    toward the worst block seen only as failures accumulate.
    """
    if moments.nonzero == 0:
        return 1.0
    return min(1.0, moments.peak / ceiling) ** (moments.nonzero / (moments.nonzero + caution))


def mean_share(moments: BlockSums, blocks: int, ceiling: float, caution: int = ERROR_CAUTION) -> Interval:
    """The mean of a quantity that lies between 0 and `ceiling` in each block, as a share of `ceiling`."""
    total, squares = float(moments.total) / ceiling, float(moments.squares) / ceiling**2
    value = float(moments.total) / (ceiling * blocks)
    unseen = _unseen_block(moments, ceiling, caution)
    low = _quantile(total, squares, blocks + 1, TAIL)
    high = _quantile(total + unseen, squares + unseen**2, blocks + 1, 1 - TAIL)
    return Interval(value, min(low, value), max(high, value))


def interval(tally: Tally, column: Column) -> Interval:
    """For a column whose form is "rate" or "angle"."""
    moments = tally[column.counted]
    if column.form == "rate":
        return mean_share(moments, tally.blocks, column.size)
    if moments.nonzero == 0:  # only a receiver that is told the phase never errs at all
        return Interval(0.0, 0.0, 0.0)
    plausible = max(_OVER_WORST_SEEN * moments.peak / column.size, _OVER_PILOTS * column.full)
    worst = min(math.pi**2, plausible) if column.full else math.pi**2
    share = mean_share(moments, tally.blocks, column.size * worst, PHASE_CAUTION)
    return Interval(*(worst * figure for figure in share))


def headline(tally: Tally, readout: Readout) -> Interval:
    return interval(tally, readout.columns[readout.headline])


def with_limits(name: str, estimate: tuple[float, float, float]) -> Json:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))
