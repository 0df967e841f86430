"""The jitted stage: chains move among the failing blocks under one threshold, and seed those of the next.

The chains' law is that of tempering.py, with the tempering uniform under the threshold, times the square root
of a block's symbol errors. With the errors themselves, slips would crowd out single errors; with no weight,
the slips that carry the SER could be too few to follow.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import PartitionSpec

from pnjax.device.cores import on_each_device
from pnjax.device.forms import COMPILER_OPTIONS
from pnjax.device.launches import Program
from pnjax.device.tiles import map_tiles
from pnjax.experiments.uncoded import UncodedModel
from pnjax.numerics import random
from pnjax.numerics.arrays import Tree, Values, per_block
from pnjax.rare.moves import GIBBS_SHARE, Level, MoveVariates, fresh_tempering, propose
from pnjax.rare.particles import Particles, received
from pnjax.rare.tempering import Orbits

# In one replicate.
CHAINS = 128
# Of each chain, at the first stage and at each later one. With far fewer moves a lucky chain stays lucky for
# several levels, and the replicates' estimates grow a heavy tail.
FRESH_DRAWS, MOVES = 64, 96


class Stage(NamedTuple):
    level: Level
    number: Values
    """Stage 0 draws its blocks independently."""
    moves: Values
    orbits: Orbits


class Chains(NamedTuple):
    """Blocks are on axis 0, those of one replicate side by side."""

    particles: Particles
    ancestor: Values
    """The chain of the first stage that this one descends from."""
    key: Values


class Means(NamedTuple):
    """For each chain, over its moves. The first three count only states under the next threshold."""

    weight: Values
    symbol_errors: Values
    bit_errors: Values
    gibbs_accepted: Values
    pcn_accepted: Values


def transposed(tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: leaf.T, tree)


def _errors(particles: Particles) -> Array:
    return (particles.wrong_bits != 0).sum(axis=0, dtype=particles.tempering_db.dtype)


def _run_chains(model: UncodedModel, stage: Stage, start: Particles, key: Array) -> tuple[Particles, Means]:
    """One state of each chain under the next threshold, chosen in proportion to its weight, and the means."""
    dtype, level, is_fresh = start.tempering_db.dtype, stage.level, stage.number == 0

    def move(index: Array, carry: tuple[Particles, Particles, Means]) -> tuple[Particles, Particles, Means]:
        now, chosen, means = carry
        keys = random.derived_keys((key[0], key[1]), (stage.number, index))
        variates = MoveVariates.of(keys, dtype)
        proposal = propose(model, stage.orbits, now, variates, level, is_fresh)
        new = received(model, proposal.particles)

        # The law's √errors, times the chance of 1/errors that the way back marks the same symbol.
        is_likely = variates.accepts**2 * _errors(new) < _errors(now) * jnp.exp(2 * proposal.log_ratio)
        accepted = is_fresh | (is_likely & (proposal.mark & (new.wrong_bits != 0)).any(axis=0))
        now = per_block(accepted, new, now)

        errors, bits = _errors(now), lax.population_count(now.wrong_bits).sum(axis=0, dtype=dtype)
        root = jnp.sqrt(jnp.maximum(errors, 1))
        counts = (errors > 0) & (now.tempering_db <= level.next_threshold_db)
        weight = jnp.where(counts, jnp.where(is_fresh, root * fresh_tempering(level, variates)[1], 1), 0)
        gibbs_accepted = ((accepted & proposal.is_gibbs) / GIBBS_SHARE).astype(dtype)
        pcn_accepted = ((accepted & ~proposal.is_gibbs) / (1 - GIBBS_SHARE)).astype(dtype)
        terms = Means(weight, weight * errors / root, weight * bits / root, gibbs_accepted, pcn_accepted)
        means = jax.tree.map(lambda mean, term: mean + term / stage.moves, means, terms)
        return now, per_block(variates.keeps * means.weight < weight / stage.moves, now, chosen), means

    nothing = Means(*[jnp.zeros_like(start.tempering_db)] * len(Means._fields))
    return lax.fori_loop(0, stage.moves, move, (start, start, nothing))[1:]


def resampled(weights: Array, offsets: Array) -> Array:
    """Systematic resampling within each row of `weights`, as indices into the flattened rows."""
    replicates, chains = weights.shape
    edges = jnp.cumsum(weights, axis=1)
    marks = (jnp.arange(chains, dtype=weights.dtype) + offsets[:, None]) / chains * edges[:, -1:]
    below = (edges[:, None, :] < marks[:, :, None]).sum(axis=2)
    return (jnp.minimum(below, chains - 1) + chains * jnp.arange(replicates)[:, None]).reshape(-1)


@functools.partial(jax.jit, static_argnames="program", compiler_options=COMPILER_OPTIONS)
def run_stage(program: Program, model: UncodedModel, stage: Stage, chains: Chains) -> tuple[Chains, Means]:
    """The next stage's chains, and this one's means. Each device holds whole replicates."""

    def on_device(model: UncodedModel, stage: Stage, chains: Chains) -> tuple[Chains, Means]:
        def on_tile(tile: tuple[Particles, Array]) -> tuple[Particles, Means]:
            return transposed(_run_chains(model, stage, *transposed(tile)))

        chosen, means = map_tiles(on_tile, (chains.particles, chains.key), program.tile)
        key = chains.key[::CHAINS].T
        word = random.threefry((key[0], key[1]), (stage.number, jnp.uint32(2**32 - 1)))[0]
        weights = means.weight.reshape(-1, CHAINS)
        parents = resampled(weights, random.uniform(word, weights.dtype))
        particles, ancestor = jax.tree.map(lambda leaf: leaf[parents], (chosen, chains.ancestor))
        return Chains(particles, ancestor, chains.key), means

    whole, by_replicate = PartitionSpec(), PartitionSpec("devices")
    specs = (whole, whole, by_replicate), by_replicate
    return on_each_device(program.mesh, on_device, specs, model, stage, chains)
