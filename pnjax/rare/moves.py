"""Proposals for a Markov chain on failing blocks.

A move marks one wrong symbol, and draws everything far from it afresh. Near it, it does one of two things:

- It *holds* the samples as they are, and asks what other stress could have made them.
- It *jiggles* them by a Crank-Nicolson step, draws a few symbols again, and rescales them to a new stress.

Both are reversible under the law of stress.py, but for `Proposal.log_ratio`.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.model.transmit import draw, modulate
from pnjax.numerics import random
from pnjax.numerics.arrays import per_block
from pnjax.numerics.trig import TURN
from pnjax.numerics.xla import held
from pnjax.rare.particles import Model, Particles
from pnjax.rare.stress import NEPERS_PER_DB, folded, log_gain

HOLDING_SHARE = 0.3
_HOLDING_TRIES = 3
# A move's sizes are random, within these factors of the level's. One set then serves unlike failures.
_STEP_SPREAD, _REACH_SPREAD = 2.0, 3.0
_MOST_SYMBOLS_REDRAWN = 0.5
_POSITION_BITS = 16
# Random streams, after the four of `draw`.
_NORMALS, _MARKS, _FORCING, _DICE, _TRIES = range(4, 9)


class Sizes(NamedTuple):
    """How far the moves of one level go."""

    step: Any
    """Of the normals, in deviations."""
    stress_step_db: Any
    reach: Any
    """How many symbols either side of the mark are near it."""


class Dice(NamedTuple):
    """The uniform numbers of one move, one of each for each block."""

    kind: Array
    walk_reach: Array
    noise_reach: Array
    walk_step: Array
    noise_step: Array
    stress_step: Array
    stress: Array
    favourite: Array
    symbol_share: Array
    redraws_first_phase: Array
    first_phase: Array
    accepts: Array
    keeps: Array

    @classmethod
    def of(cls, keys: random.Words, dtype: Any) -> "Dice":
        return cls(*held(_uniforms(keys, _DICE, len(cls._fields), dtype)))


class Proposal(NamedTuple):
    particles: Particles
    """Their wrong bits are still the old ones."""
    mark: Array
    """True at the symbol that has to stay wrong."""
    log_ratio: Array
    holds: Array


def _uniforms(keys: random.Words, stream: int, count: int, dtype: Any) -> Array:
    return random.uniform(random.position_words(keys, stream, count)[0], dtype)


def _spread(factor: float, uniform: Array) -> Array:
    return factor ** (2 * uniform - 1)


def _any_position(among: Array, words: Array) -> Array:
    """One true position of each column, at random."""
    positions = np.arange(len(among), dtype=np.int32)[:, None]
    lots = ((words >> (_POSITION_BITS + 1)).astype(jnp.int32) << _POSITION_BITS) | positions
    return jnp.where(among, lots, 0).max(axis=0) & (2**_POSITION_BITS - 1)


def _other_stress(
    model: Model,
    old: Particles,
    near: tuple[Array, Array],
    other: Array,
    tries: Array,
    limits_db: tuple[Array, Array],
) -> tuple[Array, Array]:
    """Metropolis moves of the stress and the favourite, given the normals and the data that are near."""
    (near_normals, near_data), (step_db, ceiling_db), dtype = near, limits_db, old.normals.dtype
    count, symbols = near_normals.sum(axis=0, dtype=dtype), near_data.sum(axis=0, dtype=dtype)
    energy, orbit = jnp.where(near_normals, old.normals**2, 0).sum(axis=0), model.orbits.name[old.labels]
    inside = [(near_data & (orbit == name)).sum(axis=0, dtype=dtype) for name in (old.favourite, other)]

    def log_density(stress_db: Array, swapped: Array) -> Array:
        gain, favourite = log_gain(stress_db), jnp.where(swapped, other, old.favourite)
        tilt = model.orbits.log_tilt(favourite, stress_db, jnp.where(swapped, inside[1], inside[0]), symbols)
        return held(tilt - count * gain - energy / 2 * jnp.exp(-2 * gain))

    reach_db = jnp.minimum(3 * step_db, 2.5 / (NEPERS_PER_DB * jnp.sqrt(count)))
    stress_db, swapped = old.stress_db, jnp.zeros(other.shape, bool)
    density = log_density(stress_db, swapped)
    for shift, swaps, accepts in tries:
        new = held(folded(stress_db + reach_db * (2 * shift - 1), ceiling_db)), swapped ^ (swaps < 0.4)
        new_density = log_density(*new)
        stress_db, swapped, density = per_block(
            jnp.log(accepts) < new_density - density, (*new, new_density), (stress_db, swapped, density)
        )
    return stress_db, jnp.where(swapped, other, old.favourite)


def _fresh_symbols(model: Model, keys: random.Words, favourite: Array, stress_db: Array) -> tuple[Any, Array]:
    dtype, members = stress_db.dtype, model.orbits.members
    plain = draw(keys, model.link, model.walk, jnp.ones((), dtype), None)  # only its symbols are computed
    words = random.position_words(keys, _FORCING, model.link.block_length)
    is_forced = held(random.uniform(words[0], dtype)) < held(model.orbits.forced_share(favourite, stress_db))
    turn = (words[1] % np.uint32(members.shape[1])).astype(jnp.int32)
    labels = members.reshape(-1)[jnp.maximum(favourite, 0) * members.shape[1] + turn]
    forced = modulate(model.link.constellation, labels, dtype), labels
    return per_block(is_forced & ~model.link.pilot_mask[:, None], forced, (plain.symbols, plain.labels))


def propose(
    model: Model,
    old: Particles,
    keys: random.Words,
    dice: Dice,
    sizes: Sizes,
    ceiling_db: Array,
    afresh: tuple[Array, Array],
) -> Proposal:
    """`afresh` is a flag and a stress. With the flag set nothing is near, and the block is drawn at that."""
    (is_fresh, fresh_db), dtype, length = afresh, old.normals.dtype, model.link.block_length
    counts = model.walk.num_normals, length, length
    position = np.concatenate([np.arange(count, dtype=np.int32) for count in counts])[:, None]
    is_walk = (jnp.arange(sum(counts)) < counts[0])[:, None]
    mark_words, redraw_words = random.position_words(keys, _MARKS, length)
    distance = jnp.abs(position - _any_position(old.wrong_bits != 0, mark_words))

    holds = dice.kind < HOLDING_SHARE
    reach = jnp.where(is_fresh, -1, jnp.where(holds, sizes.reach, 2 * sizes.reach))
    reaches = held([reach * _spread(_REACH_SPREAD, die) for die in (dice.walk_reach, dice.noise_reach)])
    near = distance <= per_block(is_walk, *reaches)
    share = held(jnp.where(holds, 0, _MOST_SYMBOLS_REDRAWN * dice.symbol_share**3))
    stays = near[-length:] & (held(random.uniform(redraw_words, dtype)) >= share)
    data_stays = stays & ~model.link.pilot_mask[:, None]

    other = model.orbits.favourite(dice.favourite)
    tries = held(_uniforms(keys, _TRIES, 3 * _HOLDING_TRIES, dtype)).reshape(_HOLDING_TRIES, 3, -1)
    holding = _other_stress(model, old, (near, data_stays), other, tries, (sizes.stress_step_db, ceiling_db))
    shift_db = 1.5 * sizes.stress_step_db * _spread(_STEP_SPREAD, dice.stress_step) * (2 * dice.stress - 1)
    jiggling = folded(old.stress_db + shift_db, ceiling_db), old.favourite
    stress_db, favourite = per_block(is_fresh, (fresh_db, other), per_block(holds, holding, jiggling))
    stress_db = held(stress_db)

    gain, old_gain = jnp.exp(log_gain(stress_db)), jnp.exp(log_gain(old.stress_db))
    steps = [
        jnp.where(holds, 0, jnp.minimum(1, sizes.step * _spread(_STEP_SPREAD, die)))
        for die in (dice.walk_step, dice.noise_step)
    ]
    kept = held([jnp.where(holds, 1, jnp.sqrt(1 - step**2) * gain / old_gain) for step in steps])
    pairs = random.complex_normal(random.position_words(keys, _NORMALS, -(-len(position) // 2)), dtype)
    fresh = jnp.concatenate(held(pairs))[: len(position)] * held(2**0.5 * gain)
    stepped = per_block(is_walk, *kept) * old.normals + per_block(is_walk, *held(steps)) * fresh

    drawn = _fresh_symbols(model, keys, favourite, stress_db)
    symbols, labels = per_block(stays, (old.symbols, old.labels), drawn)
    inside = (data_stays & (model.orbits.name[old.labels] == old.favourite)).sum(axis=0, dtype=dtype)
    new_tilt, old_tilt = (
        model.orbits.log_tilt(old.favourite, stress, inside, data_stays.sum(axis=0, dtype=dtype))
        for stress in (stress_db, old.stress_db)
    )
    turns = is_fresh | (dice.redraws_first_phase < share)
    first_phase = jnp.where(turns, TURN * (dice.first_phase - 0.5), old.first_phase)
    normals = held(jnp.where(near, stepped, fresh))
    new = Particles(normals, held(symbols), labels, first_phase, stress_db, favourite, old.wrong_bits)
    return Proposal(new, distance[-length:] == 0, jnp.where(holds, 0, new_tilt - old_tilt), holds)
