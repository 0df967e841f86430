"""The best sequence of states on a circle, when every change of state has a penalty."""

from array import array
from collections.abc import Iterable

import numpy as np


def best_states(scores: Iterable, penalties: np.ndarray, prior: np.ndarray | float = 0.0) -> np.ndarray:
    """One state for each array of log-likelihoods. `penalties[d]` is the cost of moving d states on.

    Changes start from the leading state only, so that memory does not grow with steps times states.
    """
    totals = np.zeros(len(penalties)) + prior
    entered, twice = np.zeros(len(penalties), int), np.tile(penalties, 2)
    leaders, since = array("i"), array("i")  # after each step: the leading state, and when it was entered
    for now, score in enumerate(scores):
        if leaders:
            leader = leaders[-1]
            after_change = totals[leader] - twice[len(penalties) - leader : 2 * len(penalties) - leader]
            entered[after_change > totals] = now
            totals = np.maximum(totals, after_change)
        totals += score
        leader = int(totals.argmax())
        leaders.append(leader)
        since.append(entered[leader])
    states = np.empty(len(leaders), int)
    stop = len(leaders)
    while stop:
        state, start = leaders[stop - 1], since[stop - 1]
        states[start:stop], stop = state, start
    return states
