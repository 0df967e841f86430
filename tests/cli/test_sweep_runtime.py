"""What the command line sets up in a process of its own."""

import os
import subprocess
import sys

import pytest

from pnjax.sweep.runners.cluster import local_cluster
from pnjax.sweep.store.merging import load_sweep

CHOICES = ("JAX_COMPILATION_CACHE_DIR", "JAX_NUM_CPU_DEVICES", "XLA_FLAGS")
PATIENCE_SECONDS = 600


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache folder on Linux")
@pytest.mark.slow
def test_factorisations_on_every_core_finish_and_are_cached_in_the_users_folder(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name not in CHOICES}
    flags = "--estimator dct --rounds 1 --pilot-spacing 1 --snr 16 --blocks 2048 --no-plots --out"
    subprocess.run(
        [sys.executable, "-m", "pnjax", "sweep", *flags.split(), tmp_path / "run"],
        env=environment | {"XDG_CACHE_HOME": str(tmp_path)},
        timeout=PATIENCE_SECONDS,
        check=True,
    )
    assert load_sweep(tmp_path / "run")[0].blocks == 2048
    assert list((tmp_path / "pnjax" / "xla").glob("*count_batch*"))


def command(arguments, **settings):
    environment = {name: value for name, value in os.environ.items() if name not in CHOICES} | settings
    words = [
        sys.executable,
        "-m",
        "pnjax",
        "sweep",
        "--estimator",
        "perfect",
        "--snr",
        "16",
        *arguments.split(),
    ]
    return subprocess.run(words, env=environment, timeout=PATIENCE_SECONDS, capture_output=True, text=True)


@pytest.mark.slow
def test_a_torn_entry_of_the_compilation_cache_is_replaced(tmp_path):
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    first = command("--blocks 100", **cache)
    (entry,) = tmp_path.glob("*count_batch*-cache")
    entry.write_bytes(entry.read_bytes()[:1000])
    second = command("--blocks 100", **cache)
    assert second.stdout == first.stdout and "cache" not in second.stderr
    assert entry.stat().st_size > 1000


@pytest.mark.slow
def test_a_client_told_to_use_cuda_alone_still_drives_a_cluster():
    pytest.importorskip("distributed")
    with local_cluster(1) as client:
        run = command(f"--blocks 100 --scheduler {client.scheduler.address}", JAX_PLATFORMS="cuda")
    assert run.returncode == 0 and "perfect" in run.stdout, run.stderr
