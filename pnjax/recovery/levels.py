"""First values of the gain and the noise level, from the samples' magnitudes, which need no phase."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from pnjax.recovery.recording import Rows

_BINS = 256
_SNRS_DB = np.arange(-12.0, 48, 4)
_GAIN_FACTORS = np.exp(np.linspace(-0.12, 0.12, 13))
# The share of samples that may be impulses or dropouts.
OUTLIER_SHARE = 1e-4
_SIGNIFICANT_ERRORS = 5.0
_SIGNIFICANT_POWER_RATIO = 1.15


class Levels(NamedTuple):
    gain: float
    noise_variance: float  # at unit gain
    evidence: float  # the magnitudes' log-likelihood ratio against Gaussian noise


def _rings(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    radii, counts = np.unique(
        np.abs(points).astype(float).round(2 + (len(points) <= 256)), return_counts=True
    )
    return radii, counts / len(points)


def fit_magnitudes(samples: np.ndarray, points: np.ndarray) -> Levels:
    """Maximum likelihood, for a mixture of Rice distributions with one for each ring of points."""
    magnitudes = np.abs(samples).astype(float)
    magnitudes = magnitudes[magnitudes <= 4 * np.quantile(magnitudes, 0.9)]
    unit = float(np.sqrt(np.mean(magnitudes**2)))
    counts, edges = np.histogram(magnitudes / unit, _BINS, (0, magnitudes.max() / unit))
    centres, counts = (edges[1:] + edges[:-1])[counts > 0] / 2, counts[counts > 0]
    radii, shares = _rings(points)
    least_noise = 2 * edges[1] ** 2

    def levels(parameters: np.ndarray) -> tuple[float, float]:
        """The gain and the noise power. At a factor of 1 they add up to the samples' power."""
        factor, noise_ratio = parameters[0], 10 ** (-np.clip(parameters[1], -20, 60) / 10)
        gain = abs(factor) / np.sqrt(shares @ radii**2 + noise_ratio)
        return gain, gain**2 * noise_ratio + least_noise

    def cost(parameters: np.ndarray) -> float:
        gain, noise = levels(parameters)
        rings = gain * radii[:, None]
        rice = np.exp(-((centres - rings) ** 2) / noise) * special.i0e(2 * centres * rings / noise) / noise
        return -float(counts @ np.log(shares @ rice + OUTLIER_SHARE / 4))

    def tried_at(snr_db: float) -> np.ndarray:
        # A wrong gain matters only once the rings stand apart.
        return _GAIN_FACTORS if snr_db >= 12 and len(radii) > 1 else np.ones(1)

    start = min((np.array([factor, snr]) for snr in _SNRS_DB for factor in tried_at(snr)), key=cost)
    simplex = start + np.array([[0, 0], [0.01, 0], [0, 2]])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.02}
    best = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
    gain, noise = levels(best.x)
    return Levels(float(gain * unit), float(noise / gain**2), float(counts @ centres**2 - best.fun))


def fit_levels(rows: Rows, points: np.ndarray) -> Levels:
    """From the data symbols, or from the pilots where there is little else."""
    present, is_pilot = rows.received != 0, rows.pilots != 0
    data, known = present & ~is_pilot, present & is_pilot
    if data.sum() < min(known.sum(), 64):
        size = float(np.sqrt(np.mean(np.abs(rows.pilots[known]).astype(float) ** 2)))
        return fit_magnitudes(rows.received[known], rows.pilots[known] / size)
    return fit_magnitudes(rows.received[data], points)


def pilot_scale(rows: Rows, noise_variance: float, num_data: int) -> float:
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
