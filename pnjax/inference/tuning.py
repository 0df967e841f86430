"""What the comparison methods are tuned on: phase paths with the oscillator's covariance."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.model.toeplitz import phase_factor, toeplitz
from pnjax.numerics.arrays import Track, Values, detached, model_matmul

LONGEST_TUNING = 1024
_MULTIPLES_OF_R0 = np.geomspace(1e-3, 1e3, 41)


def white_paths(length: int, count: int) -> np.ndarray:
    """Fixed columns X for which X·Xᵀ is the identity: exactly if they are enough, else on average."""
    if length <= count:
        return np.eye(length)
    return np.random.default_rng(0).choice([-1.0, 1.0], (length, count)) / np.sqrt(count)


def phase_paths(acf: Values, count: int) -> Values:
    """Columns X for which X·Xᵀ is the phase's covariance, as in `white_paths`. Tuning has no gradient."""
    return model_matmul(phase_factor(toeplitz(detached(acf))), white_paths(len(acf), count))


def dct_basis(length: int, terms: int) -> np.ndarray:
    """The first orthonormal DCT-II vectors, as columns."""
    basis = np.cos(np.pi * np.outer(np.arange(length) + 0.5, np.arange(terms)) / length)
    return basis / np.linalg.norm(basis, axis=0)


class WienerTuning(NamedTuple):
    """A Wiener smoother with equal weights acts on each DCT-II mode of the block on its own."""

    candidates: Values
    mode_variances: Values

    @classmethod
    def of(cls, acf: Values) -> "WienerTuning":
        acf = acf[: LONGEST_TUNING - 1]
        modes = model_matmul(dct_basis(len(acf) + 1, len(acf) + 1).T, phase_paths(acf, LONGEST_TUNING))
        return cls(detached(acf[0]) * _MULTIPLES_OF_R0, (modes**2).sum(axis=1))

    def best_variance(self, weight: Track) -> Array:
        """The increment variance of least linearised MSE, for each block's mean weight."""
        count = len(self.mode_variances)
        half_angles = np.pi / 2 * np.arange(count)[:, None, None] / count
        roughness = (4 * np.sin(half_angles) ** 2).astype(weight.dtype)
        mean_weight = weight.mean(axis=0)
        passed = mean_weight / (mean_weight + roughness / self.candidates[:, None])
        errors = (1 - passed) ** 2 * self.mode_variances[:, None, None] + passed**2 / mean_weight
        return self.candidates[jnp.argmin(errors.sum(axis=0), axis=0)]
