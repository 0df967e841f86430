"""What is counted in each block of symbols, and the columns that follow."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.device.forms import apart_from_sums, column_sums, sums_of_decays, unfused
from pnjax.device.loops import for_some
from pnjax.estimators.contract import Fit
from pnjax.experiments.contract import SCALINGS, Column, Counts
from pnjax.model.constellations import AnyConstellation
from pnjax.model.link import Link
from pnjax.model.transmit import Draw
from pnjax.numerics.arrays import Parts, Track, total
from pnjax.numerics.logarithm import log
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


def phase_columns(length: int, between_pilots: float) -> dict[str, Column]:
    """From the further counts of `count_block_errors`."""
    mse = Column("angle", "squared_error", length, between_pilots)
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


def _information_losses(sizes: list[Array], wrong: Array, is_data: np.ndarray, noise: Parts) -> list[Array]:
    """Σ log2(1 + exp(∓s·LLR)) for each s of `SCALINGS` that may be near the best.

    That lies from an eighth of the noise that the receiver assumes, to twice its ratio to the true one.
    """

    def size_terms(decays: list[Track]) -> Track:
        """With one logarithm for all of a symbol's bits."""
        return jnp.where(is_data, log(math.prod(1 + decay for decay in decays)), 0)

    scalings, (true, assumed) = np.array([*SCALINGS.values()], wrong.dtype), noise
    is_tried = (scalings > jnp.minimum(assumed, 1) / 32) & (scalings < 4 * jnp.maximum(assumed / true, 1))
    sums = sums_of_decays(size_terms, sizes, scalings, is_tried) / float(np.log(2))
    return list(sums + (is_tried * scalings)[:, None] * wrong)


def count_symbol_errors(
    decisions: Decisions, labels: Array, is_data: np.ndarray, finite: Array, noise: Parts
) -> Counts:
    """A block that is not `finite`, or whose LLRs are not, is flagged and counts as a blind guess.

    `noise` is the true variance, and the one that the receiver assumes.
    """
    is_data, llrs = is_data[:, None], unfused(decisions.llrs)
    wrong_bits = jnp.where(is_data, decisions.labels ^ labels, 0)
    against = [jnp.where((labels >> shift) & 1 == 0, -llr, llr) for shift, llr in enumerate(reversed(llrs))]
    misleading = lax.optimization_barrier(
        jnp.where(is_data, total([jnp.maximum(llr, 0) for llr in against]), 0)
    )
    misleading, wrong_bits, sizes = apart_from_sums((misleading, wrong_bits, list(map(jnp.abs, llrs))))
    wrong = column_sums(misleading) / float(np.log(2))
    losses = _information_losses(sizes, wrong, is_data, noise)
    finite &= jnp.isfinite(total(losses))
    guess = jnp.asarray(is_data.sum() * len(llrs), wrong.dtype)
    return {
        "symbol_errors": (wrong_bits != 0).sum(axis=0, dtype=jnp.int32),
        "bit_errors": lax.population_count(wrong_bits).sum(axis=0, dtype=jnp.int32),
        "scaled_blocks": jnp.ones_like(finite),
        "wrong_llrs": jnp.where(finite, wrong, 0),
        **{
            name: jnp.where(finite, loss, guess * (loss != 0))
            for name, loss in zip(SCALINGS, losses, strict=True)
        },
        "flagged": ~finite,
    }


def count_block_errors(
    fit: Fit, decisions: Decisions, truth: Draw, link: Link, symmetry: int, noise: Parts
) -> Counts:
    """A fit that has not converged flags its block too."""
    error, mask = jnp.subtract(*apart_from_sums((fit.phase, truth.phase))), link.pilot_mask
    squared_error = (wrap(error) ** 2).sum(axis=0)
    counts = count_symbol_errors(decisions, truth.labels, ~mask, jnp.isfinite(squared_error), noise)
    return counts | {
        "squared_error": jnp.where(jnp.isfinite(squared_error), squared_error, len(mask) * np.pi**2 / 3),
        "slips": count_slips(error, symmetry, from_zero=link.has_pilots),
        "flagged": counts["flagged"] if fit.converged is None else counts["flagged"] | ~fit.converged,
    }
