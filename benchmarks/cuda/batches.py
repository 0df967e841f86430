"""The batches that are compiled for CUDA. Add a new kind of batch to `BATCHES`."""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import pnjax
from pnjax.estimators.registry import ESTIMATORS, parse_estimator
from pnjax.experiments.registry import experiment_for
from pnjax.experiments.runner import Placement, Simulator, count_batch
from pnjax.rare.splitter import Splitter
from pnjax.rare.stage import run_stage

CARD = (Path(__file__).parent / "a100.txtpb").read_text(encoding="utf-8")
# JAX takes three quarters of a card's memory.
MEMORY = 3 * int(re.search(r"device_memory_size: (\d+)", CARD)[1]) // 4
CARDS = 4
SYMBOLS_A_KERNEL = 1000


class Lowered(NamedTuple):
    program: jax.stages.Lowered
    symbols: int
    """In one tile, which one card works on."""


class Batch(NamedTuple):
    lower: Callable[[], Lowered]
    target: int = 0
    """The fewest symbols for each kernel launch."""
    outer_loops: int = 1
    """As in `hlo.cost_of`. A coded batch loops over tiles, later passes, and their groups of frames."""


def _mesh() -> Mesh:
    topology = topologies.get_topology_desc("a100", "cuda", target_config=CARD, topology=f"1x1x{CARDS}")
    return Mesh(np.array(topology.devices), ("devices",))


def _placed(tree: Any, mesh: Mesh, *axes: str) -> Any:
    sharding = NamedSharding(mesh, PartitionSpec(*axes))

    def described(leaf: Any) -> jax.ShapeDtypeStruct:
        shape = (CARDS * len(leaf), *leaf.shape[1:]) if axes else np.shape(leaf)
        return jax.ShapeDtypeStruct(shape, jax.numpy.result_type(leaf), sharding=sharding)

    return jax.tree.map(described, tree)


def _on_a_card() -> Placement:
    return Placement(jax.devices()[:1], platform="gpu", memory=MEMORY)


def _flicker(length: int) -> pnjax.Link:
    return pnjax.Link(pnjax.Flicker(), pnjax.qam(16), pnjax.uniform_pilots(length, 20))


def _sweep(link: pnjax.Link, estimator: str, snr_db: float) -> Lowered:
    simulator = Simulator(experiment_for(link, parse_estimator(estimator)), _on_a_card())
    mesh, arguments = _mesh(), (simulator.model_at(snr_db), simulator.work(0, 0, 1))
    program = count_batch.lower(simulator.program._replace(mesh=mesh), *_placed(arguments, mesh))
    symbols = link.num_data if isinstance(link, pnjax.OFDMLink) else link.block_length
    return Lowered(program, simulator.granule * symbols)


def _uncoded(estimator: str, length: int) -> Lowered:
    return _sweep(_flicker(length), estimator, 16.0)


def _nr() -> Lowered:
    return _sweep(
        pnjax.coded_link(pnjax.Flicker(), pnjax.nr_ldpc(4224, 8448), "nr-16qam", pilots=20), "ep", 8.0
    )


def _dvb_s2() -> Lowered:
    oscillator = pnjax.load_oscillator("dvb-s2-typical", symbol_rate=2e6)
    return _sweep(pnjax.dvbs2_link(oscillator, "8psk-2/3", frame="short"), "ep", 7.0)


def _ofdm(**payload: Any) -> Lowered:
    waveform = pnjax.OFDM(120e3, 66)
    ue, bs = (pnjax.load_oscillator(f"3gpp-ex2-{end}", waveform.sample_rate) for end in ("ue", "bs"))
    channel = {"channel": pnjax.tdl("a", 10e-9), "channel_estimate": "dmrs"}
    return _sweep(pnjax.OFDMLink(waveform, ue, tx_oscillator=bs, **payload, **channel), "map", 20.0)


def _rare() -> Lowered:
    link, mesh = _flicker(101), _mesh()
    splitter = Splitter(experiment_for(link, pnjax.MAP()), _on_a_card())
    static, model, stage, chains = splitter.sample_arguments(22.0)
    arguments = *_placed((model, stage), mesh), _placed(chains, mesh, "devices")
    program = run_stage.lower(static._replace(mesh=mesh), *arguments)
    return Lowered(program, len(chains.key) * link.block_length)


def _of(estimator: str, length: int) -> Batch:
    target = SYMBOLS_A_KERNEL if estimator.partition(":")[0] in ("map", "eks", "ep") else 0
    return Batch(functools.partial(_uncoded, estimator, length), target)


# The slowest to compile come first.
BATCHES = {
    "coded-nr": Batch(_nr, SYMBOLS_A_KERNEL, outer_loops=3),
    "coded-dvb-s2": Batch(_dvb_s2, 250, outer_loops=3),
    "ofdm-coded": Batch(functools.partial(_ofdm, mcs=22), SYMBOLS_A_KERNEL, outer_loops=3),
    "ofdm-uncoded": Batch(functools.partial(_ofdm, modulation="nr-64qam"), SYMBOLS_A_KERNEL),
    "rare-map-101": Batch(_rare, 500),
    **{f"{name}-10001": _of(name, 10_001) for name in ("ep", "map", "eks")},
    "eks6-10001": _of("eks:order=6", 10_001),
    **{f"{name}-101": _of(name, 101) for name in ESTIMATORS},
}
