"""What the command line sets up in a process of its own."""

import os
import subprocess
import sys

import pytest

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
