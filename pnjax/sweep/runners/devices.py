"""Which devices a sweep runs on."""

import contextlib
import platform
from collections.abc import Sequence

import jax
import jaxlib
import numpy as np

import pnjax
from pnjax.errors import InputError, unknown_name

KINDS = ("cpu", "gpu")


def select_devices(kind: str | None = None) -> tuple[jax.Device, ...]:
    """Every local device of this kind, or of JAX's preferred kind."""
    if kind is not None and kind not in KINDS:
        raise unknown_name("device", kind, KINDS)
    try:
        return tuple(jax.local_devices(backend=kind))
    except RuntimeError as error:
        if kind != "gpu":
            raise InputError(f"JAX cannot start its devices ({error}); check JAX_PLATFORMS") from None
        raise InputError(
            "JAX sees no GPU; install the cuda12 or cuda13 extra and check the driver, or use --device cpu"
        ) from None


def off_the_gpus() -> contextlib.AbstractContextManager[object]:
    """Puts small work on the CPU, where JAX has one: its first array on a GPU reserves most of the memory."""
    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:
        return contextlib.nullcontext()


def environment_of(devices: Sequence[jax.Device]) -> dict[str, str]:
    """What a result was made with."""
    return {
        "pnjax": pnjax.__version__,
        "jax": jax.__version__,
        "jaxlib": jaxlib.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
        "device": f"{len(devices)} x {devices[0].device_kind} on {platform.machine()}",
    }
