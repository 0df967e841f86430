"""What the received symbols show of faults that are left: DC, a drifting level, distortion, phase jumps."""

from dataclasses import replace

import numpy as np

from pnjax.learning.levels import LEAST_NOISE_VARIANCE
from pnjax.recovery.conditioning.corrected import Corrected, Curve
from pnjax.recovery.conditioning.equaliser import stepped, tap_inputs
from pnjax.recovery.conditioning.trend import fit_trend
from pnjax.recovery.recording import Recording
from pnjax.recovery.tracking.jumps import find_jumps
from pnjax.recovery.tracking.residuals import step_size
from pnjax.recovery.tracking.streaming import Streamed


def _drifts(streamed: Streamed) -> tuple[np.ndarray, np.ndarray]:
    """For each span, the DC that is left and the logarithm of the level, at unit gain."""
    tally, totals, noise = streamed.tally, streamed.totals, streamed.learned.noise_variance
    count, heard = max(tally.heard.sum(dtype=float), 1), np.maximum(tally.heard, 1)
    residual_power = totals.squared_residual / count + LEAST_NOISE_VARIANCE
    step = step_size(residual_power, noise)
    offset = step * fit_trend(tally.residual / heard, tally.heard / residual_power)
    information = max(totals.squared_gain_slope / count, 1e-3 / noise)
    level = fit_trend(tally.gain_slope / heard / information, tally.heard * information / 2)
    return offset * (tally.heard > 0), np.clip(level, -0.5, 0.5) * (tally.heard > 0)


def _without_drifts(samples: Corrected, offset: np.ndarray, level: np.ndarray) -> Corrected:
    """`offset` was seen behind the other corrections, and is taken out ahead of them."""
    old_offset = 0 if samples.offset is None else samples.offset.values
    old_level = 1 if samples.level is None else samples.level.values
    if offset.any():
        offset = offset * old_level / samples.taps.sum()
        offset = old_offset + (offset.conj() if samples.inverted else offset)
        samples = replace(samples, offset=Curve(offset.astype(np.complex64)))
    if level.any():
        samples = replace(samples, level=Curve((old_level * np.exp(level)).astype(np.float32)))
    return samples


def mend(streamed: Streamed) -> tuple[Recording, float]:
    """The recording with better corrections, and the share of the noise that they may save."""
    recording, noise = streamed.learned.recording, streamed.learned.noise_variance
    offset, level = _drifts(streamed)
    samples = _without_drifts(recording.samples, recording.gain * offset, level)
    saved = float(np.mean(np.abs(offset) ** 2) + np.var(level)) / noise
    if recording.may_equalise:
        residuals = streamed.examined.residuals
        inputs = tap_inputs(recording.samples, streamed.examined.stretches) / recording.gain
        taps, share = stepped(samples.taps, inputs, residuals, lambda power: step_size(power, noise))
        samples = replace(samples, taps=taps)
        saved += share * step_size(np.mean(np.abs(residuals) ** 2), noise)
    jumps = find_jumps(streamed)
    return replace(recording, samples=samples, jumps=jumps), saved + (jumps != recording.jumps)
