"""What lies near a marked error. A move keeps that, more or less, and draws the rest afresh."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from pnjax.device.forms import unfused
from pnjax.numerics import random
from pnjax.numerics.arrays import per_block, total
from pnjax.rare.particles import Particles
from pnjax.rare.sizes import Sizes

_POSITION_BITS = 16
# The walk's trend is the means of this many of its normals.
_SPAN = 4


class Near(NamedTuple):
    mark: Bool[Array, "K blocks"]
    normals: Bool[Array, "normals blocks"]
    symbols: Bool[Array, "K blocks"]


class Conditioned(NamedTuple):
    """The normals' projection on the directions that keep their size when the tempering changes."""

    normals: Float[Array, "normals blocks"]
    dimensions: Float[Array, " blocks"]


def by_normal(particles: Particles, of_walk: Array, of_noise: Array) -> Array:
    is_walk = np.arange(len(particles.normals))[:, None] < particles.walk_normals
    return jnp.where(is_walk, unfused(of_walk), unfused(of_noise))


def _any_position(among: Array, words: Array) -> Array:
    """One true position of each column, at random."""
    positions = np.arange(len(among), dtype=np.int32)[:, None]
    lots = ((words >> (_POSITION_BITS + 1)).astype(jnp.int32) << _POSITION_BITS) | positions
    return jnp.where(among, lots, 0).max(axis=0) & (2**_POSITION_BITS - 1)


def near_an_error(particles: Particles, sizes: Sizes, words: random.Words) -> Near:
    """Marks one wrong symbol of each block. Near symbols that are to be drawn again count as far."""
    length = len(particles.labels)
    # Normal k of either kind of walk drives the phase's step from symbol k, and those around it.
    position = np.concatenate([np.arange(count) for count in (particles.walk_normals, length, length)])
    marked = _any_position(particles.wrong_bits != 0, words[0])
    distance = jnp.abs(position.astype(np.int32)[:, None] - marked)
    is_spared = unfused(random.uniform(words[1], particles.normals.dtype)) >= sizes.symbol_share
    near_normals = distance <= by_normal(particles, sizes.walk_reach, sizes.noise_reach)
    return Near(distance[-length:] == 0, near_normals, (distance[-length:] <= sizes.symbol_reach) & is_spared)


def conditioned_part(particles: Particles, near: Near, is_whole: Array) -> Conditioned:
    """All near normals, or only the noise at the mark and the trend of the near walk.

    Those few directions are what most failures rest on, and the fewer there are, the freer is the tempering.
    """
    normals, count, dtype = particles.normals, particles.walk_normals, particles.normals.dtype
    shape, left_over = (count // _SPAN, _SPAN, len(is_whole)), count % _SPAN
    walk, is_near = (part[: count - left_over].reshape(shape) for part in (normals, near.normals))
    spans = is_near.all(axis=1)
    trend = jnp.repeat(unfused(jnp.where(spans, total(walk.swapaxes(0, 1)) / _SPAN, 0)), _SPAN, axis=0)
    noise = jnp.where(jnp.tile(near.mark, (2, 1)), normals[count:], 0)
    core = jnp.concatenate([jnp.pad(trend, ((0, left_over), (0, 0))), noise])
    whole = Conditioned(jnp.where(near.normals, normals, 0), near.normals.sum(axis=0, dtype=dtype))
    return unfused(per_block(is_whole, whole, Conditioned(core, spans.sum(axis=0, dtype=dtype) + 2)))
