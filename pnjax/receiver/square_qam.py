"""Detection of square QAM one axis at a time: √M levels instead of M points, with the same result."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from pnjax.device.forms import unfused
from pnjax.inference.symbol_priors import level_scores
from pnjax.model.constellations import SquareQAM, gray
from pnjax.numerics.arrays import total
from pnjax.receiver.llrs import bit_llrs


def moments(
    qam: SquareQAM, axis: Array, noise_variance: Array, priors: Sequence[Array] = ()
) -> tuple[Array, Array]:
    """The posterior mean and variance of one axis.

    Outward from the nearest level, the ratio of one likelihood to the next shrinks by a constant factor.
    So two exponentials, one for each direction, give every level's.
    """
    if priors:
        return _moments_given(qam, axis, noise_variance, priors)
    index = unfused(lax.stop_gradient(qam.nearest_index(axis)))
    nearest, scale = qam.level_at(index), qam.spacing / noise_variance
    shrink = jnp.exp(-2 * qam.spacing * scale)
    mass, first, second = jnp.ones_like(axis), jnp.zeros_like(axis), jnp.zeros_like(axis)
    for sign, room in ((1, qam.side - 1 - index), (-1, index)):
        exponent = scale * (2 * sign * (axis - nearest) - qam.spacing)
        ratio, weight = jnp.exp(jnp.where(exponent > 0, 0, exponent)), jnp.ones_like(axis)
        for steps in range(1, qam.side):
            weight = jnp.where(room >= steps, weight * ratio, 0)
            mass, first, second = mass + weight, first + sign * steps * weight, second + steps**2 * weight
            ratio = ratio * shrink
    shift = first / mass
    return nearest + qam.spacing * shift, qam.spacing**2 * (second / mass - shift**2)


def _moments_given(qam: SquareQAM, axis: Array, noise: Array, priors: Sequence[Array]) -> tuple[Array, Array]:
    """`moments`, with an LLR as the prior of each of the axis's bits."""
    scores = unfused(level_scores(qam, axis, noise, priors))
    top = unfused(lax.stop_gradient(functools.reduce(jnp.maximum, scores)))
    weights = [jnp.exp(score - top) for score in scores]
    terms = [(weight, level - axis) for weight, level in zip(weights, qam.levels.tolist(), strict=True)]
    mass, first, second = (total([weight * x**power for weight, x in terms]) for power in range(3))
    return axis + first / mass, jnp.maximum(second / mass - (first / mass) ** 2, 0)


def decide(
    qam: SquareQAM, axis: Array, noise: Array, priors: Sequence[Array] = ()
) -> tuple[Array, list[Array]]:
    """One axis's half of the nearest point's label, and its LLRs, which include any `priors`."""
    return gray(qam.nearest_index(axis).astype(jnp.int32)), bit_llrs(level_scores(qam, axis, noise, priors))
