"""A search that takes one step for several symbols, where the phase hardly moves within them."""

import functools
import operator

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.device.forms import unfused
from pnjax.inference.kalman import Coupled, Dynamics, Modal, Paired
from pnjax.numerics.arrays import Track, total
from pnjax.numerics.logarithm import log

_STRIDES = (16, 8, 4, 2)
# The phase's deviation about its mean over a stride, as a share of the least angle between two points.
_MOST_BLUR = 0.08
# Float32 holds the product of this many of the least likelihoods.
_FACTORS = 4


def blurs_within(apart: np.ndarray, least_angle: float, most: int) -> dict[int, float]:
    """The phase's variance within each stride, up to `most`, that blurs the points little; longest first.

    `apart[l - 1]` is the variance of the phase's change over l symbols.
    """
    blurs = {n: float(np.arange(n - 1, 0, -1) @ apart[: n - 1]) / n**2 for n in _STRIDES if n <= most}
    return {stride: blur for stride, blur in blurs.items() if blur <= (_MOST_BLUR * least_angle) ** 2}


def strided(model: Dynamics, stride: int) -> Dynamics:
    """The same process, seen at every `stride`-th symbol. That is a power of two."""
    if stride == 1:
        return model
    step, noise = np.eye(model.num_states + 1), model.noise
    if isinstance(model, Coupled):
        step[0, 1:], step[1:, 1:] = model.output, model.transition
    else:
        assert isinstance(model, Modal)
        step[0, 1:], step[1:, 1:] = 1, np.diag(model.poles)
    for _ in range(stride.bit_length() - 1):
        step, noise = step @ step, noise + step @ noise @ step.T
    if isinstance(model, Coupled):
        coupled = Coupled(noise, model.initial, model.floor / stride, step[0, 1:], step[1:, 1:])
        return Paired.of(coupled) if isinstance(model, Paired) else coupled
    scale = np.outer(step[0], step[0])  # so that each state is again its share of the next move
    return Modal(noise * scale, model.initial * scale, model.floor / stride, np.diag(step)[1:])


def as_more_blocks(values: Array, stride: int, mode: str = "constant") -> Array:
    """From (..., K, blocks) to (..., strides, stride · blocks), as if a stride's symbols were more blocks."""
    padding = [(0, 0)] * (values.ndim - 2) + [(0, -values.shape[-2] % stride), (0, 0)]
    return jnp.pad(values, padding, mode).reshape(*values.shape[:-2], -1, stride * values.shape[-1])


def joint_likelihood(rows: Array, stride: int) -> Array:
    """From (phases, stride · blocks) to their product over each stride, scaled to a peak of 1."""
    parts = jnp.split(unfused(rows), stride, axis=1)
    groups = (parts[first : first + _FACTORS] for first in range(0, stride, _FACTORS))
    logs = unfused(total([log(functools.reduce(operator.mul, group)) for group in groups]))
    return jnp.exp(logs - logs.max(axis=0))


def at_middles(track: Track, stride: int) -> Track:
    return track[np.minimum(np.arange(0, len(track), stride) + stride // 2, len(track) - 1)]


def at_each_symbol(values: Track, stride: int, length: int) -> Track:
    """Straight lines between the strides' middles."""
    if stride == 1:
        return values
    places = np.clip((np.arange(length) + 0.5) / stride - 0.5, 0, len(values) - 1)
    before, share = places.astype(np.int32), (places % 1).astype(values.dtype)[:, None]
    return values[before] * (1 - share) + values[np.minimum(before + 1, len(values) - 1)] * share
