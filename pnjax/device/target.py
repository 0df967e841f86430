"""The kind of device that code is traced and sized for. Either kind's forms run on any device."""

from typing import NamedTuple

import jax


class Target(NamedTuple):
    platform: str
    memory: int | None = None
    """The bytes that a tile may take."""
    busy: int = 2**21
    """The symbols that keep a card busy: a kernel over them takes about as long as three launches."""


# `with aimed_at(target):` holds for one thread, and JAX keeps a trace for each value.
aimed_at = jax.make_user_context()


def target() -> Target:
    """That of `aimed_at`, or else JAX's default device."""
    if aimed_at.value:
        return aimed_at.value
    default = jax.config.jax_default_device or jax.default_backend()  # type: ignore[attr-defined]
    return Target("cpu" if getattr(default, "platform", default) == "cpu" else "gpu")


def on_cpu() -> bool:
    return target().platform == "cpu"
