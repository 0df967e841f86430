"""Plans a point: a short run of its own places each threshold, and tunes the moves, as it descends.

Levels that a replicate chose for itself would bias it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pnjax.rare.moves import Level
from pnjax.rare.sizes import Scales
from pnjax.rare.stage import CHAINS, FRESH_DRAWS, Chains, Means

LOWEST_SER = 1e-18
_MOVES = 48
_MOST_LEVELS = 48
_MOST_TEMPERING_DB = 256.0
# The shares of blocks that fail at the first threshold, and of one level's states that lie under the next.
_FIRST_SHARE, _KEPT_SHARE = 0.1, 0.25

# From a level, the stage's number, its moves and the chains. The means have a row for each replicate.
Advance = Callable[[Level, int, int, Chains], tuple[Chains, Means]]


class LevelPlan(NamedTuple):
    levels: tuple[Level, ...]
    runs: int
    """Of the receiver, to make it."""

    @property
    def reaches_link(self) -> bool:
        return bool(self.levels[-1].next_threshold_db <= 0)


def _first_threshold(advance: Advance, chains: Chains) -> tuple[float, int]:
    """The tempering at which failures are common, by doubling and then bisection, and the runs spent."""
    low, high, runs = 0.0, math.inf, 0
    while high - low > 0.5 and low < _MOST_TEMPERING_DB:
        tempering = (low + high) / 2 if high < math.inf else max(2 * low, 4.0)
        means = advance(Level(tempering, tempering, least_db=tempering), 0, 1, chains)[1]
        low, high = (low, tempering) if np.mean(means.weight[0] > 0) > _FIRST_SHARE else (tempering, high)
        runs += CHAINS
    return min(high, _MOST_TEMPERING_DB), runs


def tune_levels(advance: Advance, chains: Chains, data_symbols: int) -> LevelPlan:
    """Reads the first replicate of `chains` alone, so the plan is the same however many run beside it."""
    threshold, runs = _first_threshold(advance, chains)
    levels, scales, weight = [Level(threshold, threshold)], Scales(), 1 / data_symbols
    while True:
        number, threshold = len(levels) - 1, levels[-1].next_threshold_db
        moves = _MOVES if number else FRESH_DRAWS
        chains, by_replicate = advance(levels[-1], number, moves, chains)
        means, runs = Means(*(mean[0].mean() for mean in by_replicate)), runs + moves * CHAINS
        if threshold <= 0 or weight * means.symbol_errors < LOWEST_SER or len(levels) == _MOST_LEVELS:
            return LevelPlan(tuple(levels), runs)
        weight *= means.weight
        if number:
            scales = scales.tuned(means.gibbs_accepted, means.pcn_accepted)
        temperings = np.asarray(chains.particles.tempering_db, float)[:CHAINS]
        is_last = np.mean(temperings <= 0) > _KEPT_SHARE / 2
        lower = 0.0 if is_last else float(np.quantile(temperings, _KEPT_SHARE))
        levels.append(Level(threshold, lower, threshold - temperings.mean(), scales))
