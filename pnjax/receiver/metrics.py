"""What a sweep counts in each block."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.estimators.contract import Fit
from pnjax.model.transmit import Draw
from pnjax.numerics.arrays import Track, Values
from pnjax.numerics.trig import TURN, wrap
from pnjax.receiver.detection import Decisions

# The error counts as locked within this share of the way from one lock point to the next.
_LOCK_WIDTH = 0.25


class BlockCounts(NamedTuple):
    """One entry for each block: JAX arrays on the device, NumPy ones on the host."""

    symbol_errors: Values
    bit_errors: Values
    squared_error: Values
    """The wrapped phase error squared, summed over all K positions."""
    information_loss: Values
    """The sum over data bits of log2(1 + exp(∓LLR)): what the GMI falls short of the bits sent."""
    slips: Values
    flagged: Values
    """The estimator did not converge, or its output was not finite."""


def count_slips(error: Track, symmetry: int, *, from_zero: bool) -> Array:
    """How often the phase error leaves one lock point, a multiple of 2π/symmetry, and settles at another.

    `from_zero` takes a block to begin locked at zero, as pilots demand.
    """
    turns = error * (symmetry / TURN)
    # A whole circle at the start is no error.
    turns = turns - symmetry * jnp.round(turns[:1] / symmetry)
    first = jnp.zeros_like(turns[:1]) if from_zero else jnp.round(turns[:1])

    def count() -> Array:
        locks = jnp.concatenate([first, jnp.round(turns)])
        is_locked = jnp.abs(turns - locks[1:]) < _LOCK_WIDTH
        rows = jnp.arange(1, len(locks), dtype=jnp.int32)[:, None]
        latest = jnp.pad(lax.cummax(jnp.where(is_locked, rows, 0), axis=0)[:-1], ((1, 0), (0, 0)))
        before = jnp.take_along_axis(locks, latest, 0, mode="promise_in_bounds")
        return (is_locked & (locks[1:] != before)).sum(axis=0, dtype=jnp.int32)

    strayed = jnp.abs(turns - first).max() > 1 - _LOCK_WIDTH
    return lax.cond(strayed, count, lambda: jnp.zeros(turns.shape[1], jnp.int32))


def count_block_errors(
    fit: Fit, decisions: Decisions, truth: Draw, mask: np.ndarray, symmetry: int
) -> BlockCounts:
    is_data, dtype = ~mask[:, None], truth.phase.dtype
    finite = jnp.isfinite(fit.phase.sum(axis=0))
    error = jnp.where(finite, fit.phase, 0) - truth.phase
    wrong_bits = jnp.where(is_data, decisions.labels ^ truth.labels, 0)

    # Σ log(1 + exp(-margin)), with one logarithm for all of a symbol's bits.
    linear, product = jnp.zeros_like(error), jnp.ones_like(error)
    for shift, llr in enumerate(reversed(decisions.llrs)):
        margin = jnp.where((truth.labels >> shift) & 1 == 0, llr, -llr)
        linear, product = linear + jnp.maximum(-margin, 0), product * (1 + jnp.exp(-jnp.abs(llr)))
    loss = jnp.where(is_data, linear + jnp.log(product), 0).sum(axis=0) / float(np.log(2))
    finite &= jnp.isfinite(loss)

    return BlockCounts(
        (wrong_bits != 0).sum(axis=0, dtype=jnp.int32),
        lax.population_count(wrong_bits).sum(axis=0, dtype=jnp.int32),
        (wrap(error) ** 2).sum(axis=0),
        jnp.where(finite, loss, jnp.asarray(is_data.sum() * len(decisions.llrs), dtype)),
        count_slips(error, symmetry, from_zero=bool(mask.any())),
        ~(finite if fit.converged is None else finite & fit.converged),
    )
