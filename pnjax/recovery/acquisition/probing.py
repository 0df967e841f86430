"""A first look at a few segments of a burst: its levels, and how fast its phase moves."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pnjax.inference.phase_grid import SectorTable
from pnjax.learning.levels import Levels, fit_magnitudes
from pnjax.recovery.acquisition.frequency import WINDOW, window_frequencies
from pnjax.recovery.acquisition.walk import LONGEST_DWELL, WienerStep, best_wiener_step
from pnjax.recovery.recording import Recording, Rows
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import spread_over

# Searching the frequency, the levels and the Wiener step lets pure noise score up to about half of this.
SIGNAL_NATS = 20.0
_PROBED_WINDOWS = 16
_SIGNIFICANT_ERRORS = 5.0
PILOT_POWER_MARGIN = 1.15


class Probed(NamedTuple):
    recording: Recording
    """With its gain and its pilots' scale."""
    source: SymbolSource
    probes: np.ndarray
    rows: Rows
    """The windows that start at `probes`."""
    noise_variance: float
    table: SectorTable
    wiener_step: WienerStep
    evidence: float
    """The rows' log-likelihood ratio against Gaussian noise."""

    @property
    def evidence_rate(self) -> float:
        return self.evidence / int(np.count_nonzero(self.rows.received))


def _pilot_scale(rows: Rows, noise_variance: float, source: SymbolSource) -> float:
    """What brings the pilots to their size in these rows of unit gain: 1, unless that is ruled out.

    Under shaping they may as well be on the scale of the constellation's own points.
    """
    known = (rows.pilots != 0) & (rows.received != 0)
    num_data = np.count_nonzero(rows.without_pilots().received)
    if not known.any():
        return 1.0
    stated, found = (np.abs(values[known]).astype(float) ** 2 for values in (rows.pilots, rows.received))
    power = np.minimum(found, 2 * np.quantile(found, 0.9) + 8 * noise_variance).mean() - noise_variance
    spread = noise_variance * (noise_variance + 2 * max(power, 0))
    error = np.sqrt(spread / known.sum() + (0.2 + spread) / max(int(num_data), 64))
    ratio = max(power, error) / stated.mean()
    usual = min(1, 1 / source.energy, key=lambda nominal: abs(np.log(ratio / nominal)))
    is_certain = abs(power - usual * stated.mean()) > _SIGNIFICANT_ERRORS * error
    is_notable = abs(np.log(ratio / usual)) > np.log(PILOT_POWER_MARGIN)
    return float(np.sqrt(ratio if is_certain and is_notable else usual))


def magnitude_levels(rows: Rows, source: SymbolSource) -> tuple[Levels, float]:
    """From the data symbols, or from the pilots where there is little else."""
    data, known = (rows.received != 0) & (rows.pilots == 0), (rows.received != 0) & (rows.pilots != 0)
    if data.sum() >= min(known.sum(), 64):
        return fit_magnitudes(rows.received[data], source.points, source.shares)
    size = np.sqrt(np.mean(np.abs(rows.pilots[known]).astype(float) ** 2))
    return fit_magnitudes(rows.received[known], rows.pilots[known] / size)


def probe(
    recording: Recording, source: SymbolSource, levels: tuple | None = None, probes: np.ndarray | None = None
) -> Probed:
    """`levels` are as from `magnitude_levels`, with the gain as a factor on the recording's."""
    if probes is None:
        probes = spread_over(np.arange(0, max(len(recording) - WINDOW // 2, 1), WINDOW), _PROBED_WINDOWS)
    recording = replace(recording, pilot_scale=1.0)
    received, pilots = rows = recording.rows(probes, WINDOW)
    (gain, noise, _), evidence = levels or magnitude_levels(rows, source)
    scale = _pilot_scale(Rows(received / gain, pilots), noise, source)
    rows = Rows(received / gain, pilots * scale)
    shares = None if source.shaping is None else source.averaged_over_rotations(source.shares)
    table = SectorTable.of(source.points, noise, shares)
    frequencies = window_frequencies(table, lambda: [rows], bool(pilots.any()))
    rotated = rows.derotated(2 * np.pi * frequencies[:, None] * np.arange(WINDOW))
    used = -(-len(recording) // LONGEST_DWELL) * LONGEST_DWELL
    wiener_step, phase_evidence = best_wiener_step(table, Rows(*(part[:, :used] for part in rotated)))
    recording = replace(recording, gain=recording.gain * gain, pilot_scale=scale)
    return Probed(recording, source, probes, rows, noise, table, wiener_step, evidence + phase_evidence)
