"""The phase as a random walk on a grid: its likeliest increment variance, and its most probable path.

A search of the whole grid needs no starting point, so it copes with any pattern of pilots, or none.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pnjax.inference.phase_grid import Filtered, SectorTable, backward, best_path, forward
from pnjax.recovery.recording import Rows

LONGEST_DWELL = 256
# A wrong pilot or an impulse must not pay for two jumps.
_JUMP_PENALTY, _MOST_NATS_OF_SAMPLE = 16.0, 9.0


class WienerStep(NamedTuple):
    """The walk dwells for `dwell` symbols, then moves by a variance of `spread` squared grid steps."""

    dwell: int
    spread: float

    def transition(self, size: int) -> np.ndarray:
        moves = np.arange(size)[:, None] - np.arange(size) + size * np.arange(-2, 3)[:, None, None]
        weights = np.exp(-(moves**2) / (2 * self.spread)).sum(axis=0)
        return (weights / weights.sum(axis=0) + 1e-12).astype(np.float32)


_SLOW_STEPS = [WienerStep(2**power, 1.0) for power in range(8, -1, -1)]
_WIENER_STEPS = *_SLOW_STEPS, WienerStep(1, 2.0), WienerStep(1, 4.0), WienerStep(1, 12.0)


def _over_dwells(values: np.ndarray, dwell: int) -> np.ndarray:
    return values if dwell == 1 else values.reshape(-1, dwell, *values.shape[1:]).sum(axis=1)


def _scores(table: SectorTable, rows: Rows, dwell: int) -> np.ndarray:
    """Of shape (moves, phases, rows). Without pilots the grid spans just the angle of symmetry."""
    scores = _over_dwells(table.scores(rows.without_pilots().received.T), dwell)
    if rows.pilots.any():
        scores = np.tile(scores, table.symmetry)
        phasors = rows.pilot_phasors(table.noise_variance).T
        sizes = np.abs(phasors)
        phasors = _over_dwells(phasors, dwell)
        log_means = _over_dwells(sizes + np.log(special.i0e(sizes)), dwell)
        turns = np.exp(-1j * table.step * np.arange(scores.shape[2])).astype(np.complex64)
        known = phasors != 0
        scores[known] += (phasors[known][:, None] * turns).real - log_means[known][:, None]
    return np.ascontiguousarray(scores.swapaxes(1, 2))


def _filtered(scores: np.ndarray, wiener_step: WienerStep) -> Filtered:
    peaks = scores.max(axis=1, keepdims=True)
    # The lower limit keeps denormal numbers, which are slow, out of the products.
    likelihoods = np.exp(np.maximum(scores - peaks, -25))
    transition = wiener_step.transition(scores.shape[1])
    filtered = forward(transition, np.asarray, (likelihoods,), np.ones_like(scores[0]))
    return filtered._replace(log_evidence=filtered.log_evidence + peaks.sum(axis=(0, 1), dtype=float))


def best_wiener_step(table: SectorTable, rows: Rows) -> tuple[WienerStep, float]:
    """The likeliest one, and its log-likelihood ratio against phases that are independent and uniform."""
    scores, evidence = _scores(table, rows, 1), {}
    for wiener_step in _WIENER_STEPS:
        by_dwell = _over_dwells(scores, wiener_step.dwell)
        evidence[wiener_step] = float(_filtered(by_dwell, wiener_step).log_evidence.sum())
        # Once it is well past a clear peak, larger variances only cost time.
        if max(evidence.values()) > max(evidence[wiener_step] + 20, 0.05 * rows.received.size):
            break
    return max(evidence.items(), key=lambda item: item[1])


def best_paths(
    table: SectorTable, rows: Rows, wiener_step: WienerStep
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's most probable phase, the slips to expect at each symbol, and its log-likelihood."""
    scores, sector = _scores(table, rows, wiener_step.dwell), table.sector_size
    size = scores.shape[1]
    reach = min(math.ceil(3 * math.sqrt(wiener_step.spread)), size // 2)
    path = best_path(np.arange(-reach, reach + 1, dtype=np.float32) ** 2 / (2 * wiener_step.spread), scores)
    filtered = _filtered(scores, wiener_step)
    posterior = backward(wiener_step.transition(size), filtered, np.asarray)
    # Every slip passes halfway to the next rotation that looks the same, unless a long move jumps over it.
    halfway = (path[:, None] + np.arange(sector // 2, size, sector)[:, None]) % size
    risks = np.take_along_axis(posterior, halfway, 1).sum(axis=1) / posterior.sum(axis=1)
    times = np.arange(len(path) * wiener_step.dwell)
    centres = (np.arange(len(path)) + 0.5) * wiener_step.dwell - 0.5
    phase = table.step * np.stack([np.interp(times, centres, row) for row in path.T])
    risks = np.repeat(risks.T * math.sqrt(wiener_step.spread) / wiener_step.dwell, wiener_step.dwell, axis=1)
    return phase, risks, filtered.log_evidence


def phase_jumps(table: SectorTable, row: Rows, wiener_step: WienerStep) -> list[tuple[int, float]]:
    """The position and the angle of each jump on the best path of a walk that may also jump anywhere."""
    scores = _scores(table, row, 1)
    scores = np.maximum(scores - scores.max(axis=1, keepdims=True), -_MOST_NATS_OF_SAMPLE)
    reach, spread = scores.shape[1] // 2, wiener_step.spread / wiener_step.dwell
    moves = np.abs(np.arange(-reach, reach + 1))
    # A slow walk moves by single steps, which are rare.
    penalties = moves * np.log(2 / spread) if spread < 0.5 else moves**2 / (2 * spread)
    steps = np.diff(best_path(np.minimum(penalties, _JUMP_PENALTY).astype(np.float32), scores)[:, 0])
    jumps = np.flatnonzero(penalties[reach + steps] > _JUMP_PENALTY)
    return [(int(position) + 1, float(table.step * steps[position])) for position in jumps]
