"""A batched JAX engine for oscillator phase noise in digital links."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.3.0"

if _TYPE_CHECKING:
    from pnjax._api import *  # noqa: F403
    from pnjax._tools import *  # noqa: F403
else:
    # The public names load on first use: `pnjax --help` pays for no JAX, and the engine for no tools.
    _LISTS = ("pnjax._api", "pnjax._tools")

    def _public_names() -> list[str]:
        return [name for module in _LISTS for name in _import_module(module).__all__]

    def __getattr__(name: str) -> object:
        if name == "__all__":
            return _public_names()
        if not name.startswith("_"):
            for module in map(_import_module, _LISTS):
                if name in module.__all__:
                    return getattr(module, name)
        raise AttributeError(f"module 'pnjax' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*_public_names(), "__version__"]
