"""The gain, the noise level and the white phase floor that make samples likeliest.

The symbols are never decided: each sample is weighed over the whole constellation, under a belief in its
phase. So the results hold at an SNR where most decisions are wrong.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from pnjax.inference.mixture import CHUNK, Beliefs, log_density

LEAST_NOISE_VARIANCE, _MOST_NOISE_VARIANCE = 1e-6, 100.0
_FIRST_NOISE_VARIANCES = 10 ** (-np.arange(-12.0, 48, 4) / 10)
_GAIN_FACTORS = np.exp(np.linspace(-0.12, 0.12, 13))
_SIGNIFICANT_NATS = 5.0


class Levels(NamedTuple):
    gain: float
    noise_variance: float
    """At unit gain."""
    floor: float = 0.0

    def log_likelihood(self, points: np.ndarray, beliefs: Beliefs, shares: np.ndarray | None) -> float:
        """`beliefs` leave out the floor."""
        scaled = Beliefs(beliefs.samples / self.gain, beliefs.pilots, beliefs.variance + self.floor)
        return float(np.sum(log_density(points, scaled, self.noise_variance, shares) - 2 * np.log(self.gain)))


def fit_levels(
    points: np.ndarray, beliefs: Beliefs, start: Levels, shares: np.ndarray | None = None
) -> Levels:
    """A floor that the samples do not show is zero."""
    unit = np.sqrt(start.noise_variance / (1 + start.noise_variance))

    def levels(gain: float, noise: float, floor: float = 0.0) -> Levels:
        noise = np.clip(start.noise_variance * np.exp(noise), LEAST_NOISE_VARIANCE, _MOST_NOISE_VARIANCE)
        # At a low SNR the samples fix the total power, so the gain moves to keep it.
        same_power = np.sqrt((1 + start.noise_variance) / (1 + noise))
        gain = start.gain * np.exp(np.clip(unit * gain, -1, 1)) * same_power
        return Levels(float(gain), float(noise), float(min((unit * floor) ** 2, 1)))

    def cost(parameters: np.ndarray) -> float:
        return -levels(*parameters).log_likelihood(points, beliefs, shares)

    free = 3 if np.isfinite(beliefs.variance).any() else 2
    simplex = np.eye(4, 3, -1) * [0.05, -0.2, 0.15] + np.array([0, 0, np.sqrt(start.floor) / unit])
    options = {"initial_simplex": simplex[: free + 1, :free], "xatol": 0.1, "fatol": 0.1, "maxfev": 150}
    best = optimize.minimize(cost, simplex[0, :free], method="Nelder-Mead", options=options)
    return levels(*best.x[: 3 if cost(best.x[:2]) > best.fun + _SIGNIFICANT_NATS else 2])


def _quantiles(ordered: np.ndarray, count: int) -> Beliefs:
    count = min(len(ordered), count)
    chosen = ordered[((np.arange(count) + 0.5) * len(ordered) / count).astype(int)]
    return Beliefs(chosen, np.zeros(count), np.full(count, np.inf))


def _first_levels(
    radii: np.ndarray, shares: np.ndarray, magnitudes: np.ndarray, noise: float
) -> tuple[float, Levels]:
    """The best of a few gains at one noise level. A wrong gain matters only once the rings stand apart."""
    factors = _GAIN_FACTORS if noise < 0.07 and len(radii) > 1 else np.ones(1)
    gains = factors * np.sqrt(np.mean(magnitudes**2) / (shares @ radii**2 + noise))
    scaled = np.ravel(magnitudes / gains[:, None])
    logs = log_density(radii, Beliefs(scaled, 0 * scaled, scaled + np.inf), noise, shares)
    nats = logs.reshape(len(gains), -1).mean(axis=1) - 2 * np.log(gains)
    return nats.max(), Levels(gains[nats.argmax()], noise)


def fit_magnitudes(
    samples: np.ndarray, points: np.ndarray, shares: np.ndarray | None = None
) -> tuple[Levels, float]:
    """The levels with no phase known, and their log-likelihood ratio against Gaussian noise."""
    magnitudes = np.sort(np.abs(samples).astype(float))
    magnitudes = magnitudes[magnitudes <= 4 * np.quantile(magnitudes, 0.9)]
    radii, rings = np.unique(np.abs(points).round(2 + (len(points) <= 256)), return_inverse=True)
    shares = np.bincount(rings) / len(points) if shares is None else np.bincount(rings, shares)
    few, beliefs = _quantiles(magnitudes, 2 * CHUNK // len(_GAIN_FACTORS)), _quantiles(magnitudes, CHUNK)
    start = max(_first_levels(radii, shares, few.samples, noise) for noise in _FIRST_NOISE_VARIANCES)[1]
    best = fit_levels(radii, beliefs, start, shares)
    nats = best.log_likelihood(radii, beliefs, shares) / len(beliefs.samples)
    return best, float(len(magnitudes) * (nats + 1 + np.log(np.pi * np.mean(beliefs.samples**2))))
