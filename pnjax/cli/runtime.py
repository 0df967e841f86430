"""Process-wide JAX settings. The command line owns its process; the library sets none unasked."""

import os

from pnjax.cores import usable_cores
from pnjax.sweep.runners.compile_cache import enable_cache


def start_jax(*, cpu_only: bool = False) -> None:
    """Give JAX one CPU device a core and a compilation cache, unless the user has chosen otherwise.

    `cpu_only` keeps this process off the GPUs, whatever JAX_PLATFORMS tells the workers that it starts.
    """
    # With AVX-512, XLA takes two of its own tuning hints in each cached program for missing instructions, and
    # logs that as an error. A real mismatch is ruled out below, and its real errors are raised, not logged.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    import jax

    if cpu_only:
        jax.config.update("jax_platforms", "cpu")
    enable_cache()
    devices_chosen = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] < 0 and not devices_chosen:
        try:
            jax.config.update("jax_num_cpu_devices", usable_cores())
        except RuntimeError:  # called from a program whose JAX is already running
            return
