"""What the command line sets up in a process of its own."""

import os
import platform
import re
import subprocess
import sys
import zlib
from pathlib import Path

import jax
import pytest

from pnjax.sweep.runners import compile_cache
from pnjax.sweep.runners.cluster import local_cluster
from pnjax.sweep.store.merging import load_sweep

CHOICES = ("JAX_COMPILATION_CACHE_DIR", "JAX_NUM_CPU_DEVICES", "XLA_FLAGS", "TF_CPP_MIN_LOG_LEVEL")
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
    assert list((tmp_path / "pnjax" / "xla").glob("*/*count_batch*"))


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
    (entry,) = tmp_path.glob("*/*count_batch*-cache")
    entry.write_bytes(entry.read_bytes()[:1000])
    second = command("--blocks 100", **cache)
    assert second.stdout == first.stdout and "cache" not in second.stderr
    assert entry.stat().st_size > 1000


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it plants a hint among x86 features")
def test_a_tuning_hint_in_the_cache_is_not_reported_as_an_illegal_instruction(tmp_path):
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    first = command("--blocks 100", **cache)
    (entry,) = tmp_path.glob("*/*count_batch*-cache")
    program, hint = zlib.decompress(entry.read_bytes()), b"+prefer-no-gather"
    planted = re.sub(rb"(?<=,)-[a-z0-9,-]{16}(?=,-)", hint, program[program.index(b"+64bit") :], count=1)
    entry.write_bytes(zlib.compress(program[: program.index(b"+64bit")] + planted))
    unfiltered = (
        "from pnjax.cli.main import run; run('sweep --estimator perfect --snr 16 --blocks 100'.split())"
    )
    environment = {name: value for name, value in os.environ.items() if name not in CHOICES} | cache
    assert (
        b"SIGILL"
        in subprocess.run([sys.executable, "-c", unfiltered], env=environment, capture_output=True).stderr
    )
    second = command("--blocks 100", **cache)
    assert second.stdout == first.stdout and "SIGILL" not in second.stderr


CRASHING = """
import os, sys
from pnjax.cli.runtime import filter_xla_log, start_jax
filter_xla_log()
start_jax()
print(os.environ["TF_CPP_MIN_LOG_LEVEL"], file=sys.stderr)
os.write(2, b"E1 cpu_aot_loader.cc:9] Target machine feature +prefer-no-scatter is not supported\\n")
os.write(2, b"E2 cpu_aot_loader.cc:9] Target machine feature +avx512f is not supported\\n")
os.write(2, b"F3 cuda_executor.cc:9] CUDA_ERROR_ILLEGAL_ADDRESS")
os._exit(6)
"""


def test_xlas_errors_reach_the_user_up_to_a_crash_but_for_the_false_alarm():
    environment = {name: value for name, value in os.environ.items() if name not in CHOICES}
    told = subprocess.run([sys.executable, "-c", CRASHING], env=environment, capture_output=True, text=True)
    assert [line[:2] for line in told.stderr.splitlines()] == ["1", "E2", "F3"]


def test_each_processor_has_its_own_folder_in_a_shared_cache(monkeypatch):
    def folder(flags):
        monkeypatch.setattr(Path, "read_text", lambda *_, **__: f"cpu MHz : {len(seen)}\nflags : {flags}")
        compile_cache.keep_processors_apart()
        return seen[-1]

    seen = []
    monkeypatch.setattr(jax.config, "update", lambda name, value: seen.append(value))
    assert folder("avx2") == folder("avx2") != folder("avx2 avx512f")


@pytest.mark.slow
def test_a_client_told_to_use_cuda_alone_still_drives_a_cluster():
    pytest.importorskip("distributed")
    with local_cluster(1) as client:
        run = command(f"--blocks 100 --scheduler {client.scheduler.address}", JAX_PLATFORMS="cuda")
    assert run.returncode == 0 and "perfect" in run.stdout, run.stderr


CACHED = """
import sys, jax, pnjax
jax.numpy.zeros(3) + 1  # JAX has by now decided to do without a cache
hits = []
jax.monitoring.register_event_listener(lambda name, **_: hits.append(name.endswith("cache_hits")))
folder = pnjax.enable_cache(sys.argv[1])
link = pnjax.Link(pnjax.Flicker(), pnjax.qam(4), pnjax.uniform_pilots(8, 2))
print(pnjax.run_sweep(link, "perfect", 3, blocks=100)[0].symbol_errors, any(hits), any(folder.iterdir()))
"""


@pytest.mark.slow
def test_one_call_gives_python_the_cache(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name not in CHOICES}
    words = [sys.executable, "-c", CACHED, tmp_path]
    first, second = (subprocess.check_output(words, env=environment, text=True).split() for _ in range(2))
    assert first[1:] == ["False", "True"] and second == [first[0], "True", "True"]
