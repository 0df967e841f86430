"""Acquisition on a few stretches of the capture: its levels, and how fast its phase moves."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pnjax.inference.phase_grid import PhaseTable
from pnjax.learning.levels import fit_magnitudes
from pnjax.model.constellations import AnyConstellation
from pnjax.recovery.acquisition.frequency import WINDOW, window_frequencies
from pnjax.recovery.acquisition.walk import LONGEST_HOLD, Pace, best_pace
from pnjax.recovery.recording import Recording, Rows, in_groups

_SURVEYED_WINDOWS = 256
_PROBED_WINDOWS = 16
_STRONG_SHARE = 0.75
_SIGNIFICANT_ERRORS = 5.0
_SIGNIFICANT_POWER_RATIO = 1.15


class Surveyed(NamedTuple):
    recording: Recording
    """With its gain and its pilots' scale."""
    constellation: AnyConstellation
    probes: np.ndarray
    noise_variance: float
    table: PhaseTable
    pace: Pace
    evidence: float
    """The probe's log-likelihood ratio against Gaussian noise."""


def spread_over(items: np.ndarray, count: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)]


def _probe_starts(recording: Recording) -> np.ndarray:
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


def _pilot_scale(rows: Rows, noise_variance: float, num_data: int) -> float:
    """What brings the pilots to their size in these rows of unit gain: 1, unless that is ruled out."""
    known = (rows.pilots != 0) & (rows.received != 0)
    if not known.any():
        return 1.0
    stated, heard = (np.abs(values[known]).astype(float) ** 2 for values in (rows.pilots, rows.received))
    power = heard.mean() - noise_variance
    spread = noise_variance * (noise_variance + 2 * max(power, 0))
    error = np.sqrt(spread / known.sum() + (0.2 + spread) / max(num_data, 64))
    ratio = max(power, error) / stated.mean()
    is_certain = abs(power - stated.mean()) > _SIGNIFICANT_ERRORS * error
    return float(np.sqrt(ratio)) if is_certain and max(ratio, 1 / ratio) > _SIGNIFICANT_POWER_RATIO else 1.0


def survey(recording: Recording, constellation: AnyConstellation) -> Surveyed:
    probes, points = _probe_starts(recording), np.asarray(constellation.points)
    received, pilots = recording.rows(probes, WINDOW)
    data, known = (received != 0) & (pilots == 0), (received != 0) & (pilots != 0)
    if data.sum() >= min(known.sum(), 64):
        (gain, noise, _), evidence = fit_magnitudes(received[data], points)
    else:
        size = np.sqrt(np.mean(np.abs(pilots[known]).astype(float) ** 2))
        (gain, noise, _), evidence = fit_magnitudes(received[known], pilots[known] / size)
    scale = _pilot_scale(Rows(received / gain, pilots), noise, data.sum())
    rows, table = Rows(received / gain, pilots * scale), PhaseTable.of(points, noise)
    frequencies = window_frequencies(table, lambda: [rows], bool(pilots.any()))
    rows = rows.turned_back(2 * np.pi * frequencies[:, None] * np.arange(WINDOW))
    used = -(-len(recording) // LONGEST_HOLD) * LONGEST_HOLD
    pace, phase_evidence = best_pace(table, Rows(*(part[:, :used] for part in rows)))
    recording = replace(recording, gain=recording.gain * gain, pilot_scale=recording.pilot_scale * scale)
    return Surveyed(recording, constellation, probes, noise, table, pace, evidence + phase_evidence)
