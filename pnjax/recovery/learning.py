"""Learns the gain, the noise level and the oscillator, by turns with the receiver.

The symbols are never decided here: each sample is weighed over the whole constellation, under the belief
in its phase that the other samples give. So the results hold at an SNR where most decisions are wrong.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pnjax.model.constellations import AnyConstellation
from pnjax.model.oscillators import PowerLaw
from pnjax.model.toeplitz import difference_variances
from pnjax.recovery.acquisition import Acquisition, spread_over
from pnjax.recovery.density import Beliefs, log_density
from pnjax.recovery.frequency import WINDOW
from pnjax.recovery.recording import BLOCK_LENGTH, Recording
from pnjax.recovery.refinement import Refined, block_dynamics, refine_blocks
from pnjax.recovery.spectral_fit import fit_wander

_LEAST_NOISE_VARIANCE = 1e-6
_MOST_NOISE_VARIANCE = 100.0
# An oscillator has to have some noise. This much moves the phase by 0.0003 rad over a block.
_LEAST_K2 = 1e-12
_MOST_ROUNDS = 5
_FITTED_ELEMENTS = 2**18
_FEWEST_FITTED = 4096
_SIGNIFICANT_NATS = 5.0
_SETTLED_CHANGE = 0.1


class Learned(NamedTuple):
    recording: Recording
    noise_variance: float
    acf: np.ndarray
    """The oscillator's, over a block."""
    power_law: PowerLaw | None = None
    """The oscillator, unless one was given."""


def beliefs_of(refined: Refined) -> Beliefs:
    return Beliefs(*refined.rows.turned_back(refined.mean), refined.variance)


def _fit_levels(
    points: np.ndarray, beliefs: Beliefs, noise: float, floor: float
) -> tuple[float, float, float]:
    """The likeliest gain, noise variance and white phase floor. The beliefs include the present floor."""
    count = max(_FITTED_ELEMENTS // len(points), _FEWEST_FITTED)
    # An even stride could fall in step with the pilots.
    beliefs = beliefs.at(np.random.default_rng(0).permutation(len(beliefs.samples))[:count])
    wander = np.maximum(beliefs.variance - floor, 0.1 * beliefs.variance)
    unit = np.sqrt(noise / (1 + noise))

    def levels(parameters: np.ndarray) -> tuple[float, float, float]:
        new_noise = np.clip(noise * np.exp(parameters[1]), _LEAST_NOISE_VARIANCE, _MOST_NOISE_VARIANCE)
        # At a low SNR the samples fix the total power, so the gain moves to keep it.
        gain = np.exp(unit * parameters[0]) * np.sqrt((1 + noise) / (1 + new_noise))
        return float(gain), float(new_noise), float(min((unit * parameters[2]) ** 2, 1))

    def cost(parameters: np.ndarray) -> float:
        gain, new_noise, new_floor = levels(parameters)
        tried = Beliefs(beliefs.samples / gain, beliefs.pilots, wander + new_floor)
        return float(np.sum(2 * np.log(gain) - log_density(points, tried, new_noise)))

    start = np.array([0, 0, np.sqrt(floor) / unit])
    simplex = start + np.vstack([np.zeros(3), np.diag([0.05, -0.2, 0.15])])
    options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.1, "maxfev": 150}
    best = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
    gain, noise_found, floor_found = levels(best.x)
    return gain, noise_found, floor_found * (cost(best.x * [1, 1, 0]) > best.fun + _SIGNIFICANT_NATS)


def _phase_errors(points: np.ndarray, beliefs: Beliefs, noise_variance: float) -> np.ndarray | None:
    """What each sample says that its belief's mean is out by: the truth plus white noise, to first order."""
    step = min(0.3 * np.sqrt(noise_variance / 2 + np.median(beliefs.variance)), 0.1)
    below, at, above = (
        log_density(points, beliefs._replace(samples=beliefs.samples * np.exp(-1j * turn)), noise_variance)
        for turn in (-step, 0, step)
    )
    information = np.mean(2 * at - below - above) / step**2
    return (above - below) / (2 * step * information) if information > 0 else None


def _block_starts(probes: np.ndarray, length: int, count: int) -> np.ndarray:
    """Blocks around the probed windows, which overlap by a half at most."""
    starts = np.unique(np.clip(probes - WINDOW // 2, 0, max(length - BLOCK_LENGTH, 0)))
    return spread_over(starts, min(count, -(-length // BLOCK_LENGTH)))


def _spread(acf: np.ndarray, noise_variance: float) -> np.ndarray:
    """The variance of a change in measured phase over a few spans, which is what a receiver feels."""
    spans = np.array([4, 32, 256])
    return difference_variances(acf)[spans - 1] + noise_variance / spans


def learn(
    found: Acquisition,
    track: np.ndarray,
    probes: np.ndarray,
    constellation: AnyConstellation,
    given_acf: np.ndarray | None,
) -> Learned:
    """A given oscillator is kept as it is."""
    recording, noise, points = found.recording, found.noise_variance, np.asarray(constellation.points)
    starts, length = _block_starts(probes, len(recording), len(probes)), min(len(recording), BLOCK_LENGTH)
    floor, k2, k3 = 0.0, found.pace.increment_variance(found.table) / (4 * np.pi**2), 0.0
    model = PowerLaw(k2=k2) if given_acf is None else None
    acf = np.asarray(given_acf if model is None else model.acf(BLOCK_LENGTH))
    for _ in range(_MOST_ROUNDS):
        refined = refine_blocks(recording, track, starts, constellation, block_dynamics(acf, length), noise)
        audible, before = refined.rows.audible(), np.append(_spread(acf, noise), noise)
        beliefs = beliefs_of(refined).at(audible)
        if not audible.any():
            break
        gain, noise, floor = _fit_levels(points, beliefs, noise, 0.0 if model is None else floor)
        recording = replace(recording, gain=recording.gain * gain)
        if model is not None:
            errors = _phase_errors(points, beliefs._replace(samples=beliefs.samples / gain), noise)
            if errors is not None:
                tracks = refined.mean.astype(float)
                tracks[audible] += errors
                k2, k3 = fit_wander(tracks[:, :length])
            model = PowerLaw(floor, k2 if k3 > _LEAST_K2 / BLOCK_LENGTH else max(k2, _LEAST_K2), k3)
            acf = np.asarray(model.acf(BLOCK_LENGTH))
        if np.abs(np.log(np.append(_spread(acf, noise), noise) / before)).max() < _SETTLED_CHANGE:
            break
    return Learned(recording, noise, acf, model)
