"""What the comparison methods are tuned on: phase paths with the oscillator's covariance."""

import numpy as np

from pnjax.model.toeplitz import phase_factor, toeplitz
from pnjax.numerics.arrays import Values, frozen, model_matmul

LONGEST_TUNING = 1024


def white_paths(length: int, count: int) -> np.ndarray:
    """Fixed columns X for which X·Xᵀ is the identity: exactly if they are enough, else on average."""
    if length <= count:
        return np.eye(length)
    return np.random.default_rng(0).choice([-1.0, 1.0], (length, count)) / np.sqrt(count)


def phase_paths(acf: Values, count: int) -> Values:
    """Columns X for which X·Xᵀ is the phase's covariance, as in `white_paths`. Tuning has no gradient."""
    return model_matmul(phase_factor(toeplitz(frozen(acf))), white_paths(len(acf), count))


def dct_basis(length: int, terms: int) -> np.ndarray:
    """The first orthonormal DCT-II vectors, as columns."""
    basis = np.cos(np.pi * np.outer(np.arange(length) + 0.5, np.arange(terms)) / length)
    return basis / np.linalg.norm(basis, axis=0)
