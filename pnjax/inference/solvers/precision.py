"""Exact products with the prior's precision C⁻¹ = DᵀR⁻¹D. C itself is never formed or inverted."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.sparse.linalg import cg as traced_cg
from scipy.fft import next_fast_len

from pnjax.errors import InputError
from pnjax.model.toeplitz import toeplitz
from pnjax.numerics.arrays import Track, Values, is_traced, matmul, model_matmul, namespace
from pnjax.numerics.node import Node

LONGEST_DENSE_PRODUCT = 512
_MAX_PREDICTOR_STEPS = 2000


class DensePrecision(Node):
    inverse: Values
    """R⁻¹."""

    @classmethod
    def of(cls, increment_covariance: Values) -> "DensePrecision":
        xp = namespace(increment_covariance)
        root = xp.linalg.inv(xp.linalg.cholesky(increment_covariance))
        return cls(model_matmul(root.T, root))

    def force(self, phase: Track) -> Track:
        """C⁻¹·phase: how hard the prior pulls back on each position."""
        tension = jnp.pad(matmul(self.inverse, jnp.diff(phase, axis=0)), ((1, 1), (0, 0)))
        return tension[:-1] - tension[1:]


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
        column = _first_inverse_column(acf / acf[0])
        filters = xp.stack([column, xp.pad(column[:0:-1], (1, 0))]) / xp.sqrt(column[0] * acf[0])
        differenced = xp.diff(xp.pad(filters, ((0, 0), (1, 0))), axis=1)
        return cls(filters, xp.fft.rfft(filters, size), xp.fft.rfft(differenced, size))

    def force(self, phase: Track) -> Track:
        count, size = len(phase) - 1, 2 * (self.spectra.shape[1] - 1)
        increments = jnp.fft.rfft(jnp.diff(phase, axis=0).T, size)
        whitened = jnp.fft.irfft(self.spectra.conj()[:, None] * increments, size)[..., :count]
        parts = self.differenced_spectra[:, None] * jnp.fft.rfft(whitened, size)
        ends = jnp.sum(self.filters[:, None, ::-1] * whitened, axis=-1)
        inner = jnp.fft.irfft(parts[1] - parts[0], size)[:, :count].T
        return jnp.concatenate([inner, (ends[0] - ends[1])[None]])


Precision = DensePrecision | FastPrecision


def prior_precision(acf: Values) -> Precision:
    return DensePrecision.of(toeplitz(acf)) if len(acf) < LONGEST_DENSE_PRODUCT else FastPrecision.of(acf)


def _first_inverse_column(acf: Values) -> Values:
    """R⁻¹e₁, by conjugate gradients under a circulant preconditioner, in O(K log K)."""
    xp, count = namespace(acf), len(acf)
    size = 2 * next_fast_len(count, real=True)

    def spectrum(lags: Values) -> Values:
        return 2 * xp.fft.rfft(lags, size).real - lags[0]

    def circulant(eigenvalues: Values) -> Callable[[Values], Values]:
        return lambda vector: xp.fft.irfft(eigenvalues * xp.fft.rfft(vector, size), size)[:count]

    # Parzen's taper keeps the spectrum positive, with little leakage into the dip that a floor has at 0 Hz.
    x = np.arange(count) / count
    smoothed = spectrum(acf * np.where(x < 0.5, 1 - 6 * x**2 * (1 - x), 2 * (1 - x) ** 3))
    rough_inverse = 1 / xp.maximum(smoothed, 10 * np.finfo(acf.dtype).eps)
    multiply, unit = circulant(spectrum(acf)), xp.asarray(np.arange(count) == 0, acf.dtype)
    if is_traced(acf):
        precondition = circulant(lax.stop_gradient(rough_inverse))
        tolerance = 10 * float(np.finfo(acf.dtype).eps)
        return traced_cg(multiply, unit, M=precondition, tol=tolerance, maxiter=_MAX_PREDICTOR_STEPS)[0]

    from scipy.sparse.linalg import LinearOperator, cg  # slow to import, and only for long blocks

    matrix, inverse = (
        LinearOperator((count, count), f, dtype=float) for f in (multiply, circulant(rough_inverse))
    )
    column, unfinished = cg(matrix, unit, M=inverse, rtol=1e-13, maxiter=_MAX_PREDICTOR_STEPS)
    if unfinished or column[0] <= 0:
        raise InputError(
            f"the autocorrelation is singular or not positive semi-definite over {count} lags; add a little "
            "Wiener noise to it, or use shorter blocks"
        )
    return column


def prior_energy(precision: Precision, phase: Track) -> Array:
    """θᵀC⁻¹θ / 2 for each block."""
    return jnp.sum((phase - phase[:1]) * precision.force(phase), axis=0) / 2
