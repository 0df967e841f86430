"""Learns the levels, the shaping, the modulator and the oscillator, alternating with the receiver."""

from dataclasses import replace

import numpy as np
from jax import Array

from pnjax.inference.mixture import Beliefs, learning_moments, weigh
from pnjax.inference.near import Samples
from pnjax.learning.levels import Levels, fit_levels
from pnjax.learning.likelihood import fit_wander
from pnjax.model.oscillators import Oscillator, PowerLaw
from pnjax.model.toeplitz import difference_variances
from pnjax.numerics.arrays import Parts
from pnjax.recovery.acquisition.first_track import FirstTrack
from pnjax.recovery.acquisition.frequency import WINDOW
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import BLOCK_LENGTH, spread_over
from pnjax.recovery.tracking.refinement import Learned, block_dynamics, refine_blocks
from pnjax.recovery.tracking.residuals import refitted

# An oscillator has to have some noise. This much moves the phase by 0.0003 rad over a block.
_LEAST_K2 = 1e-12
_MOST_ROUNDS = 6
_FITTED_ELEMENTS = 2**18
_FEWEST_FITTED = 4096
_SETTLED_CHANGE = 0.1
_SHAPING_ERRORS = 4.5


def _effective_variances(learned: Learned) -> np.ndarray:
    """Those of a change in the measured phase over a few spans, and that of the noise."""
    spans, noise = np.array([4, 32, 256]), learned.noise_variance
    return np.append(difference_variances(learned.oscillator.acf(256))[spans - 1] + noise / spans, noise)


def _energy(point: Parts, samples: Samples) -> tuple[Array]:
    return (point[0] ** 2 + point[1] ** 2 + 0 * samples.real,)


def _reshaped(source: SymbolSource, beliefs: Beliefs, noise_variance: float) -> SymbolSource:
    """With the shaping that gives the points the mean energy that they have, once the samples are seen."""
    data = beliefs.at(beliefs.pilots == 0)
    if not source.may_learn or len(data.samples) < 64:
        return source
    energies = weigh(_energy, source.points, source.shares, data, noise_variance)[2]
    mean, error = source.energy * energies.mean(), source.energy * energies.std() / np.sqrt(len(energies))
    return source.with_statistic("energy", mean if mean < 1 - _SHAPING_ERRORS * error else 1)


def learn(track: FirstTrack, given: Oscillator | None) -> Learned:
    """A given oscillator is kept as it is."""
    found, length = track.probed, len(track.phase)
    # Blocks around the probed windows, which overlap by a half at most.
    starts = np.unique(np.clip(found.probes - WINDOW // 2, 0, max(length - BLOCK_LENGTH, 0)))
    starts = spread_over(starts, -(-length // BLOCK_LENGTH))
    floor = 0.0
    k2 = found.wiener_step.spread * found.table.step**2 / found.wiener_step.dwell / (4 * np.pi**2)
    k3 = 0.0
    learned = Learned(track, found.recording, found.source, found.noise_variance, given or PowerLaw(k2=k2))
    for _ in range(_MOST_ROUNDS):
        refined = refine_blocks(learned, block_dynamics(learned), starts)
        before = _effective_variances(learned)
        present = refined.rows.received != 0
        beliefs, points, shares = refined.beliefs.at(present), learned.source.points, learned.source.shares
        # An even stride could fall in step with the pilots.
        order = np.random.default_rng(0).permutation(len(beliefs.samples))
        some = beliefs.at(order[: max(_FITTED_ELEMENTS // len(points), _FEWEST_FITTED)])
        some = some._replace(variance=np.maximum(some.variance - floor, 0.1 * some.variance))
        gain, noise, new_floor = fit_levels(points, some, Levels(1.0, learned.noise_variance, floor), shares)
        beliefs = beliefs._replace(samples=beliefs.samples / gain)
        if given is None:
            moments = learning_moments(points, beliefs, noise, shares)
            information = np.mean((1 - moments.variance / beliefs.variance) / beliefs.variance)
            if information > 0:
                # Each sample's pseudo-measurement of its phase: the truth plus white noise, to first order.
                tracks = refined.mean.astype(float)
                tracks[present] += moments.shift / beliefs.variance / information
                k2, k3 = fit_wander(tracks[:, :length])
            floor, k2 = new_floor, k2 if k3 > _LEAST_K2 / BLOCK_LENGTH else max(k2, _LEAST_K2)
        source = _reshaped(learned.source, beliefs, noise)
        growth = source.energy / learned.source.energy
        recording = replace(learned.recording, gain=learned.recording.gain * gain * np.sqrt(growth))
        modulator = refitted(learned.modulator, learned.source, beliefs, noise)
        is_steady = modulator == learned.modulator
        oscillator = given or PowerLaw(floor, k2, k3)
        learned = Learned(track, recording, source, noise / growth, oscillator, modulator)
        if is_steady and np.abs(np.log(_effective_variances(learned) / before)).max() < _SETTLED_CHANGE:
            break
    return learned._replace(is_given=given is not None)
