"""JAX warns of a torn entry in its compilation cache, but never writes over it. This removes it in time."""

import contextlib
import glob
import re
import warnings
import zlib
from pathlib import Path

_TORN = re.compile(r"Error reading persistent compilation cache entry for '([^'/\\]+)'")


def _is_whole(entry: Path) -> bool:
    """Where JAX compresses with zstd, no entry passes, and all of one function's are compiled again."""
    try:
        return bool(zlib.decompress(entry.read_bytes()))
    except zlib.error:
        return False


def _remove_torn(function: str) -> bool:
    import jax

    removed = False
    folder = Path(jax.config.values["jax_compilation_cache_dir"])
    for entry in folder.glob(f"{glob.escape(function)}-*-cache"):
        with contextlib.suppress(OSError):
            if not _is_whole(entry):
                entry.unlink()
                removed = True
    return removed


def replace_torn_entries() -> None:
    """For a process that pnjax owns. JAX's warning comes before it compiles and stores the program anew."""
    show = warnings.showwarning

    def mend_or_show(message: Warning | str, *rest: object, **named: object) -> None:
        if not ((torn := _TORN.match(str(message))) and _remove_torn(torn[1])):
            show(message, *rest, **named)  # type: ignore[arg-type]

    warnings.showwarning = mend_or_show
    warnings.filterwarnings("always", _TORN.pattern)
