"""The real command with the real simulator, stopped by real signals."""

import multiprocessing
import os
import random
import shlex
import signal
import time

import jax
import pytest

from pnjax.sweep.store.merging import load_sweep
from tests.sweep.victim import run_until_stopped

COMMAND = shlex.split("sweep --estimator perfect --snr 14,18 --blocks 20000 --min-errors 12000 --no-plots")
PATIENCE_SECONDS = 300


@pytest.fixture(scope="module")
def start():
    """Starts the command in a process forked from a server that has paid for the imports once."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        [
            "tests.sweep.victim",
            "pnjax.formats.oscillators.loader",
            "pnjax.cli.sweep.words",
            "pnjax.cli.sweep.report",
        ]
    )
    processes = []

    def call(out, save_every, batches):
        ours, theirs = context.Pipe()
        arguments = [*COMMAND, "--batch-size", "64", "--out", str(out)]
        settings = arguments, save_every, batches, jax.device_count(), theirs
        process = context.Process(target=run_until_stopped, args=settings)
        process.start()
        processes.append(process)
        theirs.close()
        assert ours.poll(PATIENCE_SECONDS)
        process.compiled, process.from_cache = ours.recv()
        return process

    yield call
    for process in processes:
        process.kill()


def blocks_in(folder):
    return sum(row.blocks for row in load_sweep(folder))


@pytest.mark.slow
def test_twenty_kills_at_random_moments_change_no_count(start, cli, tmp_path):
    assert cli(*COMMAND, "--out", tmp_path / "unbroken")[0] == 0
    moments, stored = random.Random(0), []
    for _ in range(20):
        # Saving after every batch makes it likely that a kill lands inside a write.
        process = start(tmp_path / "killed", save_every=0, batches=12)
        time.sleep(moments.uniform(0, 0.02))
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        stored.append(blocks_in(tmp_path / "killed"))
    assert process.compiled == 0 < process.from_cache
    assert stored == sorted(set(stored))
    assert stored[-1] < blocks_in(tmp_path / "unbroken")
    assert cli(*COMMAND, "--out", tmp_path / "killed")[0] == 0
    assert (tmp_path / "killed/results.csv").read_bytes() == (tmp_path / "unbroken/results.csv").read_bytes()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_running_sweep_refuses_a_second_writer_and_stores_all_when_asked_to_stop(
    start, cli, tmp_path, number
):
    process = start(tmp_path, save_every=1e9, batches=4)
    code, _, message = cli(*COMMAND, "--out", tmp_path)
    assert (code, message.count("\n")) == (2, 1)
    assert "another process is writing" in message
    assert not (tmp_path / "counts.jsonl").exists()
    os.kill(process.pid, number)
    process.join(PATIENCE_SECONDS)
    assert process.exitcode == 130
    assert blocks_in(tmp_path) == 4 * 64
    assert "unfinished" in (tmp_path / "results.csv").read_text()
