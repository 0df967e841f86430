"""The phase as a random walk on a grid: its likelihood, and its most probable path.

A search of the whole grid needs no starting point, so it copes with any pattern of pilots, or none.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pnjax.recovery.phase_table import PhaseTable
from pnjax.recovery.recording import Rows

LONGEST_HOLD = 256
_LEAST_TRANSITION = 1e-12


class Pace(NamedTuple):
    """The walk holds for `hold` symbols, then moves by a variance of `spread` squared grid steps."""

    hold: int
    spread: float

    def increment_variance(self, table: PhaseTable) -> float:
        return self.spread * table.step**2 / self.hold


class Paths(NamedTuple):
    phase: np.ndarray
    """The most probable path through each row, in radians and unwrapped."""
    risks: np.ndarray
    """Their sum over a stretch is about the number of slips to expect in it."""
    evidence: np.ndarray
    """Each row's log-likelihood."""


_PACES = (*(Pace(2**power, 1.0) for power in range(8, -1, -1)), Pace(1, 2.0), Pace(1, 4.0), Pace(1, 12.0))


def _held(values: np.ndarray, hold: int) -> np.ndarray:
    return values if hold == 1 else values.reshape(-1, hold, *values.shape[1:]).sum(axis=1)


def _scores(table: PhaseTable, rows: Rows, hold: int) -> np.ndarray:
    """Of shape (moves, rows, phases). Without pilots the grid spans just the angle of symmetry."""
    scores = _held(table.data_scores(rows), hold)
    if rows.pilots.any():
        scores = np.tile(scores, table.symmetry)
        phasors = table.pilot_phasors(rows).T
        sizes = np.abs(phasors)
        phasors, log_means = _held(phasors, hold), _held(sizes + np.log(special.i0e(sizes)), hold)
        turns = np.exp(-1j * table.step * np.arange(scores.shape[2])).astype(np.complex64)
        known = phasors != 0
        scores[known] += (phasors[known][:, None] * turns).real - log_means[known][:, None]
    return scores


def _likelihoods(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scaled to a peak of 1 at each move, and the logarithm of each row's whole scale."""
    peaks = scores.max(axis=2, keepdims=True)
    # The lower limit keeps denormal numbers, which are slow, out of the products.
    return np.exp(np.maximum(scores - peaks, -25)), peaks.sum(axis=(0, 2), dtype=float)


def _predictions(likelihoods: np.ndarray, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """The probability of each phase given the earlier moves, and each row's log-likelihood."""
    count, lanes, size = likelihoods.shape
    moves = np.arange(size)[:, None] - np.arange(size)
    transition = sum(np.exp(-((moves + turn * size) ** 2) / (2 * spread)) for turn in range(-2, 3))
    transition = (transition / np.sum(transition, axis=0) + _LEAST_TRANSITION).astype(np.float32)
    predicted = np.full((count + 1, lanes, size), 1 / size, np.float32)
    totals = np.empty((count, lanes, 1), np.float32)
    for now, likelihood in enumerate(likelihoods):
        belief = likelihood * predicted[now]
        belief /= belief.sum(axis=1, keepdims=True, out=totals[now])
        np.matmul(belief, transition, out=predicted[now + 1])
    return predicted[:-1], np.log(totals).sum(axis=(0, 2), dtype=float)


def best_pace(table: PhaseTable, rows: Rows) -> tuple[Pace, float]:
    """The likeliest pace, and its log-likelihood ratio against phases that are independent and uniform."""
    scores, evidence = _scores(table, rows, 1), {}
    for pace in _PACES:
        likelihoods, log_scale = _likelihoods(_held(scores, pace.hold))
        evidence[pace] = float(np.sum(_predictions(likelihoods, pace.spread)[1] + log_scale))
        # Once it is well past a clear peak, faster paces only cost time.
        if (
            evidence[pace] < max(evidence.values()) - 20
            and max(evidence.values()) > 0.05 * rows.received.size
        ):
            break
    return max(evidence.items(), key=lambda item: item[1])


def _viterbi(totals: np.ndarray, spread: float) -> np.ndarray:
    """The most probable path in grid steps, unwrapped, of shape (moves, rows). It overwrites the scores."""
    count, lanes, size = totals.shape
    reach = min(math.ceil(3 * math.sqrt(spread)), size // 2)
    moves = np.arange(-reach, reach + 1)
    prices = (moves**2 / (2 * spread)).astype(np.float32)
    for before, now in itertools.pairwise(totals):
        ring = np.concatenate([before[:, -reach:], before, before[:, :reach]], axis=1)
        best = before.copy()
        for move in range(1, reach + 1):
            sides = (ring[:, reach + shift : reach + shift + size] for shift in (move, -move))
            np.maximum(best, np.maximum(*sides) - prices[reach + move], out=best)
        now += best
    path = np.empty((count, lanes), int)
    path[-1], lane = totals[-1].argmax(axis=1), np.arange(lanes)[:, None]
    for index in range(count - 2, -1, -1):
        sources = totals[index][lane, (path[index + 1][:, None] + moves) % size]
        path[index] = path[index + 1] + moves[(sources - prices).argmax(axis=1)]
    return path


def best_paths(table: PhaseTable, rows: Rows, pace: Pace) -> Paths:
    scores = _scores(table, rows, pace.hold)
    likelihoods, log_scale = _likelihoods(scores)
    path = _viterbi(scores, pace.spread)
    past, evidence = _predictions(likelihoods, pace.spread)
    future = _predictions(likelihoods[::-1], pace.spread)[0][::-1]
    # Every slip passes halfway to the next rotation that looks the same, unless a long move jumps over it.
    posterior, sector = past * future * likelihoods.astype(float), table.sector_size
    halfway = (path[..., None] + np.arange(sector // 2, scores.shape[2], sector)) % scores.shape[2]
    risks = np.take_along_axis(posterior, halfway, 2).sum(axis=2) / posterior.sum(axis=2)
    times, centres = np.arange(len(path) * pace.hold), (np.arange(len(path)) + 0.5) * pace.hold - 0.5
    return Paths(
        table.step * np.stack([np.interp(times, centres, row) for row in path.T]),
        np.repeat(risks.T * math.sqrt(pace.spread) / pace.hold, pace.hold, axis=1),
        evidence + log_scale,
    )
