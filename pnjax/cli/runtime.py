"""Process-wide JAX settings. The command line owns its process; the library sets none unasked."""

import os
import subprocess
import sys

from pnjax.sweep.runners.compile_cache import enable_cache

_FILTER = """
import os, re
for line in open(0, "rb"):
    if not re.search(rb"cpu_aot_loader.* feature \\+prefer-no-", line):
        os.write(1, line)
"""


def filter_xla_log() -> None:
    """Drops one false alarm: with AVX-512, XLA takes its own tuning hints for instructions that are missing.

    The filter is a process, so that it still passes on the last words of a crash. Python writes past it.
    """
    words = [sys.executable, "-I", "-S", "-c", _FILTER]
    child = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=2, start_new_session=True)
    sys.stderr = os.fdopen(os.dup(2), "w", 1, sys.stderr.encoding, "backslashreplace")
    os.dup2(child.stdin.fileno(), 2)  # type: ignore[union-attr]


def start_jax(*, cpu_only: bool = False) -> None:
    """Give JAX one CPU device a core and a compilation cache, unless the user has chosen otherwise.

    `cpu_only` keeps this process off the GPUs, whatever JAX_PLATFORMS tells the workers that it starts.
    """
    import jax

    from pnjax.device.cores import usable_cores

    if cpu_only:
        jax.config.update("jax_platforms", "cpu")
    enable_cache()
    devices_chosen = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] < 0 and not devices_chosen:
        try:
            jax.config.update("jax_num_cpu_devices", usable_cores())
        except RuntimeError:  # called from a program whose JAX is already running
            return
