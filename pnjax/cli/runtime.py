"""Process-wide JAX settings. The command line owns its process; the library never sets these."""

import os

from platformdirs import user_cache_path

from pnjax.cores import usable_cores


def start_jax(*, cpu_only: bool = False) -> None:
    """Give JAX one CPU device a core and a compilation cache, unless the user has chosen otherwise.

    `cpu_only` keeps this process off the GPUs, whatever JAX_PLATFORMS tells the workers that it starts.
    """
    import jax

    if cpu_only:
        jax.config.update("jax_platforms", "cpu")
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(user_cache_path("pnjax") / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    devices_chosen = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] < 0 and not devices_chosen:
        try:
            jax.config.update("jax_num_cpu_devices", usable_cores())
        except RuntimeError:  # called from a program whose JAX is already running
            return
