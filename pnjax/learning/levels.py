"""The gain, the noise level and the white phase floor that make samples likeliest.

The symbols are never decided: each sample is weighed over the whole constellation, under a belief in its
phase. So the results hold at an SNR where most decisions are wrong.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from pnjax.inference.mixture import CHUNK, Beliefs, log_density

_NOISE_VARIANCES = 1e-6, 100.0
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
        noise = float(np.clip(start.noise_variance * np.exp(noise), *_NOISE_VARIANCES))
        # At a low SNR the samples fix the total power, so the gain moves to keep it.
        gain = start.gain * np.exp(unit * gain) * np.sqrt((1 + start.noise_variance) / (1 + noise))
        return Levels(float(gain), noise, float(min((unit * floor) ** 2, 1)))

    def cost(parameters: np.ndarray) -> float:
        return -levels(*parameters).log_likelihood(points, beliefs, shares)

    free = 3 if np.isfinite(beliefs.variance).any() else 2
    simplex = np.eye(4, 3, -1) * [0.05, -0.2, 0.15] + np.array([0, 0, np.sqrt(start.floor) / unit])
    options = {"initial_simplex": simplex[: free + 1, :free], "xatol": 0.1, "fatol": 0.1, "maxfev": 150}
    best = optimize.minimize(cost, simplex[0, :free], method="Nelder-Mead", options=options)
    return levels(*best.x[: 3 if cost(best.x[:2]) > best.fun + _SIGNIFICANT_NATS else 2])


def fit_magnitudes(samples: np.ndarray, points: np.ndarray) -> tuple[Levels, float]:
    """The levels with no phase known, and their log-likelihood ratio against Gaussian noise."""
    magnitudes = np.sort(np.abs(samples).astype(float))
    magnitudes = magnitudes[magnitudes <= 4 * np.quantile(magnitudes, 0.9)]
    count = min(len(magnitudes), CHUNK)
    quantiles = magnitudes[((np.arange(count) + 0.5) * len(magnitudes) / count).astype(int)]
    power = np.mean(quantiles**2)
    beliefs = Beliefs(quantiles, np.zeros(count), np.full(count, np.inf))
    radii, sizes = np.unique(np.abs(points).round(2 + (len(points) <= 256)), return_counts=True)
    shares = sizes / len(points)
    starts = [
        Levels(factor * np.sqrt(power / (shares @ radii**2 + noise)), noise)
        for noise in _FIRST_NOISE_VARIANCES
        # A wrong gain matters only once the rings stand apart.
        for factor in (_GAIN_FACTORS if noise < 0.07 and len(radii) > 1 else [1])
    ]
    start = max(starts, key=lambda levels: levels.log_likelihood(radii, beliefs, shares))
    best = fit_levels(radii, beliefs, start, shares)
    nats = best.log_likelihood(radii, beliefs, shares) / count + np.log(np.pi * power) + 1
    return best, float(nats * len(magnitudes))
