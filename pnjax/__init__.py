"""A batched JAX engine for oscillator phase noise in digital links."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

if _TYPE_CHECKING:
    from pnjax._api import *  # noqa: F403
else:
    # The public names load on first use, so that `pnjax --help` does not pay for importing JAX.
    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            api = _import_module("pnjax._api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'pnjax' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*_import_module("pnjax._api").__all__, "__version__"]
