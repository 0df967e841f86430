"""Acquisition on a few stretches of the capture: its levels, and how fast its phase moves."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pnjax.model.constellations import AnyConstellation
from pnjax.recovery.frequency import WINDOW, window_frequencies
from pnjax.recovery.levels import fit_levels, pilot_scale
from pnjax.recovery.phase_table import PhaseTable, phase_table
from pnjax.recovery.recording import Recording, Rows, in_groups
from pnjax.recovery.trellis import LONGEST_HOLD, Pace, best_pace

_SURVEYED_WINDOWS = 256
_PROBED_WINDOWS = 16
_STRONG_SHARE = 0.75


class Acquisition(NamedTuple):
    recording: Recording
    """With its gain and its pilots' scale."""
    noise_variance: float
    table: PhaseTable
    pace: Pace
    evidence: float
    """The probe's log-likelihood ratio against Gaussian noise."""


def spread_over(items: np.ndarray, count: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)]


def probe_starts(recording: Recording) -> np.ndarray:
    """The starts of windows from all over the capture, passing over those where the signal is off."""
    every = np.arange(0, max(len(recording) - WINDOW // 2, 1), WINDOW)
    for starts in (spread_over(every, _SURVEYED_WINDOWS), np.arange(0, len(recording), WINDOW)):
        powers = np.concatenate([_powers(recording, group) for group in in_groups(starts, 64)])
        if powers.any():
            break
    return spread_over(
        starts[powers >= _STRONG_SHARE * np.quantile(powers[powers > 0], 0.95)], _PROBED_WINDOWS
    )


def _powers(recording: Recording, starts: np.ndarray) -> np.ndarray:
    """The mean power of each window, without its largest samples, which may be impulses."""
    powers = np.abs(recording.rows(starts, WINDOW).received).astype(float) ** 2
    ceiling = 3 * np.quantile(powers, 0.98, axis=1, keepdims=True)
    powers = np.where(ceiling > 0, np.minimum(powers, ceiling), powers)
    return powers.sum(axis=1) / np.minimum(len(recording) - starts, WINDOW)


def _pace_of(table: PhaseTable, rows: Rows, length: int) -> tuple[Pace, float]:
    frequencies = window_frequencies(table, lambda: [rows], bool(rows.pilots.any()))
    rows = rows.turned_back(2 * np.pi * frequencies[:, None] * np.arange(WINDOW))
    used = -(-length // LONGEST_HOLD) * LONGEST_HOLD
    return best_pace(table, Rows(*(part[:, :used] for part in rows)))


def acquire(recording: Recording, starts: np.ndarray, constellation: AnyConstellation) -> Acquisition:
    rows = recording.rows(starts, WINDOW)
    levels = fit_levels(rows, np.asarray(constellation.points))
    recording = replace(recording, gain=levels.gain)
    num_data = int(np.count_nonzero(rows.without_pilots().received))
    scale = pilot_scale(recording.rows(starts, WINDOW), levels.noise_variance, num_data)
    recording = replace(recording, pilot_scale=scale)
    table = phase_table(constellation, levels.noise_variance)
    pace, evidence = _pace_of(table, recording.rows(starts, WINDOW), len(recording))
    return Acquisition(recording, levels.noise_variance, table, pace, levels.evidence + evidence)
