"""The best way to cut a series into halves, quarters and so on, when each piece has a score."""

from collections.abc import Sequence

import numpy as np


def best_pieces(scores: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Which pieces of each level tile the series with the greatest total score.

    Each level's pieces are pairs of the level before. A tie goes to the longer piece.
    """
    best, stays_whole = scores[0], [np.ones(len(scores[0]), bool)]
    for whole in scores[1:]:
        halves = best.reshape(-1, 2).sum(axis=1)
        stays_whole.append(whole >= halves)
        best = np.maximum(whole, halves)
    chosen, is_open = [], np.ones(len(best), bool)
    for stays in reversed(stays_whole):
        chosen.append(is_open & stays)
        is_open = np.repeat(is_open & ~stays, 2)
    return chosen[::-1]
