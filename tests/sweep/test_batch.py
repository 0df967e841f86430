"""The jitted batch: what it lowers to for CUDA, how it shards, and when it is traced."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

import pnjax
from pnjax.estimators.registry import ESTIMATORS, parse_estimator
from pnjax.experiments.runner import Placement, Simulator, count_batch
from pnjax.experiments.uncoded import Uncoded, UncodedModel
from pnjax.sweep.runners.devices import select_devices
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
        Uncoded(paper_link(length=length), parse_estimator(name)), Placement(platform="gpu")
    )
    text = for_cuda(count_batch, simulator.program, simulator.model_at(16.0), simulator.work(0, 0, 1))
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


def planned(length, devices, **settings):
    cards = [jax.devices()[0]] * devices  # enough to plan with
    return Simulator(
        Uncoded(paper_link(length=length), parse_estimator("perfect")), Placement(cards, **settings)
    )


@pytest.mark.parametrize(("length", "blocks"), [(2001, 512), (10_001, 100), (100_001, 8), (10_001, 10**6)])
@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_the_smallest_batch_has_a_tile_for_every_device_and_fits_the_sweep(length, blocks, platform):
    simulator = planned(length, 8, platform=platform, longest_run=blocks)
    assert 8 * simulator.program.tile == simulator.granule <= blocks


def test_a_gpus_tile_follows_its_memory_and_a_small_sweep():
    small, large = (planned(101, 1, platform="gpu", memory=size * 2**30) for size in (1, 4))
    assert large.granule == 4 * small.granule > 4096
    assert planned(101, 1, platform="gpu", memory=2**35, longest_run=3000).granule == 2048


def test_short_blocks_have_one_tile_on_a_cpu_whatever_the_sweep():
    assert planned(101, 8, longest_run=1).program.tile == planned(101, 1).program.tile
