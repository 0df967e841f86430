import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from pnjax.cli.main import run
from pnjax.device.machine import off_the_gpus
from pnjax.device.target import Target, aimed_at
from pnjax.experiments.runner import count_batch
from pnjax.sweep.runners.compile_cache import make_room_for_programs

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

# Tracing makes millions of long-lived objects, which the collector would walk again and again.
gc.set_threshold(200_000, 30, 100)

REAL_FILES = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the long statistical tests")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """One cache for the run, shared with its subprocesses, and never the user's own."""
    base = tmp_path_factory.getbasetemp()
    cache = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    os.environ["XDG_CACHE_HOME"] = str(cache)
    if jax.config.jax_compilation_cache_dir is None:
        jax.config.update("jax_compilation_cache_dir", str(cache / "pnjax" / "xla"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.devices()  # fixes the device count before a command can change it


@pytest.fixture(scope="module", autouse=True)
def room_for_programs():
    make_room_for_programs()


@pytest.fixture(autouse=True)
def room_for_a_slow_test(request):
    """The slow tests of one module can fill all the mappings. Counting them would slow the quick ones."""
    if request.node.get_closest_marker("slow"):
        make_room_for_programs()


@pytest.fixture
def programs(monkeypatch):
    """Counts the batches' compiled programs, none of which a sweep may unload meanwhile."""
    make_room_for_programs()
    monkeypatch.setattr("pnjax.sweep.runners.local.make_room_for_programs", lambda: None)
    return count_batch._cache_size


@pytest.fixture(scope="session")
def real_files():
    if not REAL_FILES.is_dir():
        pytest.skip("the real traces and captures are not in ../shared/data")
    return REAL_FILES


@pytest.fixture
def on_the_cpu():
    """For a test of the CPU's own forms or batches, where JAX has a GPU too."""
    with off_the_gpus(), aimed_at(Target("cpu")):
        yield


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process: `code, stdout, stderr = cli("sweep", ...)`."""

    def call(*arguments):
        code = run([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return call
