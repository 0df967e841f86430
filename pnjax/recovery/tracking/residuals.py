"""Each sample less its soft symbol, and the modulator's faults that this shows."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.inference.mixture import OUTLIER_SHARE, Beliefs, weigh
from pnjax.inference.near import Samples
from pnjax.learning.levels import LEAST_NOISE_VARIANCE
from pnjax.numerics.arrays import Parts
from pnjax.recovery.conditioning.corrected import Modulator
from pnjax.recovery.source import SymbolSource

# The chance that a guess is wrong, at the least for all but BPSK.
LOST_ERROR_RATE = 0.75
_SAFE_SHARE_OF_CELL = 0.7
_LONGEST_STEP = 3.0
_SIGNIFICANT_NATS = 12.0


class SoftResiduals(NamedTuple):
    log_density: np.ndarray
    errors: np.ndarray
    """The chance that the decision is wrong."""
    residuals: np.ndarray
    """Zero for an outlier, as is the slope."""
    gain_slopes: np.ndarray
    """Of the log density in the logarithm of the gain."""


def _soft_symbol(point: Parts, samples: Samples) -> tuple[Array, ...]:
    """The mean of x·exp(jθ) given that the symbol is x, with a rational stand-in for I₁/I₀."""
    assert samples.concentration is not None
    energy = point[0] ** 2 + point[1] ** 2
    weight = 2 * energy / samples.noise_variance
    real = samples.concentration * point[0] + weight * samples.real
    imag = samples.concentration * point[1] + weight * samples.imag
    size = 0.5 + jnp.sqrt((real**2 + imag**2) / (energy + 1e-12) + 2.25)
    return real / size, imag / size


def soft_residuals(source: SymbolSource, beliefs: Beliefs, noise: float) -> SoftResiduals:
    density, error, real, imag = weigh(_soft_symbol, source.points, source.shares, beliefs, noise)
    with_outliers = np.logaddexp(density, np.log(OUTLIER_SHARE / (4 * np.pi * (1 + noise))))
    ordinary = np.exp(density - with_outliers)
    misses = beliefs.samples - real - 1j * imag
    # An outlier that stays well inside its point's cell is a heavy tail of the noise, and does no harm.
    errors = np.where(np.abs(misses) > _SAFE_SHARE_OF_CELL * source.spacing / 2, 1 - ordinary, 0)
    residuals = ordinary * misses
    slopes = 2 * (residuals * beliefs.samples.conj()).real / noise - 2 * ordinary
    return SoftResiduals(with_outliers, ordinary * error + errors, residuals, slopes)


def step_size(residual_power: float, noise: float) -> float:
    """Newton's step over that of least squares. Wrong decisions hide a part of each fault."""
    return noise / max(residual_power, noise / _LONGEST_STEP)


def refitted(modulator: Modulator, source: SymbolSource, beliefs: Beliefs, noise: float) -> Modulator:
    """The beliefs' samples have had `modulator` undone already."""
    residuals = soft_residuals(source, beliefs, noise).residuals
    power = np.mean(np.abs(residuals) ** 2) + LEAST_NOISE_VARIANCE
    # BPSK is its own image.
    image = np.mean(residuals * beliefs.samples) / (1 + noise) * (source.symmetry > 2)
    correlations = np.array([residuals.mean(), image])
    is_shown = len(residuals) * np.abs(correlations) ** 2 / power > _SIGNIFICANT_NATS
    return Modulator(*map(complex, np.add(modulator, is_shown * step_size(power, noise) * correlations)))
