"""Detection of square QAM one axis at a time: √M levels instead of M points, with the same result."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.model.constellations import SquareQAM, gray, label_bits


def _scores(qam: SquareQAM, axis: Array, noise_variance: Array) -> tuple[Array, Array, list[Array]]:
    """The nearest level's index and value, and each level's log-likelihood relative to the nearest."""
    index = qam.nearest_index(axis)
    nearest = qam.level_at(index)
    scale = 1 / noise_variance
    scores = [(level - nearest) * (2 * axis - nearest - level) * scale for level in qam.levels.tolist()]
    return index, nearest, scores


def moments(qam: SquareQAM, axis: Array, noise_variance: Array) -> tuple[Array, Array]:
    """The posterior mean and variance of one axis."""
    _, nearest, scores = _scores(qam, axis, noise_variance)
    terms = [
        (jnp.exp(score), level - nearest) for score, level in zip(scores, qam.levels.tolist(), strict=True)
    ]
    share = 1 / sum(weight for weight, _ in terms)
    shift = share * sum(weight * offset for weight, offset in terms)
    return nearest + shift, share * sum(weight * offset**2 for weight, offset in terms) - shift**2


def decide(qam: SquareQAM, axis: Array, noise_variance: Array) -> tuple[Array, list[Array]]:
    """One axis's half of the label, and its LLRs."""
    index, _, scores = _scores(qam, axis, noise_variance)

    def top_and_sum(members: np.ndarray) -> tuple[Array, Array]:
        top = scores[members[0]]
        for member in members[1:]:
            top = jnp.maximum(top, scores[member])
        return top, sum(jnp.exp(scores[member] - top) for member in members)

    llrs = []
    for bit in label_bits(qam.side).T:
        zero, one = (top_and_sum(np.flatnonzero(bit == value)) for value in (0, 1))
        llrs.append(zero[0] - one[0] + jnp.log(zero[1] / one[1]))
    return gray(index.astype(jnp.int32)), llrs
