"""A sweep under a real cap on its memory."""

import subprocess
import sys

import pytest

CAPPED = """
import resource, jax.numpy as jnp, psutil, pnjax
from jax import lax
from pnjax.sweep.batch import Simulator

class Hungry(pnjax.Estimator):
    def estimate(self, prepared, evidence, previous):
        table = jnp.broadcast_to(evidence.real[0], (2**19, evidence.real.shape[1]))  # 2 MB a block
        table = lax.fori_loop(0, (evidence.real[0, 0] < 1e30) * 1, lambda n, old: old.at[n].add(1), table)
        return jnp.arctan2(evidence.imag, evidence.real) + jnp.where(table[0] > 1e30, 1, 0)

def sweep():
    link = pnjax.Link(pnjax.Flicker(), pnjax.qam(4), pnjax.uniform_pilots(8, 2))
    return pnjax.run_sweep(link, Hungry(), 10, blocks=1024, rounds=1)[0].symbol_errors

prepare = pnjax.sweep.batch.prepare
pnjax.sweep.batch.prepare = lambda *given, **named: (prepare(*given, **named)[0], 512)
halved, tiles = Simulator.halved, []
Simulator.halved = lambda self: tiles.append(self.program.tile) or halved(self)
expected = sweep()
limit = psutil.Process().memory_info().vms + 700 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
assert not tiles and sweep() == expected > 0
print(*tiles)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to RLIMIT_AS")
def test_a_real_shortage_after_a_successful_run_halves_the_tile():
    run = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True, check=False)
    assert run.returncode == 0 and run.stdout.startswith("512"), run.stderr
