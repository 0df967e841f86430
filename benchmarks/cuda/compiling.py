"""Compiles a batch's large tile for an A100, and runs the same program on the CPU at a smaller size."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from batches import Batch
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from turns import Turns, turns_of, with_sites

import pnjax
from pnjax.device.forms import COMPILER_OPTIONS
from pnjax.device.launches import Placement
from pnjax.device.target import Target
from pnjax.experiments.registry import experiment_for, kind_of
from pnjax.experiments.runner import DeviceRunner, Simulator, count_batch
from pnjax.rare.moves import Level
from pnjax.rare.splitter import Splitter
from pnjax.rare.stage import Stage, run_stage

CARD = (Path(__file__).parent / "a100.txtpb").read_text(encoding="utf-8")
# JAX takes three quarters of a card's memory.
MEMORY = 3 * int(re.search(r"device_memory_size: (\d+)", CARD)[1]) // 4
CARDS = 4
# Of each chain, at splitting's first stage.
_MOVES = 4


class Compiled(NamedTuple):
    program: jax.stages.Compiled
    turns: Turns | None
    symbols: int
    """In the tile, which one card works on. Splitting counts each of its moves."""
    runner: DeviceRunner


def _placed(tree: Any, mesh: Mesh, *axes: str) -> Any:
    sharding = NamedSharding(mesh, PartitionSpec(*axes))

    def described(leaf: Any) -> jax.ShapeDtypeStruct:
        shape = (CARDS * len(leaf), *leaf.shape[1:]) if axes else np.shape(leaf)
        return jax.ShapeDtypeStruct(shape, jax.numpy.result_type(leaf), sharding=sharding)

    return jax.tree.map(described, tree)


def _runner(batch: Batch, target: Target) -> DeviceRunner:
    link = batch.link()
    experiment = experiment_for(link, kind_of(link).parse_estimator(batch.estimator))
    return (Splitter if batch.is_split else Simulator)(
        experiment, Placement(jax.devices()[:1], target=target)
    )


def _call(runner: DeviceRunner, snr_db: float) -> tuple[Any, Any, tuple[Any, ...], int]:
    """The jitted function, its program, its other arguments, and the blocks of its tile."""
    program, model = runner.programs[-1], runner.model_at(snr_db)
    if not isinstance(runner, Splitter):
        return count_batch, program, (model, program.work(0, [range(program.tile)])), program.tile
    stage = Stage(jax.tree.map(np.float32, Level(2.0, 1.0)), np.uint32(0), np.int32(_MOVES), runner._orbits)
    return (
        run_stage,
        program,
        (model, stage, runner._first_chains(snr_db, 1, 0, range(runner.capacity))),
        program.tile,
    )


def _turns(batch: Batch, card: Target, tile: int, sites: list[int]) -> Turns:
    # A card that is smaller in every respect narrows the same loops.
    scale = tile // batch.trial_blocks
    target = Target("gpu", MEMORY // scale, card.busy // scale)
    while (small := _runner(batch, target)).programs[-1].tile > batch.trial_blocks:
        target = target._replace(memory=target.memory // 2)
    function, program, arguments, _ = _call(small, batch.snr_db)
    with small.settings():
        turns, sites_run = turns_of(function.trace(program, *arguments), *arguments)
    if sites_run != sites or program.tile != batch.trial_blocks:
        raise ValueError("the program that ran has other loops or proportions than the one for the card")
    return turns


def compiled(batch: Batch, with_turns: bool) -> Compiled:
    runner = _runner(batch, card := Target("gpu", MEMORY))
    function, program, arguments, blocks = _call(runner, batch.snr_db)
    topology = topologies.get_topology_desc("a100", "cuda", target_config=CARD, topology=f"1x1x{CARDS}")
    mesh = Mesh(np.array(topology.devices), ("devices",))
    placed = (*_placed(arguments[:-1], mesh), _placed(arguments[-1], mesh, *["devices"] * batch.is_split))
    with runner.settings():
        jitted, sites = with_sites(function.trace(program._replace(mesh=mesh), *placed))

    turns = _turns(batch, card, program.tile, sites) if with_turns else None
    link = batch.link()
    length = link.num_data if isinstance(link, pnjax.OFDMLink) else link.block_length
    moves = _MOVES if batch.is_split else 1
    executable = jitted.lower(*jax.tree.leaves(placed)).compile(COMPILER_OPTIONS)
    return Compiled(executable, turns, blocks * length * moves, runner)
