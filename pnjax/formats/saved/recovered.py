"""The results of `recover` as a .npz file."""

from pathlib import Path

import numpy as np

from pnjax.recovery.result import Recovery

FORMAT = "pnjax-recovery"
VERSION = 1
_FIELDS = (
    "phase",
    "symbols",
    "llrs",
    "gain",
    "frequency_offset",
    "snr_db",
    "evm",
    "ambiguity",
    "slips",
    "locked",
    "locked_share",
)


def save_recovery(recovery: Recovery, path: str | Path) -> None:
    """Write plain arrays, which `numpy.load` opens without pickle. A failed write leaves no half file."""
    path = Path(path)
    arrays = {name: getattr(recovery, name) for name in _FIELDS}
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as stream:
            np.savez(stream, format=FORMAT, version=VERSION, problem=recovery.problem or "", **arrays)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
