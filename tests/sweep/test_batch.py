"""The jitted batch: what it lowers to for CUDA, how it shards, and when it is traced."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import pnjax
from pnjax.device.launches import Placement
from pnjax.device.machine import select_devices
from pnjax.device.target import Target
from pnjax.estimators.registry import ESTIMATORS, parse_estimator
from pnjax.experiments.registry import experiment_for
from pnjax.experiments.runner import Simulator, count_batch
from pnjax.experiments.uncoded import Uncoded, UncodedModel
from tests.plain import counts, paper_link

SHARDED = """
import sys, jax, numpy, pnjax
from tests.plain import counts, paper_link
assert jax.device_count() == 3
numpy.savez(sys.argv[1], **vars(counts(paper_link(), pnjax.MAP(), 14.0, 1600)))
"""


def cuda_problems(text):
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    found = {
        "a host callback": re.search(r"callback|outfeed|infeed|lapack", text),
        "float64": re.search(r"[x<]f64>", text),
        "a TF32 product": any("precision = [HIGHEST, HIGHEST]" not in line for line in products),
    }
    return [name for name in found if found[name]]


def for_cuda(function, *arguments):
    return jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()


@pytest.mark.parametrize(
    ("name", "length"),
    [(name, 101) for name in [*ESTIMATORS, "map:solver=cholesky", "eks:order=6"]] + [("map", 2000)],
)
def test_the_batch_lowers_cleanly_for_cuda(name, length):
    simulator = Simulator(
        Uncoded(paper_link(length=length), parse_estimator(name)), Placement(target=Target("gpu"))
    )
    with simulator.settings():
        program = simulator.programs[-1]
        text = for_cuda(count_batch, program, simulator.model_at(16.0), program.work(0, [range(1)]))
    assert "stablehlo.while" in text and cuda_problems(text) == []


def test_the_cuda_check_sees_what_it_looks_for(float64):
    assert cuda_problems(for_cuda(jax.jit(lambda x: x @ x), np.eye(2))) == ["float64", "a TF32 product"]
    calling = jax.jit(lambda x: jax.pure_callback(np.sin, x, x))
    assert cuda_problems(calling.lower(np.float32(1)).as_text()) == ["a host callback"]


@pytest.mark.slow
def test_three_devices_count_the_same_blocks_as_one(tmp_path, request):
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "3"}
    command = [sys.executable, "-c", SHARDED, tmp_path / "counts.npz"]
    subprocess.run(command, env=environment, cwd=request.config.rootpath, check=True)
    alone = counts(paper_link(), pnjax.MAP(), 14.0, 1600)
    for name, sharded in np.load(tmp_path / "counts.npz").items():
        assert np.array_equal(sharded, getattr(alone, name))


def test_three_threads_count_the_same_blocks_as_one():
    alone = counts(paper_link(), pnjax.MAP(), 14.0, 1600)
    shared = Simulator(Uncoded(paper_link(), pnjax.MAP()), Placement(threads=3)).launch(
        0, 14.0, range(100, 1600)
    )()
    assert all(np.array_equal(shared[name], values[100:]) for name, values in vars(alone).items())


@pytest.mark.slow
def test_no_snr_seed_count_or_oscillator_retraces(monkeypatch):
    traces, count_tile = [], UncodedModel.count
    monkeypatch.setattr(UncodedModel, "count", lambda *arguments: traces.append(1) or count_tile(*arguments))
    oscillators = [pnjax.Flicker(1e-3), pnjax.Flicker(1e-5), pnjax.Wiener(1e-4) + pnjax.PowerLaw(k0=1e-5)]
    errors = set()
    for index, oscillator in enumerate(oscillators):
        simulator = Simulator(Uncoded(paper_link(oscillator, length=23, spacing=11), pnjax.MAP()))
        errors.add(
            simulator.launch(index, 5.0 * index, range(1000 * index, 1001 * index + 50))()["bit_errors"].sum()
        )
    assert len(traces) == 1 and len(errors) == 3


@pytest.mark.slow
def test_a_halved_batch_counts_the_same():
    simulator = Simulator(Uncoded(paper_link(), pnjax.EKS(0), rounds=1))
    whole, halved = (s.launch(0, 14.0, range(300))() for s in (simulator, simulator.halved()))
    assert simulator.halved().capacity == simulator.capacity // 2
    assert np.array_equal(whole["symbol_errors"], halved["symbol_errors"])


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_an_absent_gpu_is_an_error():
    with pytest.raises(pnjax.InputError, match="no GPU"):
        select_devices("gpu")


CODED = pnjax.coded_link(pnjax.Wiener(1e-3), pnjax.nr_ldpc(1000, 2000), "nr-qpsk", pilots=20)


@pytest.mark.slow
@pytest.mark.parametrize("link", [paper_link(length=10_001), CODED])
def test_no_change_of_blocks_seed_or_rule_compiles_again(link, programs):
    first = pnjax.run_sweep(link, "perfect", 1, blocks=3)
    compiled = programs()
    for options in (
        {"blocks": 70},
        {"blocks": 10**6, "min_errors": 1, "seed": 1},
        {"blocks": 40, "shard": (1, 2)},
    ):
        assert pnjax.run_sweep(link, "perfect", 1, **options)
    assert first[0].blocks == 3 and programs() == compiled


@pytest.mark.slow
def test_a_coded_frame_counts_the_same_in_a_batch_of_any_size():
    simulator = Simulator(experiment_for(CODED, parse_estimator("perfect")))
    whole = simulator.launch(0, 0.8, range(2 * simulator.granule))()
    some = range(simulator.programs[0].tile + 1, 3 * simulator.programs[0].tile + 2)
    assert 0 < whole["frame_errors"][some].mean() < 1
    for name, values in simulator.launch(0, 0.8, some)().items():
        assert np.array_equal(values, whole[name][some])
