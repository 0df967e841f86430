"""What is counted in each block of symbols, and the columns that follow."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.estimators.contract import Fit
from pnjax.experiments.contract import Column, Counts
from pnjax.model.constellations import AnyConstellation
from pnjax.model.transmit import Draw
from pnjax.numerics.arrays import Track
from pnjax.numerics.trig import TURN, wrap
from pnjax.receiver.detection import Decisions

# The error counts as locked within this share of the way from one lock point to the next.
_LOCK_WIDTH = 0.25


def symbol_columns(length: int, data_symbols: int, constellation: AnyConstellation) -> dict[str, Column]:
    """From the counts of `count_block_errors`."""
    bits = data_symbols * constellation.bits_per_symbol
    columns = {name: Column("total", name) for name in ("symbol_errors", "bit_errors", "slips")} | {
        "symbols": Column("size", size=data_symbols),
        "bits": Column("size", size=bits),
        "mse": Column("angle", "squared_error", length),
        "slip_rate": Column("mean", "slips", length),
    }
    rates = {
        "ser": Column("rate", "symbol_errors", data_symbols),
        "ber": Column("rate", "bit_errors", bits),
        "gmi": Column("shortfall", "information_loss", data_symbols, constellation.entropy),
    }
    return columns | rates if data_symbols else columns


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
) -> Counts:
    """A figure that is not finite flags its block, and counts as a blind guess.

    The information loss is the sum over data bits of log2(1 + exp(∓LLR)): what the GMI falls short of the
    entropy that was sent.
    """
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
    squared_error = (wrap(error) ** 2).sum(axis=0)
    finite &= jnp.isfinite(loss + squared_error)

    return {
        "symbol_errors": (wrong_bits != 0).sum(axis=0, dtype=jnp.int32),
        "bit_errors": lax.population_count(wrong_bits).sum(axis=0, dtype=jnp.int32),
        "squared_error": jnp.where(jnp.isfinite(squared_error), squared_error, len(mask) * np.pi**2 / 3),
        "information_loss": jnp.where(finite, loss, jnp.asarray(is_data.sum() * len(decisions.llrs), dtype)),
        "slips": count_slips(error, symmetry, from_zero=bool(mask.any())),
        "flagged": ~(finite if fit.converged is None else finite & fit.converged),
    }
