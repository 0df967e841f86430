"""Proposals for a Markov chain on failing blocks.

A move marks one wrong symbol, and draws everything far from it afresh. Near it, it does one of two things:

- A Metropolis-within-Gibbs step keeps the disturbance as it is, and resamples the tempering.
- A preconditioned Crank-Nicolson (pCN) proposal, after Cotter et al. (2013), perturbs the disturbance,
  draws a few symbols again, and rescales it all to a new tempering.

Both are reversible under the law of tempering.py, but for `Proposal.log_ratio`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Bool, Float

from pnjax.device.forms import unfused
from pnjax.experiments.uncoded import UncodedModel
from pnjax.model.transmit import draw_symbols, modulate
from pnjax.numerics import random
from pnjax.numerics.arrays import Parts, Values, per_block
from pnjax.numerics.random import Stream
from pnjax.numerics.trig import TURN
from pnjax.rare.near import Conditioned, Near, by_normal, conditioned_part, near_an_error
from pnjax.rare.particles import Particles
from pnjax.rare.sizes import Scales, Sizes
from pnjax.rare.tempering import NEPERS_PER_DB, NOMINAL_DB, Orbits, log_gain, reflected

GIBBS_SHARE = 0.35
# Of the Gibbs moves.
_WHOLE_CONDITIONING_SHARE = 0.25
_GIBBS_TRIES, _SWAPPING_SHARE = 3, 0.4


class Level(NamedTuple):
    """The chains stay under the threshold, and their states under the next one seed the next level."""

    threshold_db: Values
    next_threshold_db: Values
    depth_db: Values = 1.0
    """How far under the threshold the tempering lies, on average."""
    scales: Scales = Scales()
    least_db: Values = -NOMINAL_DB
    """The lowest tempering of a fresh block."""


class MoveVariates(NamedTuple):
    """A key for each block, and the uniform numbers of one move."""

    keys: random.Words
    kind: Array
    tempering: Array
    favourite: Array
    redraws: Array
    first_phase: Array
    accepts: Array
    keeps: Array

    @classmethod
    def of(cls, keys: random.Words, dtype: DTypeLike) -> "MoveVariates":
        return cls(keys, *_uniforms(keys, Stream.MOVE_VARIATES, len(cls._fields) - 1, dtype))


class Proposal(NamedTuple):
    particles: Particles
    """Their wrong bits are still the old ones."""
    mark: Bool[Array, "K blocks"]
    """The symbol that has to stay wrong."""
    log_ratio: Float[Array, " blocks"]
    is_gibbs: Bool[Array, " blocks"]


def _uniforms(keys: random.Words, stream: Stream, count: int, dtype: DTypeLike) -> Array:
    return unfused(random.uniform(random.position_words(keys, stream, count)[0], dtype))


def fresh_tempering(level: Level, variates: MoveVariates) -> tuple[Array, Array]:
    """It crowds toward the threshold, where the failures are. With it comes its importance weight."""
    tempering_db = level.threshold_db - (level.threshold_db - level.least_db) * variates.tempering**2
    return tempering_db, 2 * variates.tempering * (level.threshold_db + NOMINAL_DB) / NOMINAL_DB


def _gibbs_tempering(
    orbits: Orbits,
    old: Particles,
    variates: MoveVariates,
    level: Level,
    conditioned: Conditioned,
    near_data: Array,
) -> tuple[Array, Array]:
    """Metropolis moves of the tempering, and of the favourite, given the fixed normals."""
    other, energy = orbits.favourite(variates.favourite), (conditioned.normals**2).sum(axis=0)
    choices = [(name, orbits.membership(name, old.labels, near_data)) for name in (other, old.favourite)]

    def log_density(tempering_db: Array, swapped: Array) -> Array:
        gain, (favourite, membership) = log_gain(tempering_db), per_block(swapped, *choices)
        of_normals = -conditioned.dimensions * gain - energy / 2 * jnp.exp(-2 * gain)
        return unfused(of_normals + orbits.log_tilt(favourite, tempering_db, membership))

    reach_db = jnp.minimum(3 * level.depth_db, 2.5 / (NEPERS_PER_DB * jnp.sqrt(conditioned.dimensions)))
    tries = _uniforms(variates.keys, Stream.MOVE_TRIES, 3 * _GIBBS_TRIES, energy.dtype)
    now = old.tempering_db, jnp.zeros(other.shape, bool)
    density = log_density(*now)
    for shift, swaps, accepts in tries.reshape(_GIBBS_TRIES, 3, -1):
        tempering_db = unfused(reflected(now[0] + reach_db * (2 * shift - 1), level.threshold_db))
        new = tempering_db, now[1] ^ (swaps < _SWAPPING_SHARE)
        new_density = log_density(*new)
        now, density = per_block(jnp.log(accepts) < new_density - density, (new, new_density), (now, density))
    return now[0], jnp.where(now[1], other, old.favourite)


def _pcn_step(start: Particles, keys: random.Words, sizes: Sizes, near: Near) -> Array:
    """The normals after a Crank-Nicolson step where they are near, and fresh elsewhere."""
    count, steps = len(start.normals), (sizes.walk_step, sizes.noise_step)
    words = random.position_words(keys, Stream.MOVE_NORMALS, -(-count // 2))
    pairs = random.complex_normal(words, start.normals.dtype)
    fresh = jnp.concatenate(unfused(pairs))[:count] * unfused(2**0.5 * jnp.exp(log_gain(start.tempering_db)))
    kept = by_normal(start, *(jnp.sqrt(1 - step**2) for step in steps))
    return unfused(jnp.where(near.normals, kept * start.normals + by_normal(start, *steps) * fresh, fresh))


def _fresh_symbols(
    model: UncodedModel, orbits: Orbits, keys: random.Words, favourite: Array, tempering_db: Array
) -> tuple[Parts, Array]:
    dtype, rotations = tempering_db.dtype, orbits.members.shape[1]
    plain = draw_symbols(keys, model.channel.link, dtype)
    words = random.position_words(keys, Stream.MOVE_FORCING, model.channel.link.block_length)
    share = unfused(orbits.forced_share(favourite, tempering_db))
    is_forced = unfused(random.uniform(words[0], dtype)) < share
    rotation = (words[1] % np.uint32(rotations)).astype(jnp.int32)
    labels = orbits.members.reshape(-1)[jnp.maximum(favourite, 0) * rotations + rotation]
    forced = modulate(model.channel.link.constellation, labels, dtype), labels
    return per_block(is_forced & ~model.channel.link.pilot_mask[:, None], forced, plain)


def propose(
    model: UncodedModel, orbits: Orbits, old: Particles, variates: MoveVariates, level: Level, is_fresh: Array
) -> Proposal:
    """With `is_fresh` nothing is near, and so the new blocks owe nothing to the old."""
    is_gibbs = variates.kind < GIBBS_SHARE
    uniforms = _uniforms(variates.keys, Stream.MOVE_SIZES, 1 + len(Sizes._fields), old.normals.dtype)
    sizes = unfused(Sizes.of(level.scales, uniforms, is_gibbs, is_fresh))
    near = near_an_error(old, sizes, random.position_words(variates.keys, Stream.MOVE_MARKS, len(old.labels)))
    near_data = near.symbols & ~model.channel.link.pilot_mask[:, None]
    conditioned = conditioned_part(old, near, variates.kind < GIBBS_SHARE * _WHOLE_CONDITIONING_SHARE)

    shift_db = level.depth_db * sizes.tempering_step * (2 * variates.tempering - 1)
    by_pcn = reflected(old.tempering_db + shift_db, level.threshold_db), old.favourite
    by_gibbs = _gibbs_tempering(orbits, old, variates, level, conditioned, near_data)
    moved = per_block(is_gibbs, by_gibbs, by_pcn)
    fresh = fresh_tempering(level, variates)[0], orbits.favourite(variates.favourite)
    tempering_db, favourite = per_block(is_fresh, fresh, moved)
    tempering_db = unfused(tempering_db)

    rescaling = unfused(jnp.exp(log_gain(tempering_db) - log_gain(old.tempering_db)))
    rescaled = rescaling * old.normals + jnp.where(is_gibbs, 1 - rescaling, 0) * conditioned.normals
    normals = _pcn_step(old._replace(normals=rescaled, tempering_db=tempering_db), variates.keys, sizes, near)
    drawn = _fresh_symbols(model, orbits, variates.keys, favourite, tempering_db)
    symbols, labels = per_block(near.symbols, (old.symbols, old.labels), drawn)
    is_redrawn = is_fresh | (variates.redraws < sizes.symbol_share)
    first_phase = jnp.where(is_redrawn, TURN * (variates.first_phase - 0.5), old.first_phase)

    # Symbols cannot be rescaled, so a pCN proposal answers for how well they suit the new tempering.
    membership = orbits.membership(old.favourite, old.labels, near_data)
    tilts = [orbits.log_tilt(old.favourite, each, membership) for each in (tempering_db, old.tempering_db)]
    new = Particles(normals, unfused(symbols), labels, first_phase, tempering_db, favourite, old.wrong_bits)
    return Proposal(new, near.mark, jnp.where(is_gibbs, 0, tilts[0] - tilts[1]), is_gibbs)
