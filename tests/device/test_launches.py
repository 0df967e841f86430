"""On a GPU the work follows the question, within the memory that is free."""

import ctypes
import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnjax
from pnjax.device import machine, tiles
from pnjax.device.launches import Placement, Program, cut
from pnjax.device.target import Target, aimed_at
from pnjax.experiments.registry import experiment_for
from pnjax.experiments.runner import Simulator
from pnjax.experiments.trial import Trial
from tests.plain import paper_link

# Tiles of 256 and 16,384 blocks of `coin`.
CARD, SMALL, LARGE = Target("gpu", 2**23 - 1, busy=2**9), 256, 2**14


def coin(key, snr_db):
    return np.zeros(2, bool), jax.random.uniform(key, (2,)) < 10 ** (-snr_db / 10)


@pytest.fixture
def launched(monkeypatch):
    """The tile of each launch, and the blocks that it works through."""
    seen, work = [], Program.work

    def watched(program, *arguments):
        seen.append((program.tile, program.tile * (found := work(program, *arguments)).num_tiles))
        return found

    monkeypatch.setattr(Program, "work", watched)
    return seen


@pytest.mark.parametrize(
    "rule",
    [
        *({"blocks": blocks} for blocks in (1, 257, 10_000, LARGE + 1, 300_000)),
        *({"blocks": 10**8, "min_errors": errors} for errors in (1, 30, 700, 5000)),
        {"blocks": 10**8, "relative_width": 0.1},
        *({"blocks": blocks, "shard": (2, 7)} for blocks in (3000, 10**6)),
    ],
    ids=str,
)
def test_no_point_runs_over_twice_its_blocks_and_each_counts_as_on_a_cpu(rule, launched):
    expected = pnjax.run_experiment(coin, [20, 21], **rule)
    launched.clear()
    with aimed_at(CARD):
        assert pnjax.run_experiment(coin, [20, 21], **rule) == expected
    assert sum(blocks for _, blocks in launched) <= sum(max(2 * row.blocks, SMALL) for row in expected)
    used = {tile for tile, _ in launched}
    assert used <= {SMALL, LARGE} and (LARGE in used or expected[0].blocks < 10**5)


def test_a_resumed_point_runs_only_what_is_missing(launched, programs, tmp_path):
    with aimed_at(CARD):
        pnjax.run_experiment(coin, 20, blocks=50_001, out=tmp_path)
        compiled, _ = programs(), launched.clear()
        rows = pnjax.run_experiment(coin, 20, blocks=50_700, out=tmp_path)
    assert sum(blocks for _, blocks in launched) < 2 * 699 and programs() == compiled
    assert rows == pnjax.run_experiment(coin, 20, blocks=50_700)


def test_a_tile_with_an_array_past_the_limit_is_halved(launched, monkeypatch):
    def wide(key, snr_db):
        return coin(key, snr_db + 0 * jax.jit(lambda key: jax.random.uniform(key, (100,)).sum())(key))

    monkeypatch.setattr("pnjax.experiments.trial.tile_blocks", lambda *_: 4096)
    monkeypatch.setattr(tiles, "LARGEST_ARRAY", 100 * 2048 - 1)
    with aimed_at(Target("gpu", busy=2**30)):
        (row,) = pnjax.run_experiment(wide, 10, blocks=4096)
    assert [tile for tile, _ in launched[:3]] == [4096, 2048, 1024]
    assert row.symbol_errors == pnjax.run_experiment(coin, 10, blocks=4096)[0].symbol_errors


ON_THREE = """
import pnjax
from pnjax.device.target import aimed_at
from tests.device.test_launches import CARD, coin
expected = pnjax.run_experiment(coin, 10, blocks=10**6, shard=(1, 3))
with aimed_at(CARD):
    assert pnjax.run_experiment(coin, 10, blocks=10**6, shard=(1, 3)) == expected
"""


@pytest.mark.slow
def test_three_cards_sum_their_own_blocks(request):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    subprocess.run([sys.executable, "-c", ON_THREE], env=environment, cwd=request.config.rootpath, check=True)


def test_the_large_tile_follows_the_memory_and_the_batch_size():
    def tiles_with(memory, batch_blocks=None):
        placement = Placement(target=Target("gpu", memory), batch_blocks=batch_blocks)
        return [
            each.tile for each in Simulator(experiment_for(paper_link(), pnjax.EKS()), placement).programs
        ]

    assert tiles_with(2**33) == [2**14, 2**18] and tiles_with(2**31) == [2**14, 2**16]
    assert tiles_with(2**26) == tiles_with(2**35, 3000) == [2048]
    assert tiles_with(2**40)[-1] * 101 * 16 < 2**31
    assert Simulator(Trial(coin), Placement(target=CARD)).capacity == LARGE


@given(st.lists(st.integers(1, 40), max_size=12), st.integers(1, 50), st.integers(1, 4))
def test_runs_are_cut_in_order_and_within_the_limits(steps, most_blocks, most_runs):
    edges = np.cumsum(steps).tolist()
    runs = list(map(range, edges[::2], edges[1::2]))
    groups = list(cut(runs, most_blocks, most_runs))
    assert [n for group in groups for run in group for n in run] == [n for run in runs for n in run]
    assert all(0 < sum(map(len, group)) <= most_blocks and len(group) <= most_runs for group in groups)


class Driver:
    """Of a card with 5 GB that no process holds. Each call but the query succeeds and does nothing."""

    def __init__(self, status):
        self.status, self.calls = status, []

    def __getattr__(self, name):
        return lambda *_: self.calls.append(name) or 0

    def cuMemGetInfo_v2(self, free, whole):
        free._obj.value = 5 * 10**9
        return self.status


@pytest.mark.parametrize(("pool", "status", "free"), [(2, 0, 6), (60, 0, 59), (2, 201, 59)])
def test_memory_that_another_process_holds_is_not_free(pool, status, free, monkeypatch):
    stats = {"bytes_limit": 60 * 10**9, "pool_bytes": pool * 10**9, "bytes_in_use": 10**9}
    card, driver = SimpleNamespace(memory_stats=lambda: stats, local_hardware_id=0), Driver(status)
    monkeypatch.setattr(ctypes, "CDLL", lambda name: driver)
    assert machine.free_bytes([card]) == free * 10**9 and machine.free_bytes(jax.devices("cpu")) is None
    assert driver.calls[-2:] == ["cuCtxPopCurrent_v2", "cuDevicePrimaryCtxRelease_v2"]
