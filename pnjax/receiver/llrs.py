"""From the log-probabilities of a few labels to the LLRs of their bits, exactly and without overflow."""

import functools
from collections.abc import Sequence
from itertools import compress

import jax.numpy as jnp
from jax import Array, lax

from pnjax.model.constellations import label_bits
from pnjax.numerics.arrays import total
from pnjax.numerics.logarithm import log


def _top_and_sum(scores: Sequence[Array]) -> tuple[Array, Array | float]:
    """m and s such that Σ exp(score) = s·exp(m)."""
    if len(scores) == 1:
        return scores[0], 1.0
    if len(scores) == 2:
        gap = scores[1] - scores[0]
        lead = jnp.where(gap > 0, gap, -gap)
        return jnp.where(gap > 0, scores[1], scores[0]), 1 + jnp.exp(-lead)
    top = lax.stop_gradient(functools.reduce(jnp.maximum, scores))
    return top, total([jnp.exp(score - top) for score in scores])


def log_sum(scores: Array) -> Array:
    """log Σ exp over a short first axis."""
    top, terms = _top_and_sum(list(scores))
    return top + jnp.log(terms)


def bit_llrs(scores: Sequence[Array]) -> list[Array]:
    """`scores[label]` is that label's log-probability, up to a constant. The highest bit comes first."""
    llrs = []
    for bit in label_bits(len(scores)).T:
        zero, one = (_top_and_sum([*compress(scores, bit == value)]) for value in (0, 1))
        llrs.append(zero[0] - one[0] + log(jnp.asarray(zero[1] / one[1], scores[0].dtype)))
    return llrs
