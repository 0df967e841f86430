"""95 % intervals for the mean of a bounded quantity, with the block as the sample.

Each limit adds one imagined block to the sample: an empty one for the lower limit, a bad one for the
upper. It is then a quantile of the beta distribution that has the mean and variance of the Bayesian
bootstrap of that sample. When blocks are all right or all wrong, this is the Clopper-Pearson interval.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from scipy.special import betaincinv

from pnjax.sweep.statistics.tally import BlockShape, Moments, Tally

TAIL = 0.025
# After this many non-zero blocks, the bad block lies halfway (in ratio) from the ceiling to the worst seen.
# Both were chosen for coverage. Every block has some phase error, so many pass before a rare slip shows.
ERROR_CAUTION = 40
PHASE_CAUTION = 100


class Estimate(NamedTuple):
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


def _unseen_block(moments: Moments, ceiling: float, caution: int) -> float:
    """How bad the imagined block is, as a share of the ceiling.

    A few failed blocks say little of how large a burst can be, so this moves from the ceiling
    toward the worst block seen only as failures accumulate.
    """
    if moments.nonzero == 0:
        return 1.0
    return min(1.0, moments.peak / ceiling) ** (moments.nonzero / (moments.nonzero + caution))


def mean_share(moments: Moments, blocks: int, ceiling: float, caution: int = ERROR_CAUTION) -> Estimate:
    """The mean of a quantity that lies between 0 and `ceiling` in each block, as a share of `ceiling`."""
    total, squares = float(moments.total) / ceiling, float(moments.squares) / ceiling**2
    value = float(moments.total) / (ceiling * blocks)
    unseen = _unseen_block(moments, ceiling, caution)
    low = _quantile(total, squares, blocks + 1, TAIL)
    high = _quantile(total + unseen, squares + unseen**2, blocks + 1, 1 - TAIL)
    return Estimate(value, min(low, value), max(high, value))


def symbol_error_rate(tally: Tally, shape: BlockShape) -> Estimate:
    return mean_share(tally.symbol_errors, tally.blocks, shape.data_symbols)


def bit_error_rate(tally: Tally, shape: BlockShape) -> Estimate:
    return mean_share(tally.bit_errors, tally.blocks, shape.data_bits)


def frame_error_rate(tally: Tally, shape: BlockShape) -> Estimate:
    lost = Fraction(tally.frame_errors)
    return mean_share(Moments(lost, lost, 1.0, tally.frame_errors), tally.blocks, 1)


def coded_bit_error_rate(tally: Tally, shape: BlockShape) -> Estimate:
    return mean_share(tally.message_errors, tally.blocks, shape.message_bits)


def headline(tally: Tally, shape: BlockShape) -> Estimate:
    """The figure that stop rules read: the FER of a coded link, else the SER, or without data the MSE."""
    if shape.message_bits:
        return frame_error_rate(tally, shape)
    return (symbol_error_rate if shape.data_symbols else mean_squared_error)(tally, shape)


def mean_squared_error(tally: Tally, shape: BlockShape) -> Estimate:
    if tally.squared_error.nonzero == 0:  # only a receiver that is told the phase never errs at all
        return Estimate(0.0, 0.0, 0.0)
    share = mean_share(tally.squared_error, tally.blocks, shape.length * math.pi**2, PHASE_CAUTION)
    return Estimate(*(math.pi**2 * figure for figure in share))
