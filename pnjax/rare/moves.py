"""Proposals for a Markov chain on failing blocks.

A move marks one wrong symbol, and draws everything far from it afresh. Near it, it does one of two things:

- It *holds* the disturbance as it is, and asks what other stress could have made it.
- It makes a pCN proposal (preconditioned Crank-Nicolson), draws a few symbols again, and rescales the
  disturbance to a new stress.

Both are reversible under the law of stress.py, but for `Proposal.log_ratio`.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Bool, Float

from pnjax.experiments.uncoded import UncodedModel
from pnjax.model.transmit import draw_symbols, modulate
from pnjax.numerics import random
from pnjax.numerics.arrays import Parts, Values, per_block
from pnjax.numerics.random import Stream
from pnjax.numerics.trig import TURN
from pnjax.numerics.xla import held
from pnjax.rare.near import Grip, Near, by_normal, grip_of, near_an_error
from pnjax.rare.particles import Particles
from pnjax.rare.sizes import Scales, Sizes
from pnjax.rare.stress import CALM_DB, NEPERS_PER_DB, Orbits, folded, log_gain

HOLDING_SHARE = 0.35
# Of the holds.
_WHOLE_GRIP_SHARE = 0.25
_HOLDING_TRIES, _SWAPPING_SHARE = 3, 0.4


class Level(NamedTuple):
    """The chains stay under the ceiling, and their states under the next one seed the next level."""

    ceiling_db: Values
    next_ceiling_db: Values
    depth_db: Values = 1.0
    """How far under the ceiling the stress lies, on average."""
    scales: Scales = Scales()
    least_db: Values = -CALM_DB
    """The lowest stress of a fresh block."""


class Dice(NamedTuple):
    """A key for each block, and the uniform numbers of one move."""

    keys: random.Words
    kind: Array
    stress: Array
    favourite: Array
    turns: Array
    first_phase: Array
    accepts: Array
    keeps: Array

    @classmethod
    def of(cls, keys: random.Words, dtype: DTypeLike) -> "Dice":
        return cls(keys, *_uniforms(keys, Stream.MOVE_DICE, len(cls._fields) - 1, dtype))


class Proposal(NamedTuple):
    particles: Particles
    """Their wrong bits are still the old ones."""
    mark: Bool[Array, "K blocks"]
    """The symbol that has to stay wrong."""
    log_ratio: Float[Array, " blocks"]
    holds: Bool[Array, " blocks"]


def _uniforms(keys: random.Words, stream: Stream, count: int, dtype: DTypeLike) -> Array:
    return held(random.uniform(random.position_words(keys, stream, count)[0], dtype))


def fresh_stress(level: Level, dice: Dice) -> tuple[Array, Array]:
    """It crowds toward the ceiling, where the failures are. Its weight undoes that, and gives the calm 1."""
    stress_db = level.ceiling_db - (level.ceiling_db - level.least_db) * dice.stress**2
    return stress_db, 2 * dice.stress * (level.ceiling_db + CALM_DB) / CALM_DB


def _held_stress(
    orbits: Orbits, old: Particles, dice: Dice, level: Level, grip: Grip, near_data: Array
) -> tuple[Array, Array]:
    """Metropolis moves of the stress, and between the old favourite and another, given what is held."""
    other, energy = orbits.favourite(dice.favourite), (grip.normals**2).sum(axis=0)
    choices = [(name, orbits.census(name, old.labels, near_data)) for name in (other, old.favourite)]

    def log_density(stress_db: Array, swapped: Array) -> Array:
        gain, (favourite, census) = log_gain(stress_db), per_block(swapped, *choices)
        of_normals = -grip.dimensions * gain - energy / 2 * jnp.exp(-2 * gain)
        return held(of_normals + orbits.log_tilt(favourite, stress_db, census))

    reach_db = jnp.minimum(3 * level.depth_db, 2.5 / (NEPERS_PER_DB * jnp.sqrt(grip.dimensions)))
    tries = _uniforms(dice.keys, Stream.MOVE_TRIES, 3 * _HOLDING_TRIES, energy.dtype)
    now = old.stress_db, jnp.zeros(other.shape, bool)
    density = log_density(*now)
    for shift, swaps, accepts in tries.reshape(_HOLDING_TRIES, 3, -1):
        stress_db = held(folded(now[0] + reach_db * (2 * shift - 1), level.ceiling_db))
        new = stress_db, now[1] ^ (swaps < _SWAPPING_SHARE)
        new_density = log_density(*new)
        now, density = per_block(jnp.log(accepts) < new_density - density, (new, new_density), (now, density))
    return now[0], jnp.where(now[1], other, old.favourite)


def _stepped(start: Particles, keys: random.Words, sizes: Sizes, near: Near) -> Array:
    """The normals after a Crank-Nicolson step where they are near, and fresh elsewhere."""
    count, steps = len(start.normals), (sizes.walk_step, sizes.noise_step)
    words = random.position_words(keys, Stream.MOVE_NORMALS, -(-count // 2))
    pairs = random.complex_normal(words, start.normals.dtype)
    fresh = jnp.concatenate(held(pairs))[:count] * held(2**0.5 * jnp.exp(log_gain(start.stress_db)))
    kept = by_normal(start, *(jnp.sqrt(1 - step**2) for step in steps))
    return held(jnp.where(near.normals, kept * start.normals + by_normal(start, *steps) * fresh, fresh))


def _fresh_symbols(
    model: UncodedModel, orbits: Orbits, keys: random.Words, favourite: Array, stress_db: Array
) -> tuple[Parts, Array]:
    dtype, turns = stress_db.dtype, orbits.members.shape[1]
    plain = draw_symbols(keys, model.channel.link, dtype)
    words = random.position_words(keys, Stream.MOVE_FORCING, model.channel.link.block_length)
    is_forced = held(random.uniform(words[0], dtype)) < held(orbits.forced_share(favourite, stress_db))
    turn = (words[1] % np.uint32(turns)).astype(jnp.int32)
    labels = orbits.members.reshape(-1)[jnp.maximum(favourite, 0) * turns + turn]
    forced = modulate(model.channel.link.constellation, labels, dtype), labels
    return per_block(is_forced & ~model.channel.link.pilot_mask[:, None], forced, plain)


def propose(
    model: UncodedModel, orbits: Orbits, old: Particles, dice: Dice, level: Level, is_fresh: Array
) -> Proposal:
    """With `is_fresh` nothing is near, and so the new blocks owe nothing to the old."""
    holds = dice.kind < HOLDING_SHARE
    uniforms = _uniforms(dice.keys, Stream.MOVE_SIZES, 1 + len(Sizes._fields), old.normals.dtype)
    sizes = held(Sizes.of(level.scales, uniforms, holds, is_fresh))
    near = near_an_error(old, sizes, random.position_words(dice.keys, Stream.MOVE_MARKS, len(old.labels)))
    near_data = near.symbols & ~model.channel.link.pilot_mask[:, None]
    grip = grip_of(old, near, dice.kind < HOLDING_SHARE * _WHOLE_GRIP_SHARE)

    shift_db = level.depth_db * sizes.stress_step * (2 * dice.stress - 1)
    jiggled = folded(old.stress_db + shift_db, level.ceiling_db), old.favourite
    moved = per_block(holds, _held_stress(orbits, old, dice, level, grip, near_data), jiggled)
    fresh = fresh_stress(level, dice)[0], orbits.favourite(dice.favourite)
    stress_db, favourite = per_block(is_fresh, fresh, moved)
    stress_db = held(stress_db)

    rescaling = held(jnp.exp(log_gain(stress_db) - log_gain(old.stress_db)))
    rescaled = rescaling * old.normals + jnp.where(holds, 1 - rescaling, 0) * grip.normals
    normals = _stepped(old._replace(normals=rescaled, stress_db=stress_db), dice.keys, sizes, near)
    drawn = _fresh_symbols(model, orbits, dice.keys, favourite, stress_db)
    symbols, labels = per_block(near.symbols, (old.symbols, old.labels), drawn)
    turns = is_fresh | (dice.turns < sizes.symbol_share)
    first_phase = jnp.where(turns, TURN * (dice.first_phase - 0.5), old.first_phase)

    # Symbols cannot be rescaled, so a pCN proposal answers for how well those it keeps suit the new stress.
    census = orbits.census(old.favourite, old.labels, near_data)
    tilts = [orbits.log_tilt(old.favourite, stress, census) for stress in (stress_db, old.stress_db)]
    new = Particles(normals, held(symbols), labels, first_phase, stress_db, favourite, old.wrong_bits)
    return Proposal(new, near.mark, jnp.where(holds, 0, tilts[0] - tilts[1]), holds)
