"""What lets a circulant draw tones exactly: a smooth continuation, and a correction of low rank."""

import numpy as np
from scipy.linalg import matmul_toeplitz
from scipy.signal import fftconvolve, lfilter
from scipy.special import erfc

from pnjax.model.toeplitz import difference_variances, inverse_filters

# The taper's ends are this many of its deviations from its middle, over √2.
_TAPER_EDGE = 5.0


def _divided(series: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    """`lfilter([1], divisor, series)`, by halves, which is far quicker for a long divisor."""
    half, divisor = len(series) // 2, divisor[: len(series)]
    if half < 256:
        return lfilter([1], divisor, series)
    first = _divided(series[:half], divisor)
    carried = np.pad(fftconvolve(divisor, first), (0, half))[half : len(series)]
    return np.concatenate([first, _divided(series[half:] - carried, divisor)])


def continued(acf: np.ndarray, length: int) -> np.ndarray:
    """`acf` carried on by linear prediction, and tapered so gently that a tone leaks only nearby."""
    count, predictor = length - len(acf), inverse_filters(acf)[0]
    pushes = np.pad(fftconvolve(predictor, acf)[len(acf) :], (0, count))[:count]
    tail = _divided(-pushes, predictor)
    return np.concatenate([acf, tail * erfc(np.linspace(-_TAPER_EDGE, _TAPER_EDGE, count)) / 2])


def surplus(acf: np.ndarray, added: np.ndarray, rank: int) -> tuple[tuple[np.ndarray, np.ndarray], float]:
    """`CirculantWalk.surplus` for a covariance S = R + E, where R is wanted, and the error that it leaves.

    A tone between the circle's frequencies gives an E of low rank, so Nyström's method finds U with
    UUᵀ ≈ E. If UᵀS⁻¹U is diagonal, m, then x - U·Uᵀ·S⁻¹·x / (1 + √(1 - m)) has the covariance S - UUᵀ.
    """
    filters = [(column, np.eye(1, len(acf))[0] * column[0]) for column in inverse_filters(acf + added)]

    def solved(sides: np.ndarray) -> np.ndarray:
        first, second = (matmul_toeplitz(lower, matmul_toeplitz(lower[::-1], sides)) for lower in filters)
        return first - second

    probes = np.random.default_rng(0).normal(size=(len(acf), rank))
    probes = np.linalg.qr(solved(matmul_toeplitz(added, probes)))[0]
    seen = matmul_toeplitz(added, probes)
    powers, vectors = np.linalg.eigh(probes.T @ seen)
    kept = powers > 1e-10 * powers.max()
    factor = seen @ (vectors[:, kept] / np.sqrt(powers[kept]))
    weights = solved(factor)
    shares, vectors = np.linalg.eigh(factor.T @ weights)
    left = difference_variances(added) - np.sum(np.cumsum(factor, axis=0) ** 2, axis=1)
    correction = factor @ vectors / (1 + np.sqrt(np.maximum(1 - shares, 0))), weights @ vectors
    return correction, np.max(np.abs(left) / difference_variances(acf))
