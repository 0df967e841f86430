"""The jitted stage: chains wander among the failing blocks under one ceiling, and seed those of the next.

The chains' law is that of stress.py, with the stress uniform under the ceiling, times the square root of a
block's symbol errors. With the errors themselves, slips would crowd out single errors; with no weight, the
slips that carry the SER could be too few to follow.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import PartitionSpec

from pnjax.experiments.runner import Program
from pnjax.experiments.uncoded import UncodedModel
from pnjax.numerics import random
from pnjax.numerics.arrays import Tree, Values, per_block
from pnjax.numerics.xla import CPU_OPTIONS
from pnjax.rare.moves import HOLDING_SHARE, Dice, Level, fresh_stress, propose
from pnjax.rare.particles import Particles, received
from pnjax.rare.stress import Orbits
from pnjax.receiver.tiles import map_tiles

# In one unit.
CHAINS = 128
# Of each chain, at the first stage and at each later one. With far fewer moves a lucky chain stays lucky for
# several levels, and the units' estimates grow a heavy tail.
FRESH_DRAWS, MOVES = 64, 96


class Stage(NamedTuple):
    level: Level
    number: Values
    """Stage 0 draws its blocks independently."""
    moves: Values
    orbits: Orbits


class Chains(NamedTuple):
    """Blocks are on axis 0, those of one unit side by side."""

    particles: Particles
    founder: Values
    """The chain of the first stage that this one descends from."""
    key: Values


class Means(NamedTuple):
    """For each chain, over its moves. The first three count only states under the next ceiling."""

    weight: Values
    symbol_errors: Values
    bit_errors: Values
    holds_accepted: Values
    jiggles_accepted: Values


def transposed(tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: leaf.T, tree)


def _errors(particles: Particles) -> Array:
    return (particles.wrong_bits != 0).sum(axis=0, dtype=particles.stress_db.dtype)


def _wander(model: UncodedModel, stage: Stage, start: Particles, key: Array) -> tuple[Particles, Means]:
    """One state of each chain under the next ceiling, chosen in proportion to its weight, and the means."""
    dtype, level, is_fresh = start.stress_db.dtype, stage.level, stage.number == 0

    def move(index: Array, carry: tuple[Particles, Particles, Means]) -> tuple[Particles, Particles, Means]:
        now, chosen, means = carry
        keys = random.threefry((key[0], key[1]), (stage.number, index.astype(jnp.uint32)))
        dice = Dice.of(keys, dtype)
        proposal = propose(model, stage.orbits, now, dice, level, is_fresh)
        new = received(model, proposal.particles)

        # The law's √errors, times the chance of 1/errors that the way back marks the same symbol.
        is_likely = dice.accepts**2 * _errors(new) < _errors(now) * jnp.exp(2 * proposal.log_ratio)
        accepted = is_fresh | (is_likely & (proposal.mark & (new.wrong_bits != 0)).any(axis=0))
        now = per_block(accepted, new, now)

        errors, bits = _errors(now), lax.population_count(now.wrong_bits).sum(axis=0, dtype=dtype)
        root = jnp.sqrt(jnp.maximum(errors, 1))
        counts = (errors > 0) & (now.stress_db <= level.next_ceiling_db)
        weight = jnp.where(counts, jnp.where(is_fresh, root * fresh_stress(level, dice)[1], 1), 0)
        holds_accepted = ((accepted & proposal.holds) / HOLDING_SHARE).astype(dtype)
        jiggles_accepted = ((accepted & ~proposal.holds) / (1 - HOLDING_SHARE)).astype(dtype)
        terms = Means(weight, weight * errors / root, weight * bits / root, holds_accepted, jiggles_accepted)
        means = jax.tree.map(lambda mean, term: mean + term / stage.moves, means, terms)
        return now, per_block(dice.keeps * means.weight < weight / stage.moves, now, chosen), means

    nothing = Means(*[jnp.zeros_like(start.stress_db)] * len(Means._fields))
    return lax.fori_loop(0, stage.moves, move, (start, start, nothing))[1:]


def resampled(weights: Array, offsets: Array) -> Array:
    """Systematic resampling within each row of `weights`, as indices into the flattened rows."""
    units, chains = weights.shape
    edges = jnp.cumsum(weights, axis=1)
    marks = (jnp.arange(chains, dtype=weights.dtype) + offsets[:, None]) / chains * edges[:, -1:]
    below = (edges[:, None, :] < marks[:, :, None]).sum(axis=2)
    return (jnp.minimum(below, chains - 1) + chains * jnp.arange(units)[:, None]).reshape(-1)


@functools.partial(jax.jit, static_argnames="program", compiler_options=CPU_OPTIONS)
def run_stage(program: Program, model: UncodedModel, stage: Stage, chains: Chains) -> tuple[Chains, Means]:
    """The next stage's chains, and this one's means. Each device holds whole units."""

    def on_device(model: UncodedModel, stage: Stage, chains: Chains) -> tuple[Chains, Means]:
        def on_tile(tile: tuple[Particles, Array]) -> tuple[Particles, Means]:
            return transposed(_wander(model, stage, *transposed(tile)))

        chosen, means = map_tiles(on_tile, (chains.particles, chains.key), program.tile)
        key = chains.key[::CHAINS].T
        word = random.threefry((key[0], key[1]), (stage.number, jnp.uint32(2**32 - 1)))[0]
        weights = means.weight.reshape(-1, CHAINS)
        parents = resampled(weights, random.uniform(word, weights.dtype))
        particles, founder = jax.tree.map(lambda leaf: leaf[parents], (chosen, chains.founder))
        return Chains(particles, founder, chains.key), means

    whole, by_unit = PartitionSpec(), PartitionSpec("devices")
    return program.on_each_device(on_device, (whole, whole, by_unit), by_unit, model, stage, chains)
