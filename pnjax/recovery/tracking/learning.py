"""Learns the gain, the noise level and the oscillator, by turns with the receiver."""

from dataclasses import replace

import numpy as np

from pnjax.inference.mixture import learning_moments
from pnjax.learning.levels import Levels, fit_levels
from pnjax.learning.likelihood import fit_wander
from pnjax.model.oscillators import Oscillator, PowerLaw
from pnjax.model.toeplitz import difference_variances
from pnjax.recovery.acquisition.first_track import FirstTrack
from pnjax.recovery.acquisition.frequency import WINDOW
from pnjax.recovery.acquisition.survey import spread_over
from pnjax.recovery.recording import BLOCK_LENGTH
from pnjax.recovery.tracking.refinement import Learned, block_dynamics, refine_blocks

# An oscillator has to have some noise. This much moves the phase by 0.0003 rad over a block.
_LEAST_K2 = 1e-12
_MOST_ROUNDS = 5
_FITTED_ELEMENTS = 2**18
_FEWEST_FITTED = 4096
_SETTLED_CHANGE = 0.1


def _felt(learned: Learned) -> np.ndarray:
    """What a receiver feels: the noise, and the variance of a change in measured phase over a few spans."""
    spans, noise = np.array([4, 32, 256]), learned.noise_variance
    return np.append(difference_variances(learned.oscillator.acf(256))[spans - 1] + noise / spans, noise)


def learn(track: FirstTrack, given: Oscillator | None) -> Learned:
    """A given oscillator is kept as it is."""
    found, length = track.surveyed, len(track.phase)
    points = np.asarray(found.constellation.points)
    # Blocks around the probed windows, which overlap by a half at most.
    starts = np.unique(np.clip(found.probes - WINDOW // 2, 0, max(length - BLOCK_LENGTH, 0)))
    starts = spread_over(starts, -(-length // BLOCK_LENGTH))
    floor, k2, k3 = 0.0, found.pace.spread * found.table.step**2 / found.pace.hold / (4 * np.pi**2), 0.0
    learned = Learned(track, found.recording, found.noise_variance, given or PowerLaw(k2=k2))
    for _ in range(_MOST_ROUNDS):
        refined, before = refine_blocks(learned, block_dynamics(learned), starts), _felt(learned)
        audible = refined.rows.audible()
        if not audible.any():
            break
        beliefs = refined.beliefs.at(audible)
        # An even stride could fall in step with the pilots.
        order = np.random.default_rng(0).permutation(len(beliefs.samples))
        some = beliefs.at(order[: max(_FITTED_ELEMENTS // len(points), _FEWEST_FITTED)])
        some = some._replace(variance=np.maximum(some.variance - floor, 0.1 * some.variance))
        gain, noise, new_floor = fit_levels(points, some, Levels(1.0, learned.noise_variance, floor))
        recording = replace(learned.recording, gain=learned.recording.gain * gain)
        if given is None:
            moments = learning_moments(points, beliefs._replace(samples=beliefs.samples / gain), noise)
            information = np.mean((1 - moments.variance / beliefs.variance) / beliefs.variance)
            if information > 0:
                # Each sample's own word on its phase: the truth plus white noise, to first order.
                tracks = refined.mean.astype(float)
                tracks[audible] += moments.shift / beliefs.variance / information
                k2, k3 = fit_wander(tracks[:, :length])
            floor, k2 = new_floor, k2 if k3 > _LEAST_K2 / BLOCK_LENGTH else max(k2, _LEAST_K2)
        learned = Learned(track, recording, noise, given or PowerLaw(floor, k2, k3))
        if np.abs(np.log(_felt(learned) / before)).max() < _SETTLED_CHANGE:
            break
    return learned
