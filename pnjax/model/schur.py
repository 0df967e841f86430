"""The first column of a Toeplitz matrix's inverse in O(K log² K), however many tones it has.

This is Schur's recursion by halves, as in Ammar and Gragg (1988). Its steps multiply a pair of power series
by a 2 by 2 matrix of polynomials, which FFTs apply and compose.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

_MOST_PLAIN_STEPS = 128


def _plain_steps(series: np.ndarray) -> np.ndarray:
    count = series.shape[1]
    # The two rows of the matrix ride under the series. Each step delays `upper` by moving its window.
    upper, lower = np.zeros((3, 2 * count + 1)), np.zeros((3, count + 1))
    upper[0, count:-1], lower[0, :-1] = series
    upper[1, count] = lower[2, 0] = 1
    for step in range(count):
        delayed = upper[:, count - step : 2 * count + 1 - step]
        reflection = lower[0, step] / delayed[0, step]
        lower, delayed[:] = lower - reflection * delayed, delayed - reflection * lower
    return np.array([upper[1:, : count + 1], lower[1:]])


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
