"""The Toeplitz covariance of the increments: its check, and its dense factors."""

import numpy as np

from pnjax.errors import InputError
from pnjax.numerics.arrays import Values, is_traced, namespace

MIN_VARIANCE = 1e-20
MAX_VARIANCE = 1e4
_LARGEST_DENSE_CHECK = 1024
# Shares of R(0) to add as white noise. The first makes a singular R definite; the rest forgive the
# rounding of a table that was computed in float32.
_NUGGETS = (1e-10, 1e-8, 1e-6, 1e-5)


def toeplitz(acf: Values) -> Values:
    lags = namespace(acf).arange(len(acf))
    return acf[abs(lags[:, None] - lags[None, :])]


def difference_variances(acf: Values) -> Values:
    """The variance of θ_(k+l) - θ_k for l = 1 ... len(acf)."""
    xp = namespace(acf)
    return xp.cumsum(2 * xp.cumsum(acf) - acf[0])


def _with_nugget(acf: Values, share: float) -> Values:
    return namespace(acf).concatenate([acf[:1] * (1 + share), acf[1:]])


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
