"""The best sequence of states on a circle, when every change of state has a price."""

from collections.abc import Iterable

import numpy as np


def best_states(
    scores: Iterable[np.ndarray], prices: np.ndarray, prior: np.ndarray | float = 0.0
) -> np.ndarray:
    """One state for each array of log-likelihoods. `prices[d]` is the cost of moving d states on.

    Changes start from the leading state only, so that memory does not grow with steps times states.
    """
    totals = np.zeros(len(prices)) + prior
    entered = np.zeros(len(prices), int)
    leaders: list[tuple[int, int]] = []  # after each step: the leading state, and when it was entered
    for now, score in enumerate(scores):
        if leaders:
            leader = leaders[-1][0]
            after_change = totals[leader] - np.roll(prices, leader)
            entered[after_change > totals] = now
            totals = np.maximum(totals, after_change)
        totals += score
        leader = int(totals.argmax())
        leaders.append((leader, int(entered[leader])))
    states = np.empty(len(leaders), int)
    stop = len(leaders)
    while stop:
        state, start = leaders[stop - 1]
        states[start:stop], stop = state, start
    return states
