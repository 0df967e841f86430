"""The devices that there are, and the memory that is free on them."""

import contextlib
import ctypes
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


def _free_on_the_card(ordinal: int) -> int | None:
    """What no process holds. JAX knows only of its own, so this asks NVIDIA's driver, where there is one."""
    try:
        driver = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return None
    card, context, free, whole = ctypes.c_int(), ctypes.c_void_p(), ctypes.c_size_t(), ctypes.c_size_t()
    to = ctypes.byref
    if driver.cuDeviceGet(to(card), ordinal) or driver.cuDevicePrimaryCtxRetain(to(context), card):
        return None
    driver.cuCtxPushCurrent_v2(context)
    has_failed = driver.cuMemGetInfo_v2(to(free), to(whole))
    driver.cuCtxPopCurrent_v2(to(context))
    driver.cuDevicePrimaryCtxRelease_v2(card)
    return None if has_failed else free.value


def free_bytes(devices: Sequence[jax.Device]) -> int | None:
    """What JAX could still take on the fullest device, or None where they do not say, as on a CPU."""

    def on(device: jax.Device) -> int:
        if not (stats := device.memory_stats()) or not (limit := stats.get("bytes_limit")):
            return 0
        if (unheld := _free_on_the_card(device.local_hardware_id)) is not None:
            limit = min(limit, stats.get("pool_bytes", 0) + unheld)
        return max(limit - stats["bytes_in_use"], 1)

    return min(map(on, devices)) or None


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
