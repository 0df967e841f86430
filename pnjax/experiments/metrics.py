"""What is counted in each block of symbols, and the columns that follow."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.device.loops import for_some
from pnjax.estimators.contract import Fit
from pnjax.experiments.contract import Column, Counts
from pnjax.model.constellations import AnyConstellation
from pnjax.model.transmit import Draw
from pnjax.numerics.arrays import Parts, Track
from pnjax.numerics.trig import TURN, wrap
from pnjax.receiver.detection import Decisions

# The error counts as locked within this share of the way from one lock point to the next.
_LOCK_WIDTH = 0.25


def symbol_columns(data_symbols: int, constellation: AnyConstellation) -> dict[str, Column]:
    """From the counts of `count_symbol_errors`."""
    bits = data_symbols * constellation.bits_per_symbol
    columns = {name: Column("total", name) for name in ("symbol_errors", "bit_errors")}
    columns |= {"symbols": Column("size", size=data_symbols), "bits": Column("size", size=bits)}
    rates = {
        "ser": Column("rate", "symbol_errors", data_symbols),
        "ber": Column("rate", "bit_errors", bits),
        "gmi": Column("shortfall", "information_loss", data_symbols, constellation.entropy),
    }
    return columns | rates if data_symbols else columns


def phase_columns(length: int) -> dict[str, Column]:
    """From the further counts of `count_block_errors`."""
    mse = Column("angle", "squared_error", length)
    return {"slips": Column("total", "slips"), "mse": mse, "slip_rate": Column("mean", "slips", length)}


def count_slips(error: Track, symmetry: int, *, from_zero: bool) -> Array:
    """How often the phase error leaves one lock point, a multiple of 2π/symmetry, and settles at another.

    `from_zero` takes a block to begin locked at zero, as pilots demand.
    """
    sectors = error * (symmetry / TURN)
    # A whole circle at the start is no error.
    sectors = sectors - symmetry * jnp.round(sectors[:1] / symmetry)
    first = jnp.zeros_like(sectors[:1]) if from_zero else jnp.round(sectors[:1])

    def count(given: Parts) -> Array:
        first, sectors = given
        locks = jnp.concatenate([first, jnp.round(sectors)])
        is_locked = jnp.abs(sectors - locks[1:]) < _LOCK_WIDTH
        rows = jnp.arange(1, len(locks), dtype=jnp.int32)[:, None]
        latest = jnp.pad(lax.cummax(jnp.where(is_locked, rows, 0), axis=0)[:-1], ((1, 0), (0, 0)))
        before = jnp.take_along_axis(locks, latest, 0, mode="promise_in_bounds")
        return (is_locked & (locks[1:] != before)).sum(axis=0, dtype=jnp.int32)

    strayed = jnp.abs(sectors - first).max(axis=0) > 1 - _LOCK_WIDTH
    return for_some(count, strayed, (first, sectors), jnp.zeros(sectors.shape[1], jnp.int32))


def count_symbol_errors(decisions: Decisions, labels: Array, is_data: np.ndarray, finite: Array) -> Counts:
    """A block that is not `finite`, or whose LLRs are not, is flagged and counts as a blind guess.

    The information loss is the sum over data bits of log2(1 + exp(∓LLR)): what the GMI falls short of the
    entropy that was sent.
    """
    is_data, dtype = is_data[:, None], decisions.llrs[0].dtype
    wrong_bits = jnp.where(is_data, decisions.labels ^ labels, 0)
    # Σ log(1 + exp(-margin)), with one logarithm for all of a symbol's bits.
    linear, product = jnp.zeros(labels.shape, dtype), jnp.ones(labels.shape, dtype)
    for shift, llr in enumerate(reversed(decisions.llrs)):
        margin = jnp.where((labels >> shift) & 1 == 0, llr, -llr)
        linear, product = linear + jnp.maximum(-margin, 0), product * (1 + jnp.exp(-jnp.abs(llr)))
    loss = jnp.where(is_data, linear + jnp.log(product), 0).sum(axis=0) / float(np.log(2))
    finite &= jnp.isfinite(loss)
    return {
        "symbol_errors": (wrong_bits != 0).sum(axis=0, dtype=jnp.int32),
        "bit_errors": lax.population_count(wrong_bits).sum(axis=0, dtype=jnp.int32),
        "information_loss": jnp.where(finite, loss, jnp.asarray(is_data.sum() * len(decisions.llrs), dtype)),
        "flagged": ~finite,
    }


def count_block_errors(
    fit: Fit, decisions: Decisions, truth: Draw, mask: np.ndarray, symmetry: int
) -> Counts:
    """A fit that has not converged flags its block too."""
    finite = jnp.isfinite(fit.phase.sum(axis=0))
    error = jnp.where(finite, fit.phase, 0) - truth.phase
    squared_error = (wrap(error) ** 2).sum(axis=0)
    counts = count_symbol_errors(decisions, truth.labels, ~mask, finite & jnp.isfinite(squared_error))
    return counts | {
        "squared_error": jnp.where(jnp.isfinite(squared_error), squared_error, len(mask) * np.pi**2 / 3),
        "slips": count_slips(error, symmetry, from_zero=bool(mask.any())),
        "flagged": counts["flagged"] if fit.converged is None else counts["flagged"] | ~fit.converged,
    }
