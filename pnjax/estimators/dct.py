"""Interpolation by the discrete cosine transform, after Bhatti and Moeneclaey (2009).

Here it also takes soft symbols, and chooses its number of terms for each block.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from pnjax.device.forms import across_blocks
from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.inference.evidence import Evidence
from pnjax.inference.starts import Periodogram
from pnjax.inference.tuning import dct_basis, phase_paths
from pnjax.numerics.arrays import Values, detached, matmul, model_matmul
from pnjax.numerics.checks import checked_count
from pnjax.numerics.trig import angle

MAX_LENGTH = 2048
# Tuning costs terms times paths. Few terms afford enough paths to be exact, and it matters most there.
_FEWEST_PATHS, _TERMS_TIMES_PATHS = 32, 2048


class Basis(NamedTuple):
    vectors: Values
    paths: Values
    path_coefficients: Values


class DCTPlan(NamedTuple):
    periodogram: Periodogram
    first_round: Basis
    later_rounds: Basis


def _best_terms(basis: Basis, factor: Array, mixing: Array, analysis: Array) -> Array:
    """The N of least linearised MSE. Fits of successive N are nested, so one pass scores them all."""
    overlaps = matmul(mixing, mixing.T)
    captured = matmul(analysis, basis.paths)
    # This is mixing·coefficients, a product that XLA's CUDA compiler fails to tile when it is small.
    wanted = solve_triangular(factor, basis.path_coefficients, lower=True)
    missing = wanted - matmul(jnp.tril(overlaps, -1), captured)
    added = jnp.diag(overlaps) * (1 + jnp.sum(captured**2, axis=1))
    changes = added - 2 * jnp.sum(captured * missing, axis=1)
    changes = jnp.where(jnp.isfinite(changes), changes, jnp.inf)
    return jnp.argmin(jnp.cumsum(changes.at[0].set(0))) + 1


class DCT(Estimator[DCTPlan]):
    r"""A weighted least-squares fit of the first N DCT-II vectors to the known symbols' angles.

    .. math:: \hat\theta_k = \sum_{n=0}^{N-1} c_n \cos(\pi n (k + 1/2) / K)

    The angles are taken on the branch nearest the block's best straight line, so that a frequency offset does
    not wrap them. K is at most 2048.

    Args:
        terms: N, never more than the known symbols. By default each block takes the N, up to 64 or K/4,
            of least linearised MSE for its weights and the true oscillator.

    Raises:
        InputError: for a number out of range.

    References:
        Bhatti and Moeneclaey (2009).
    """

    doubts_decisions = True
    revision = 2

    terms: int | None = None

    def __post_init__(self) -> None:
        if self.terms is not None:
            checked_count("the number of DCT terms", self.terms, 1, MAX_LENGTH)

    def is_dense(self, setting: Setting) -> bool:
        return True

    def prepare(self, setting: Setting) -> DCTPlan:
        length = checked_count("the block length for DCT", setting.block_length, 2, MAX_LENGTH)
        acf = setting.acf()

        def basis(most: int) -> Basis:
            vectors = dct_basis(length, min(most, self.terms or max(64, length // 4)))
            paths = phase_paths(acf, max(_FEWEST_PATHS, _TERMS_TIMES_PATHS // vectors.shape[1]))
            paths = paths - paths.mean(axis=0)
            return Basis(vectors, paths, model_matmul(vectors.T, paths))

        known = length if setting.pilot_mask is None else int(setting.pilot_mask.sum())
        return DCTPlan(Periodogram.of(detached(acf), np.arange(length)), basis(known), basis(length))

    def estimate(self, prepared: DCTPlan, evidence: Evidence, previous: Fit | None) -> Fit:
        basis = prepared.first_round if previous is None else prepared.later_rounds
        guess = prepared.periodogram.line(evidence) if previous is None else previous.phase
        reference = lax.stop_gradient(guess)
        angles = reference + angle(*evidence.derotated(reference)[:2])

        def fit_block(weights: Array, angles: Array) -> Array:
            weighted = basis.vectors.T * weights
            identity = jnp.eye(len(weighted), dtype=weights.dtype)
            ridge = 30 * jnp.finfo(weights.dtype).eps * weights.mean() * len(identity) ** 0.5
            factor = jnp.linalg.cholesky(matmul(weighted, basis.vectors) + ridge * identity)
            # Row i of `mixing` combines the vectors into the i-th that is orthonormal under the weights.
            mixing = solve_triangular(factor, identity, lower=True)
            analysis = matmul(mixing, weighted)
            terms = self.terms or _best_terms(basis, *lax.stop_gradient((factor, mixing, analysis)))
            used = jnp.arange(len(identity)) < jnp.minimum(terms, jnp.sum(weights > 0))
            mean = jnp.sum(weights * angles) / weights.sum()
            return mean + matmul(basis.vectors, matmul(used * matmul(analysis, angles - mean), mixing))

        return Fit(across_blocks(fit_block)(evidence.weight, angles))
