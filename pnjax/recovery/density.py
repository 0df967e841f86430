"""The probability density of samples under a von Mises belief in their phase."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import i0e, logsumexp

from pnjax.numerics.arrays import magnitude
from pnjax.recovery.levels import OUTLIER_SHARE

_ELEMENTS_AT_ONCE = 2**17
_GREATEST_CONCENTRATION = 1e9


class Beliefs(NamedTuple):
    """Samples turned back by the mean of their beliefs. All three are vectors."""

    samples: np.ndarray
    pilots: np.ndarray
    variance: np.ndarray

    def at(self, index: np.ndarray | slice) -> "Beliefs":
        return Beliefs(*(part[index] for part in self))


@jax.jit
def _log_density(points: Array, samples: Array, pilots: Array, kappa: Array, noise_variance: Array) -> Array:
    real, imag = (
        jnp.where(pilots != 0, part(pilots)[None], part(points)[:, None]) for part in (jnp.real, jnp.imag)
    )
    y_real, y_imag = samples.real[None], samples.imag[None]
    radius, own_radius = magnitude(real, imag), magnitude(y_real, y_imag)
    scale, kappa = 1 / noise_variance, kappa[None]
    along, across = 2 * scale * (y_real * real + y_imag * imag), 2 * scale * (y_imag * real - y_real * imag)
    combined = magnitude(kappa + along, across)
    # A blend of the radial and the full distance, in which nothing large cancels.
    certainty = 2 * kappa / (combined + kappa + 2 * scale * radius * own_radius + 1e-15)
    distance = (1 - certainty) * (own_radius - radius) ** 2 + certainty * (
        (y_real - real) ** 2 + (y_imag - imag) ** 2
    )
    mixed = logsumexp(-scale * distance, axis=0, b=i0e(combined))
    return mixed - jnp.log(i0e(kappa[0]) * noise_variance * (np.pi * len(points)))


def log_density(points: np.ndarray, beliefs: Beliefs, noise_variance: float) -> np.ndarray:
    """Of each sample, at unit gain. An infinite variance means a uniform phase."""
    size = max(_ELEMENTS_AT_ONCE // len(points), 256)
    count = len(beliefs.samples)
    kappa = np.minimum(1 / beliefs.variance, _GREATEST_CONCENTRATION).astype(np.float32)
    columns = beliefs.samples.astype(np.complex64), beliefs.pilots.astype(np.complex64), kappa
    chunks = zip(*(np.pad(column, (0, -count % size)).reshape(-1, size) for column in columns), strict=True)
    parts = [
        _log_density(points.astype(np.complex64), *chunk, np.float32(noise_variance)) for chunk in chunks
    ]
    densities = np.concatenate([np.empty(0), *parts])[:count]
    return np.logaddexp(densities, np.log(OUTLIER_SHARE / (4 * np.pi)))


def phase_evidence(points: np.ndarray, beliefs: Beliefs, noise_variance: float) -> np.ndarray:
    """How much better, in nats, each sample is foretold by its belief than by a uniform phase."""
    unknown = beliefs._replace(variance=np.full_like(beliefs.variance, np.inf))
    return log_density(points, beliefs, noise_variance) - log_density(points, unknown, noise_variance)
