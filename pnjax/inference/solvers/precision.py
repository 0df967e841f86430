"""Exact products with the prior's precision C⁻¹ = DᵀR⁻¹D. C itself is never formed or inverted."""

import jax.numpy as jnp
from jax import Array
from scipy.fft import next_fast_len

from pnjax.model.toeplitz import inverse_filters, toeplitz
from pnjax.numerics.arrays import Track, Values, is_traced, matmul, model_matmul, namespace
from pnjax.numerics.node import Node
from pnjax.numerics.preparation import remembered

LONGEST_DENSE_PRODUCT = 512


class DensePrecision(Node):
    inverse: Values
    """R⁻¹."""

    @classmethod
    def of(cls, increment_covariance: Values) -> "DensePrecision":
        xp = namespace(increment_covariance)
        root = xp.linalg.inv(xp.linalg.cholesky(increment_covariance))
        return cls(model_matmul(root.T, root))

    def times(self, phase: Track) -> Track:
        """C⁻¹·phase, the gradient of the prior's energy."""
        weighted = jnp.pad(matmul(self.inverse, jnp.diff(phase, axis=0)), ((1, 1), (0, 0)))
        return weighted[:-1] - weighted[1:]


class FastPrecision(Node):
    """The Gohberg-Semencul formula R⁻¹ = AAᵀ - BBᵀ, whose triangular Toeplitz factors are FFT products."""

    filters: Values
    """The first columns of A and B, of shape (2, K - 1)."""
    spectra: Values
    differenced_spectra: Values
    """With Dᵀ folded in, which keeps float32 accurate when R is nearly singular."""

    @classmethod
    def of(cls, acf: Values) -> "FastPrecision":
        xp, size = namespace(acf), 2 * next_fast_len(len(acf), real=True)
        filters = inverse_filters(acf)
        differenced = xp.diff(xp.pad(filters, ((0, 0), (1, 0))), axis=1)
        return cls(filters, xp.fft.rfft(filters, size), xp.fft.rfft(differenced, size))

    def times(self, phase: Track) -> Track:
        count, size = len(phase) - 1, 2 * (self.spectra.shape[1] - 1)
        increments = jnp.fft.rfft(jnp.diff(phase, axis=0).T, size)
        whitened = jnp.fft.irfft(self.spectra.conj()[:, None] * increments, size)[..., :count]
        parts = self.differenced_spectra[:, None] * jnp.fft.rfft(whitened, size)
        ends = jnp.sum(self.filters[:, None, ::-1] * whitened, axis=-1)
        inner = jnp.fft.irfft(parts[1] - parts[0], size)[:, :count].T
        return jnp.concatenate([inner, (ends[0] - ends[1])[None]])


Precision = DensePrecision | FastPrecision


_fast_precision = remembered(FastPrecision.of, 2)


def prior_precision(acf: Values) -> Precision:
    if len(acf) < LONGEST_DENSE_PRODUCT:
        return DensePrecision.of(toeplitz(acf))
    return FastPrecision.of(acf) if is_traced(acf) else _fast_precision(acf)


def prior_energy(precision: Precision, phase: Track) -> Array:
    """θᵀC⁻¹θ / 2 for each block."""
    return jnp.sum((phase - phase[:1]) * precision.times(phase), axis=0) / 2
