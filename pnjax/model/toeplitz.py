"""The Toeplitz covariance of the increments: its check, its dense factors and its fast inverse."""

import contextlib
from collections.abc import Callable

import numpy as np
from jax import lax
from jax.scipy.sparse.linalg import cg as traced_cg
from scipy.fft import irfft, next_fast_len, rfft

from pnjax.errors import InputError
from pnjax.numerics.arrays import Values, is_traced, namespace
from pnjax.numerics.preparation import remembered

MIN_VARIANCE = 1e-20
MAX_VARIANCE = 1e4
_LARGEST_DENSE_CHECK = 1024
# Shares of R(0) to add as white noise. The first makes a singular R definite; the rest forgive the
# rounding of a table that was computed in float32.
_NUGGETS = (1e-10, 1e-8, 1e-6, 1e-5)
_MAX_PREDICTOR_STEPS = 2000
# Levinson's recursion is the quickest up to this length. Beyond, Schur's costs about this many steps.
_LONGEST_LEVINSON, _STEPS_BEFORE_SCHUR = 1024, 40

Product = Callable[[np.ndarray], np.ndarray]
"""Multiplies by a matrix along the last axis, through FFTs."""


def toeplitz(acf: Values) -> Values:
    lags = namespace(acf).arange(len(acf))
    return acf[abs(lags[:, None] - lags[None, :])]


def difference_variances(acf: Values) -> Values:
    """The variance of θ_(k+l) - θ_k for l = 1 ... len(acf)."""
    xp = namespace(acf)
    return xp.cumsum(2 * xp.cumsum(acf) - acf[0])


def _with_nugget(acf: Values, share: float) -> Values:
    return namespace(acf).concatenate([acf[:1] * (1 + share), acf[1:]])


@remembered
def _is_definite(acf: np.ndarray) -> bool:
    """Exact up to 1,024 lags. Beyond, it also asks that no sinusoid has a negative variance."""
    try:
        np.linalg.cholesky(toeplitz(acf[:_LARGEST_DENSE_CHECK]))
    except np.linalg.LinAlgError:
        return False
    tapered = acf * np.linspace(1, 0, len(acf), endpoint=False)
    return bool(np.all(2 * np.fft.rfft(tapered, 2 * len(acf)).real > acf[0]))


def definite_acf(acf: Values) -> Values:
    """`acf` with just enough added to R(0), relative to itself, for its Toeplitz matrix to factorise."""
    if is_traced(acf):
        return _with_nugget(acf, max(_NUGGETS[0], 10 * float(np.finfo(acf.dtype).eps)))
    if acf[0] >= 0 and not MIN_VARIANCE <= acf[0] <= MAX_VARIANCE:
        raise InputError(
            f"the increment variance R(0) is {acf[0]:.3g} rad², outside the limits of {MIN_VARIANCE:g} to "
            f"{MAX_VARIANCE:g}; check the oscillator's level and the symbol rate"
        )
    for share in _NUGGETS:
        if _is_definite(candidate := _with_nugget(acf, share)):
            return candidate
    raise InputError(
        f"the autocorrelation is not positive semi-definite over {len(acf)} lags; correct it, or, if a "
        "table was cut short, give it as many lags as the block has symbols"
    )


def whitener(increment_covariance: Values) -> Values:
    """B, of shape (n - 1, n), such that BᵀB = DᵀR⁻¹D is the precision of n phases with a flat first one."""
    xp = namespace(increment_covariance)
    differences = xp.diff(xp.eye(len(increment_covariance) + 1), axis=0)
    return xp.linalg.solve(xp.linalg.cholesky(increment_covariance), differences)


def phase_factor(increment_covariance: Values) -> Values:
    """G, of shape (n, n - 1), such that G times white noise is n phases that start from zero."""
    xp = namespace(increment_covariance)
    return xp.pad(xp.cumsum(xp.linalg.cholesky(increment_covariance), axis=0), ((1, 0), (0, 0)))


def parzen_tapered(acf: Values) -> Values:
    """Its spectrum stays positive, with little leakage into the dip that a floor has at 0 Hz."""
    x = np.arange(len(acf)) / len(acf)
    return acf * np.where(x < 0.5, 1 - 6 * x**2 * (1 - x), 2 * (1 - x) ** 3)


def _first_inverse_column(acf: Values) -> Values:
    """R⁻¹e₁, by conjugate gradients under a circulant preconditioner, in O(K log K)."""
    xp, count = namespace(acf), len(acf)
    size = 2 * next_fast_len(count, real=True)

    def spectrum(lags: Values) -> Values:
        return 2 * xp.fft.rfft(lags, size).real - lags[0]

    def circulant(eigenvalues: Values) -> Callable[[Values], Values]:
        return lambda vector: xp.fft.irfft(eigenvalues * xp.fft.rfft(vector, size), size)[:count]

    smoothed = spectrum(parzen_tapered(acf))
    rough_inverse = 1 / xp.maximum(smoothed, 10 * np.finfo(acf.dtype).eps)
    multiply, unit = circulant(spectrum(acf)), xp.asarray(np.arange(count) == 0, acf.dtype)
    if is_traced(acf):
        precondition = circulant(lax.stop_gradient(rough_inverse))
        tolerance = 10 * float(np.finfo(acf.dtype).eps)
        return traced_cg(multiply, unit, M=precondition, tol=tolerance, maxiter=_MAX_PREDICTOR_STEPS)[0]

    # These are slow to import, and only for long blocks.
    from scipy.linalg import solve_toeplitz
    from scipy.sparse.linalg import LinearOperator, cg

    from pnjax.model import schur

    column = np.zeros(1)
    if count > _LONGEST_LEVINSON:
        products = multiply, circulant(rough_inverse)
        matrix, inverse = (LinearOperator((count, count), product, dtype=float) for product in products)
        column, is_stalled = cg(matrix, unit, M=inverse, rtol=1e-13, maxiter=_STEPS_BEFORE_SCHUR)
        column = schur.first_inverse_column(acf) if is_stalled else column  # as many tones make them
    else:
        with contextlib.suppress(np.linalg.LinAlgError):
            column = solve_toeplitz(acf, unit)
    if not 0 < column[0] < np.inf:
        raise InputError(
            f"the autocorrelation is singular or not positive semi-definite over {count} lags; add a little "
            "Wiener noise to it, or use shorter blocks"
        )
    return column


def inverse_filters(acf: Values) -> Values:
    """The first columns of the triangular Toeplitz A and B in Gohberg and Semencul's R⁻¹ = AAᵀ - BBᵀ."""
    xp, column = namespace(acf), _first_inverse_column(acf / acf[0])
    return xp.stack([column, xp.pad(column[:0:-1], (1, 0))]) / xp.sqrt(column[0] * acf[0])


def hankel_product(values: np.ndarray) -> Product:
    """With the square matrix whose entry (i, j) is `values[i + j]`."""
    count, size = (len(values) + 1) // 2, next_fast_len(len(values), real=True)
    spectrum = rfft(values, size)
    return lambda vectors: irfft(spectrum * rfft(vectors, size).conj(), size)[..., :count]


def toeplitz_product(acf: np.ndarray) -> Product:
    mirrored = hankel_product(np.concatenate([acf[:0:-1], acf]))
    return lambda vectors: mirrored(vectors[..., ::-1])


def inverse_product(acf: np.ndarray) -> Product:
    """With R⁻¹."""
    count, size = len(acf), 2 * next_fast_len(len(acf), real=True)
    spectra = rfft(inverse_filters(acf), size)

    def solve(vectors: np.ndarray) -> np.ndarray:
        transformed = rfft(vectors, size)
        first, second = (each * rfft(irfft(each.conj() * transformed)[..., :count], size) for each in spectra)
        return irfft(first - second)[..., :count]

    return solve


def variogram(acf: Values) -> Values:
    """Half the variance of θ_(k+l) - θ_k, at l = 0 ... len(acf)."""
    return namespace(acf).pad(difference_variances(acf) / 2, (1, 0))
