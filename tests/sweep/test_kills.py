"""The real command with the real simulator, stopped by real signals."""

import multiprocessing
import os
import random
import shlex
import signal
import subprocess
import sys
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


STUCK = """
import ctypes, sys, time
from pnjax.cli import main
from pnjax.experiments import runner
from pnjax.experiments.uncoded import Uncoded

def compile_for_ever(*_):
    print("stuck", flush=True)
    lock, library = ctypes.create_string_buffer(64), ctypes.CDLL(None)
    library.pthread_mutex_lock(lock)
    library.pthread_mutex_lock(lock)  # like XLA's compiler, this lets go of the GIL and heeds no signal

if sys.argv.pop(1) == "launch":
    launch = runner.Simulator.launch
    runner.Simulator.launch = lambda own, *given: (compile_for_ever if given[1] > 14 else launch)(own, *given)
else:
    Uncoded.bounds = compile_for_ever
main.main()
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it locks a mutex of the C library twice")
@pytest.mark.parametrize(
    ("place", "number"), [("launch", signal.SIGINT), ("launch", signal.SIGTERM), ("bounds", signal.SIGTERM)]
)
def test_a_signal_ends_a_command_that_compiles_for_ever_and_its_counts_are_stored(place, number, tmp_path):
    flags = "sweep --estimator perfect --snr 14,18 --blocks 640 --batch-size 64 --out"
    words = [sys.executable, "-c", STUCK, place, *flags.split(), tmp_path]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "stuck\n"
            time.sleep(0.2)
            process.send_signal(number)
            assert process.wait(30) == 130
        finally:
            process.kill()
    # One batch was still on the device.
    assert place == "bounds" or blocks_in(tmp_path) == 640 - 64
