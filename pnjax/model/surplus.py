"""What lets a circulant draw tones exactly: a smooth continuation, and a correction of low rank."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import qr
from scipy.signal import fftconvolve, lfilter
from scipy.special import erfc

from pnjax.model.toeplitz import difference_variances, inverse_filters, inverse_product, toeplitz_product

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


def corrections(
    acf: np.ndarray, added: np.ndarray, ranks: Iterable[int]
) -> Iterator[tuple[tuple[np.ndarray, np.ndarray], float]]:
    """At each rank, what takes a covariance S = R + E down to R, and the error that it leaves.

    A tone between the circle's frequencies gives an E of low rank, so Nyström's method finds U with
    UUᵀ ≈ E. If UᵀS⁻¹U is diagonal, m, then x - U·Uᵀ·S⁻¹·x / (1 + √(1 - m)) has the covariance S - UUᵀ.
    """
    solve, times_added = inverse_product(acf + added), toeplitz_product(added)
    for rank in ranks:
        probes = np.random.default_rng(0).normal(size=(len(acf), rank))
        probes = qr(solve(times_added(probes.T)).T, mode="economic")[0]
        sketch = times_added(probes.T).T
        powers, vectors = np.linalg.eigh(probes.T @ sketch)
        kept = powers > 1e-10 * powers.max()
        factor = sketch @ (vectors[:, kept] / np.sqrt(powers[kept]))
        weights = solve(factor.T).T
        shares, vectors = np.linalg.eigh(factor.T @ weights)
        left = difference_variances(added) - np.sum(np.cumsum(factor, axis=0) ** 2, axis=1)
        correction = factor @ vectors / (1 + np.sqrt(np.maximum(1 - shares, 0))), weights @ vectors
        yield correction, np.max(np.abs(left) / difference_variances(acf))
