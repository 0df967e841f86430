"""Detection from the few points near each sample.

A bit that all of those points share has its LLR from the nearest point beyond them that differs in it. That
is the max-log rule, and what the sample adds to such an LLR is about 10 or more.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.device.forms import unfused
from pnjax.inference.mixture import IMPOSSIBLE, Sums, fold_near_points, log_likelihood, near_radius
from pnjax.inference.near import Near, Place, Samples
from pnjax.numerics.arrays import Track, per_block
from pnjax.numerics.logarithm import log


def decide(near: Near, samples: Samples) -> tuple[Array, list[Track]]:
    """The likeliest point's label, and each bit's LLR."""
    zeros, count = jnp.zeros_like(samples.real), near[0].bits_per_symbol

    def stored(label: Array) -> Array:
        return unfused(label.astype(zeros.dtype)).astype(jnp.int32)

    def bits_of(label: Array) -> Array:
        return (label >> np.arange(count, dtype=np.int32)[::-1, None, None]) & 1 == 1

    def add_point(so_far: tuple[Sums, Place, Array], score: Track, place: Place, *_: Any) -> Any:
        sums, best, guess = so_far
        differs = bits_of(stored(near.label(place) ^ guess)).astype(zeros.dtype)
        return sums.plus(score, (differs,)), per_block(score > sums.top, place, best), guess

    first = near.likeliest(samples)
    empty, guess = (
        Sums(zeros + IMPOSSIBLE, zeros, (jnp.zeros((count, *zeros.shape), zeros.dtype),)),
        stored(near.label(first)),
    )
    sums, best, _ = fold_near_points(
        add_point, (empty, first, guess), near, samples, near_radius(samples), first
    )
    labels = stored(near.label(best))
    rivals = near.rivals(best, bits_of(labels), samples)
    beyond = unfused(
        log_likelihood(near.point(rivals), samples) + near.log_prior(rivals, samples.log_prior) - sums.top
    )

    # The sums are of the points that differ from the guess. What is left of their difference is rounding.
    unlike, like = sums.features[0], jnp.maximum(sums.weight * (1 - 1e-6) - sums.features[0], 0)
    has_moved = bits_of(labels ^ guess)
    own, other = jnp.where(has_moved, unlike, like), jnp.where(has_moved, like, unlike)
    margins = jnp.where(other > 1e-30, log(own) - jnp.maximum(log(other + 1e-35), beyond), -beyond)
    return labels, list(unfused(jnp.where(bits_of(labels), -margins, margins)))
