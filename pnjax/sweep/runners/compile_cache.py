"""What JAX's caches need in order to be safe: a folder for each processor, no torn entry, and room."""

import contextlib
import gc
import glob
import os
import platform
import re
import warnings
import zlib
from pathlib import Path

from pnjax.errors import InputError

_TORN = re.compile(r"Error reading persistent compilation cache entry for '([^'/\\]+)'")


def _processor() -> str:
    """A name that differs wherever the instruction set may."""
    try:
        lines = Path("/proc/cpuinfo").read_text(errors="replace").splitlines()
    except OSError:
        lines = []
    keys = "model name", "flags", "Features", "CPU part", "isa"
    traits = {line for line in lines if line.startswith(keys)}
    return f"{platform.machine()}-{zlib.crc32(repr(sorted(traits) or platform.node()).encode()):08x}"


def keep_processors_apart() -> None:
    """For a process that pnjax owns. XLA runs a cached program even if it was built for another processor."""
    import jax

    if (folder := jax.config.values["jax_compilation_cache_dir"]) and not folder.endswith(_processor()):
        jax.config.update("jax_compilation_cache_dir", f"{folder.rstrip('/')}/{_processor()}")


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
    """For a process that pnjax owns. JAX never writes over a torn entry, but warns before it compiles."""
    show = warnings.showwarning

    def mend_or_show(message: Warning | str, *rest: object, **named: object) -> None:
        if not ((torn := _TORN.match(str(message))) and _remove_torn(torn[1])):
            show(message, *rest, **named)  # type: ignore[arg-type]

    warnings.showwarning = mend_or_show
    warnings.filterwarnings("always", _TORN.pattern)


def _usual_folder() -> Path:
    from platformdirs import user_cache_path  # a bare checkout that names its own folder does without it

    return user_cache_path("pnjax") / "xla"


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled programs on disk, so that a later process starts in a fraction of the time.

    It sets JAX's compilation cache for the whole process. The command line does the same by itself.

    Args:
        folder: where to keep them. The default is JAX's own setting, or else `pnjax/xla` in the user's
            cache folder.

    Returns:
        The folder in use, which is one for each kind of processor. It may be deleted at any time.

    Raises:
        InputError: if `folder` is a file.
    """
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    if folder is not None or jax.config.values["jax_compilation_cache_dir"] is None:
        chosen = _usual_folder() if folder is None else Path(folder).expanduser().absolute()
        if folder is not None and chosen.exists() and not chosen.is_dir():
            raise InputError(f"{chosen} is a file; give a folder for the cache")
        jax.config.update("jax_compilation_cache_dir", str(chosen))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    keep_processors_apart()
    replace_torn_entries()
    reset_cache()  # JAX looks at its settings only once
    return Path(jax.config.values["jax_compilation_cache_dir"])


def _mappings() -> tuple[int, int]:
    """This process's memory mappings, and how many Linux allows. Other systems set no limit."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n"), limit
    except (OSError, ValueError):
        return 0, 1


def make_room_for_programs() -> None:
    """Unloads JAX's compiled programs once they take half of the memory mappings that Linux allows.

    A CPU program maps three regions for each of its kernels, about a thousand for a receiver. JAX keeps every
    program, and at the limit the process dies in the compiler. An unloaded program compiles again on use.
    """
    import jax

    used, limit = _mappings()
    if 2 * used > limit:
        jax.clear_caches()
        gc.collect()
