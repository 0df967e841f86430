"""The Bayesian Cramér-Rao bound: the diagonal of (C⁻¹ + diag(2|ŝ|²/σ²))⁻¹."""

import contextlib
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike
from jaxtyping import Complex, Float

from pnjax.device.forms import across_blocks
from pnjax.device.tiles import map_tiles, tile_blocks
from pnjax.errors import note
from pnjax.inference.gaps import Gaps
from pnjax.inference.kalman import two_way_variance
from pnjax.inference.prior.fit import BOUND, Prior, fit_prior
from pnjax.model.oscillators import Oscillator, checked_oscillator, increment_acf
from pnjax.model.toeplitz import toeplitz, whitener
from pnjax.numerics.arrays import Track, Values, is_traced, magnitude
from pnjax.numerics.node import Node
from pnjax.numerics.preparation import prepared
from pnjax.receiver import inputs

LONGEST_EXACT = 2048


class _Exact(Node):
    """By a QR factorisation of the information's square root, which halves the digits that float32 loses."""

    whitener: Values

    def variances(self, root_weights: Track) -> Track:
        length = len(root_weights)
        # The unknowns are each phase less the first, then the first, so the flat prior is exactly flat.
        to_phases = np.eye(length, k=-1, dtype=root_weights.dtype)
        to_phases[:, -1] = 1
        prior_rows = jnp.pad(self.whitener[:, 1:], ((0, 0), (0, 1)))

        def block(roots: Array) -> Array:
            factor = jnp.linalg.qr(jnp.concatenate([roots[:, None] * to_phases, prior_rows]), mode="r")
            return jnp.sum(solve_triangular(factor, to_phases.T, trans="T") ** 2, axis=0)

        return across_blocks(block)(root_weights)


class _StateSpace(Node):
    """Under a state-space prior that follows the oscillator."""

    prior: Prior

    def variances(self, root_weights: Track) -> Track:
        weights = root_weights**2
        alone = two_way_variance(self.prior.model, weights)
        return alone / (1 + weights * alone)


def _method(oscillator: Oscillator, length: int, gap: int) -> _Exact | _StateSpace:
    if length <= LONGEST_EXACT:
        return _Exact(whitener(toeplitz(increment_acf(oscillator, length))))
    return _StateSpace(fit_prior(oscillator, length, BOUND, gap=gap))


@functools.partial(jax.jit, static_argnames=("batch", "size"))
def _bcrb(
    method: _Exact | _StateSpace, symbols: Array, variance: Array, batch: inputs.BatchShape, size: int
) -> Array:
    def run(tile: tuple[Array, Array]) -> Array:
        (parts,), noise, valid = inputs.screen([tile[0]], tile[1], (tile[0] != 0).any(axis=1))
        bound = method.variances(magnitude(*parts) * jnp.sqrt(2 / noise))
        return jnp.where(valid & jnp.isfinite(bound), bound, jnp.inf).T

    with jax.default_matmul_precision("highest"):
        return batch.restore(map_tiles(run, (batch.flatten(symbols), batch.flatten(variance)), size))


def bcrb(
    oscillator: Oscillator, soft_symbols: Complex[ArrayLike, "... K"], noise_variance: Float[ArrayLike, "..."]
) -> Float[Array, "... K"]:
    r"""The Bayesian Cramér-Rao bound (BCRB) on the mean square phase error at each position.

    .. math:: \left[ (C^{-1} + \operatorname{diag}(2 |\hat s_k|^2 / \sigma_k^2))^{-1} \right]_{kk}

    C is the phase's covariance, with a flat prior on the first phase. The bound is exact up to K = 2048, and
    takes linear time beyond. It works under `jit`, `vmap` and `grad`.

    Args:
        oscillator: it gives C.
        soft_symbols: ŝ, of shape (..., K): the symbols for the data-aided bound, the pilots with zero
            elsewhere for the pilot-only bound, or posterior means for the soft-input one.
        noise_variance: σ², plus the variance of any soft symbol. It broadcasts to (..., K).

    Returns:
        In rad², of shape (..., K). Under `jit`, a block of bad input gets infinity.

    Raises:
        InputError: for a wrong shape, a NaN, a variance under 1e-12, or a block with no known symbol.

    Warns:
        InputWarning: if a long block's mean may be 1.2 % out.

    Example:
        Without phase noise, 10 known symbols give σ²/20.

        >>> print(f"{pnjax.bcrb(pnjax.Wiener(1e-9), np.ones(10), 0.1).mean():.4f}")
        0.0050

    References:
        Khanzadi et al. (2013).
    """
    batch = inputs.batch_of("soft_symbols", soft_symbols)
    if np.ndim(noise_variance) > 1:  # one layout may be bounded at many noise levels
        with contextlib.suppress(ValueError):
            batch = batch._replace(shape=np.broadcast_shapes(batch.shape, np.shape(noise_variance)))
    symbols = inputs.checked_symbols("soft_symbols", soft_symbols, batch)
    variance = inputs.checked_noise_variance(noise_variance, batch)
    inputs.require_known_symbols("soft_symbols", symbols)
    length = batch.shape[-1]
    is_judged = length > LONGEST_EXACT and not is_traced(symbols)
    gap = Gaps.of(np.asarray(symbols) != 0).mirrored if is_judged else length
    method = prepared(_method, batch.dtype, checked_oscillator(oscillator), length, gap)
    if isinstance(method, _StateSpace) and method.prior.caveat:
        note(method.prior.caveat)
    size = tile_blocks(length, batch.dtype, dense=length <= LONGEST_EXACT)
    return _bcrb(method, symbols, variance, batch, size)
