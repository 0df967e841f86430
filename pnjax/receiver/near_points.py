"""Detection of square QAM under an uncertain phase, from the few points near each sample.

A bit that all of those points share has its LLR from the likeliest point beyond them that differs in it. That
is the max-log rule, and such an LLR is about 10 or more.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.device.forms import unfused
from pnjax.inference.mixture import IMPOSSIBLE, Samples, Sums, fold_near_points, log_likelihood, near_width
from pnjax.model.constellations import SquareQAM, gray
from pnjax.numerics.arrays import Parts, Track
from pnjax.numerics.logarithm import log


def _label(qam: SquareQAM, indices: Parts) -> Array:
    real, imag = (gray(index.astype(jnp.int32)) for index in indices)
    return real * qam.side + imag


def _bits(qam: SquareQAM, label: Array) -> Array:
    """On a new first axis, the most significant first."""
    return (label >> np.arange(qam.bits_per_symbol, dtype=np.int32)[::-1, None, None]) & 1 == 1


def _rivals(qam: SquareQAM, index: Track, axis: Track, other: Track, phase_weight: Track) -> Parts:
    """For each bit of one axis, the likeliest point in which it differs from the level at `index`.

    It is given by its levels on this axis and on the `other`, where it follows the arc of the phase.
    """
    run = (qam.side >> np.arange(qam.bits_per_symbol // 2)).astype(np.float32)[:, None, None]
    below = (jnp.floor(index * (1 / run) - 0.5) + 0.5) * run - 1
    above = below + run + 1
    is_below = (below >= 0) & ((above >= qam.side) | (axis < qam.level_at((below + above) / 2)))
    level = unfused(qam.level_at(jnp.where(is_below, below, above)))
    slope = unfused(-axis * other / (phase_weight + other**2 + 1e-12))
    return level, unfused(qam.level_at(qam.nearest_index(other + slope * (level - axis))))


def decide(qam: SquareQAM, samples: Samples) -> tuple[Array, list[Track]]:
    """The likeliest point's label, and each bit's LLR."""
    assert samples.concentration is not None
    zeros, axes = jnp.zeros_like(samples.real), samples[:2]

    def stored(label: Array) -> Array:
        return unfused(label.astype(zeros.dtype)).astype(jnp.int32)

    nearest = stored(_label(qam, (qam.nearest_index(axes[0]), qam.nearest_index(axes[1]))))

    def add_point(so_far: tuple[Sums, Track, Array], score: Track, indices: Parts, _: Samples) -> Any:
        sums, best, nearest = so_far
        differs = _bits(qam, stored(_label(qam, indices) ^ nearest))
        best = jnp.where(score > sums.top, indices[0] * qam.side + indices[1], best)
        return sums.plus(score, (differs.astype(zeros.dtype),)), best, nearest

    empty = Sums(zeros + IMPOSSIBLE, zeros, (jnp.zeros((qam.bits_per_symbol, *zeros.shape), zeros.dtype),))
    width = near_width(qam, samples)
    sums, best, _ = fold_near_points(add_point, (empty, zeros, nearest), qam, samples, width)
    row = jnp.floor(best * (1 / qam.side))
    indices = unfused((row, best - row * qam.side))
    labels = stored(_label(qam, indices))

    phase_weight = samples.concentration * samples.noise_variance / 2
    by_real = _rivals(qam, indices[0], *axes, phase_weight)
    by_imag = _rivals(qam, indices[1], *axes[::-1], phase_weight)[::-1]
    real, imag = unfused([jnp.concatenate(pair) for pair in zip(by_real, by_imag, strict=True)])
    beyond = unfused(log_likelihood((real, imag), samples) - sums.top)

    # The sums are of the points that differ from the nearest. What is left of their difference is rounding.
    unlike, like = sums.features[0], jnp.maximum(sums.weight * (1 - 1e-6) - sums.features[0], 0)
    has_moved = _bits(qam, labels ^ nearest)
    own, other = jnp.where(has_moved, unlike, like), jnp.where(has_moved, like, unlike)
    margins = jnp.where(other > 1e-30, log(own) - jnp.maximum(log(other + 1e-35), beyond), -beyond)
    return labels, list(unfused(jnp.where(_bits(qam, labels), -margins, margins)))
