"""The carrier frequency offset (CFO) in each window of a capture, from the tones in its data and its pilots.

The data's tone is that of the M-th power estimator, with a weight for each radius as in Viterbi and Viterbi
(1983). It gives the frequency up to a multiple of 1/M cycles a symbol, and pilots at a spacing of d up to a
multiple of 1/d. What both leave open is settled in favour of the smallest offset.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import fft

from pnjax.inference.phase_grid import SectorTable
from pnjax.recovery.recording import Rows
from pnjax.recovery.switching import best_states

WINDOW = 1024
_BINS = 4 * WINDOW
# Runs of symbols over which the phase may hold still. Each window is judged by the one that suits it best.
_COHERENT_RUNS = (16, 64, 256, 1024)
_CHANGE_PENALTY = 12.0
_ALIAS_CHANGE_PENALTY = 50.0
_USUAL_OFFSET = 3e-3


def _log_prior(frequencies: np.ndarray) -> np.ndarray:
    return -1.5 * np.log1p(np.abs(frequencies) / _USUAL_OFFSET)


def _tone_scores(tones: np.ndarray) -> np.ndarray:
    """The log-likelihood ratio for a tone in each bin, where sample k has a mean of size |tones[k]|²."""
    best = np.zeros((len(tones), _BINS), np.float32)
    for run in _COHERENT_RUNS:
        runs = tones.reshape(len(tones), -1, run)
        strength = np.sum(np.abs(runs) ** 2, axis=2, keepdims=True)
        power = np.sum(np.abs(fft.fft(runs, 2 * run)) ** 2 / (1 + strength), axis=1)
        best = np.maximum(best, fft.hfft(fft.ihfft(power)[:, :run], _BINS) - np.log1p(strength).sum(axis=1))
    return best


def _pilot_tones(rows: Rows, noise_variance: float) -> np.ndarray:
    phasors = rows.pilot_phasors(noise_variance)
    return phasors / (0.5 + np.sqrt(np.abs(phasors) ** 2 + 2.25))  # of size I₁/I₀, nearly


def pilot_tone_nats(rows: Rows, noise_variance: float) -> float:
    """How well the pilots agree with a steady frequency in each window."""
    return float(_tone_scores(_pilot_tones(rows, noise_variance)).max(axis=1).sum())


def _pilot_scores(table: SectorTable, rows: Rows) -> Iterator[np.ndarray]:
    """For each window, an array of shape (aliases, bins) that covers the whole circle."""
    tones = _pilot_tones(rows, table.noise_variance)
    frequencies = np.arange(table.symmetry * _BINS).reshape(-1, _BINS) / (table.symmetry * _BINS)
    known_spacing, bins = 0, np.zeros(frequencies.shape, int)
    for scores, pilots in zip(_tone_scores(tones), rows.pilots, strict=True):
        spacing = max(int(np.gcd.reduce(np.diff(np.flatnonzero(pilots)))), 1)
        if spacing != known_spacing:
            # Aliases read the same bin, or the rounding of their frequencies would choose among them.
            folded = frequencies - np.rint(frequencies * spacing) / spacing
            known_spacing, bins = spacing, np.rint(folded * _BINS).astype(int) % _BINS
        yield scores[bins]


def _mth_power_scores(table: SectorTable, groups: Iterable[Rows]) -> Iterator[np.ndarray]:
    """From each sample's M-th power, weighted by how much its radius lets it tell."""
    weights = fft.fft(np.exp(table.log_ratios), norm="forward")[:, 1]
    for rows in groups:
        data = rows.without_pilots().received
        angles = table.symmetry * np.angle(data)
        scores = _tone_scores(weights[table.radius_index(data)] * (np.cos(angles) + 1j * np.sin(angles)))
        if rows.pilots.any():
            scores += [aliases.max(axis=0) for aliases in _pilot_scores(table, rows)]
        yield from scores


def window_frequencies(table: SectorTable, windows: Callable[[], Iterable], has_pilots: bool) -> np.ndarray:
    """In cycles a symbol. `windows()` gives the capture in order, as groups of rows of `WINDOW` symbols."""
    symmetry = table.symmetry
    prior = _log_prior(fft.fftfreq(_BINS) / symmetry)
    bins = best_states(_mth_power_scores(table, windows()), _CHANGE_PENALTY - prior, prior)
    bins = np.unwrap((bins + _BINS // 2) % _BINS - _BINS // 2, period=_BINS)
    if has_pilots and symmetry > 1:
        every_alias = bins[:, None] + _BINS * np.arange(symmetry)
        circles = (scores.reshape(-1) for rows in windows() for scores in _pilot_scores(table, rows))
        scores = (circle[own % len(circle)] for circle, own in zip(circles, every_alias, strict=True))
        first = every_alias[0] / (symmetry * _BINS)
        penalties = np.full(symmetry, _ALIAS_CHANGE_PENALTY)
        bins = bins + _BINS * best_states(scores, penalties, _log_prior(first - np.rint(first)))
    frequencies = bins / (symmetry * _BINS)
    return np.unwrap(frequencies - np.rint(frequencies), period=1)
