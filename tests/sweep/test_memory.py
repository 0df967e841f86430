"""A sweep under a real cap on its memory."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import pnjax
from pnjax.sweep.runners import compile_cache

CAPPED = """
import resource, time, jax, jax.numpy as jnp, psutil, pnjax
from jax import lax
from pnjax.receiver import api
from pnjax.sweep.runners import local

class Hungry(pnjax.Estimator):
    def estimate(self, prepared, evidence, previous):
        table = jnp.broadcast_to(evidence.real[0], (2**19, evidence.real.shape[1]))  # 2 MB a block
        table = lax.fori_loop(0, (evidence.real[0, 0] < 1e30) * 1, lambda n, old: old.at[n].add(1), table)
        return jnp.arctan2(evidence.imag, evidence.real) + jnp.where(table[0] > 1e30, 1, 0)

def sweep(progress=None):
    link = pnjax.Link(pnjax.Flicker(), pnjax.qam(4), pnjax.uniform_pilots(8, 2))
    return pnjax.run_sweep(link, Hungry(), 10, blocks=2048, rounds=1, batch_size=512, progress=progress)

def cap_midway(progress):
    if progress.blocks == 512:
        jax.block_until_ready(jax.live_arrays())
        time.sleep(1)  # for the batch under way to give back its memory
        limit = psutil.Process().memory_info().vms + 700 * 2**20
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))

prepare, is_shortage = api.prepare, local._is_out_of_memory
api.prepare = lambda *given, **named: (prepare(*given, **named)[0], 512)
local._is_out_of_memory = lambda error: print(type(error).__name__) or is_shortage(error)
expected = sweep()[0].symbol_errors
assert sweep(cap_midway)[0].symbol_errors == expected > 0
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to RLIMIT_AS")
def test_a_real_shortage_after_a_successful_run_halves_the_tile(monkeypatch):
    monkeypatch.delenv("LD_PRELOAD", raising=False)  # another allocator keeps the addresses that it freed
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True, check=False)
    assert run.returncode == 0 and "Error" in run.stdout, run.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's mappings")
def test_a_sweep_unloads_old_programs_before_the_process_runs_out_of_mappings(monkeypatch):
    link, mappings = (
        pnjax.Link(pnjax.Flicker(), pnjax.qam(4), pnjax.uniform_pilots(8, 2)),
        compile_cache._mappings,
    )
    expected, before = pnjax.run_sweep(link, "map", 5, blocks=64)[0].symbol_errors, mappings()[0]
    negated = jax.jit(lambda values: -values)
    for length in range(1, 200):
        negated(np.ones(length))
    crowded = mappings()[0]
    assert crowded > before + 300

    monkeypatch.setattr(compile_cache, "_mappings", lambda: (mappings()[0], 2 * crowded - 100))
    assert pnjax.run_sweep(link, "map", 5, blocks=64)[0].symbol_errors == expected > 0
    assert mappings()[0] < crowded - 300
