"""Decision-directed correction of the faults that are left: DC, drifting level, distortion, gaps, jumps."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pnjax.learning.levels import LEAST_NOISE_VARIANCE
from pnjax.recovery.acquisition.probing import Probed, probe
from pnjax.recovery.conditioning.corrected import Corrected, Trend, image_phasors
from pnjax.recovery.conditioning.equaliser import Equaliser
from pnjax.recovery.conditioning.trend import fit_trend
from pnjax.recovery.recording import Recording
from pnjax.recovery.tracking.jumps import find_jumps
from pnjax.recovery.tracking.residuals import step_size
from pnjax.recovery.tracking.streaming import Streamed


def _drifts(streamed: Streamed) -> tuple[np.ndarray, np.ndarray]:
    """For each span, the DC that is left and the logarithm of the level, at unit gain."""
    tally, totals, noise = streamed.tally, streamed.totals, streamed.learned.noise_variance
    count, present = streamed.num_present, np.maximum(tally.present, 1)
    residual_power = totals.squared_residual / count + LEAST_NOISE_VARIANCE
    step = step_size(residual_power, noise)
    offset = step * fit_trend(tally.residual / present, tally.present / residual_power)
    information = max(totals.squared_gain_slope / count, 1e-3 / noise)
    level = fit_trend(tally.gain_slope / present / information, tally.present * information / 2)
    return offset * (tally.present > 0), np.clip(level, -0.5, 0.5) * (tally.present > 0)


def _without_drifts(samples: Corrected, offset: np.ndarray, level: np.ndarray) -> Corrected:
    """`offset` was seen behind the other corrections, and is taken out ahead of them."""
    old_offset = 0 if samples.offset is None else samples.offset.values
    old_level = 1 if samples.level is None else samples.level.values
    if offset.any():
        offset = offset * old_level / samples.taps.sum()
        offset = old_offset + (offset.conj() if samples.inverted else offset)
        samples = replace(samples, offset=Trend(offset.astype(np.complex64)))
    if level.any():
        samples = replace(samples, level=Trend((old_level * np.exp(level)).astype(np.float32)))
    return samples


def _equalisers(streamed: Streamed, samples: Corrected) -> Iterator[Equaliser]:
    """One for a receiver's I and Q, and one for a transmitter's, which rotate with the carrier."""
    recording, phase, where = streamed.learned.recording, streamed.outputs.phase, streamed.examined.segments
    is_wide = streamed.learned.source.symmetry > 2  # BPSK is its own image
    carrier = image_phasors(len(phase), lambda positions: phase[positions] + recording.known_phase(positions))
    if not samples.follows_carrier:
        yield Equaliser(samples, where, is_wide)
    if samples.follows_carrier or (is_wide and not samples.image_taps.any()):
        # This track may be another rotation of the one that the taps were set on.
        pairs = ((carrier[x], samples.mirrored(np.ones(x.stop - x.start), x.start)) for x in where)
        taps = samples.image_taps * np.sign(sum(np.vdot(*pair) for pair in pairs))
        moved = replace(samples, image_taps=taps, image_phasors=carrier, follows_carrier=True)
        yield Equaliser(moved, where, is_wide)


def _kept(recording: Recording, samples: Corrected) -> Recording:
    """With those taps, and a copy of any carrier that they follow, since the next pass overwrites it."""
    if not samples.image_taps.any():
        return recording.corrected(taps=samples.taps)
    phasors = np.asarray(samples.image_phasors) if samples.follows_carrier else samples.image_phasors
    return replace(recording, samples=replace(samples, image_phasors=phasors))


def restarted(streamed: Streamed, recording: Recording, adapt: Callable[..., Corrected]) -> Probed | None:
    """With the likeliest equaliser in which `adapt`, starting afresh, finds an image."""
    tried = map(adapt, _equalisers(streamed, recording.samples.unequalised()))
    found = (probe(_kept(recording, x), streamed.probed.source) for x in tried if x.image_taps.any())
    return max(found, key=lambda each: each.evidence, default=None)


def improved_corrections(streamed: Streamed) -> tuple[Recording, float]:
    """The recording with better corrections, and the share of the noise that they may save."""
    recording, noise = streamed.learned.recording, streamed.learned.noise_variance
    # A gap holds any carrier leak too, or whatever was taken for one.
    idle = recording.idle_runs(streamed.learned.source, noise + abs(streamed.learned.modulator.leak) ** 2)
    offset, level = _drifts(streamed)
    newly_idle = abs(np.diff(idle)[::2].sum() - np.diff(recording.samples.idle)[::2].sum()) / len(recording)
    saved = float(np.mean(np.abs(offset) ** 2) + np.var(level) + newly_idle) / noise
    if recording.may_equalise:
        errors = recording.gain * streamed.examined.residuals
        size = partial(step_size, noise=noise * recording.gain**2)
        steps = (equaliser.stepped(errors, size) for equaliser in _equalisers(streamed, recording.samples))
        samples, share = max(steps, key=lambda step: step[1])
        recording, saved = _kept(recording, samples), saved + share
    samples = _without_drifts(replace(recording.samples, idle=idle), recording.gain * offset, level)
    jumps = find_jumps(streamed)
    return replace(recording, samples=samples, jumps=jumps), saved + (jumps != recording.jumps)
