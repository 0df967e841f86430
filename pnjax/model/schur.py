"""The first column of a Toeplitz matrix's inverse in O(K log² K), however many tones it has.

This is Schur's recursion by halves, as in Ammar and Gragg (1988). Its steps multiply a pair of power series
by a 2 by 2 matrix of polynomials, which FFTs apply and compose.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg.blas import drotm

_MOST_PLAIN_STEPS = 512


def _plain_steps(series: np.ndarray) -> np.ndarray:
    count = series.shape[1]
    # The two rows of the matrix ride under the series. Each step delays `upper` by moving its window.
    upper, lower = np.zeros((2 * count + 1, 3)), np.zeros((count + 1, 3))
    upper[count:-1, 0], lower[:-1, 0] = series
    upper[count, 1] = lower[0, 2] = 1
    delayed, own, rotation = upper.ravel(), lower.ravel(), np.zeros(5)
    for step in range(count):
        rotation[2] = rotation[3] = -own[3 * step] / delayed[3 * count]
        drotm(delayed, own, rotation, len(own), 3 * (count - step), 1, 0, 1, True, True)  # in place
    return np.array([upper[: count + 1, 1:].T, lower[:, 1:].T])


def _steps(series: np.ndarray) -> np.ndarray:
    """The matrix of as many steps as the two series have terms, of shape (2, 2, terms + 1)."""
    if (count := series.shape[1]) <= _MOST_PLAIN_STEPS:
        return _plain_steps(series)
    half, size = count // 2, next_fast_len(count + 1, real=True)
    first = rfft(_steps(series[:, :half]), size)
    second = rfft(_steps(irfft((first * rfft(series, size)).sum(axis=1), size)[:, half:count]), size)
    return irfft(second[:, :1] * first[0] + second[:, 1:] * first[1], size)[..., : count + 1]


def first_inverse_column(acf: np.ndarray) -> np.ndarray:
    """NaN if the matrix is singular."""
    with np.errstate(all="ignore"):
        by_upper, by_lower = _steps(np.stack([acf[:-1], acf[1:]]))[1]
        predictor = by_lower + np.pad(by_upper[:-1], (1, 0))
        return predictor / (predictor @ acf)
