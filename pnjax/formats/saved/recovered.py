"""The results of `recover` as a .npz file. A version gains fields, and never loses or changes one."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pnjax.recovery.result import BURST_FIELDS, Recovery
from pnjax.recovery.spans import READ_AT_ONCE, Sliceable

FORMAT = "pnjax-recovery"
VERSION = 1
_FIELDS = (
    *("phase", "symbols", "llrs", "gain", "frequency_offset", "snr_db", "evm", "ambiguity", "slips"),
    *("locked", "problem", "locked_share", "frequency_range", "dc_offset", "inverted"),
)


def _arrays(recovery: Recovery) -> dict[str, object]:
    arrays = {"format": FORMAT, "version": VERSION} | {name: getattr(recovery, name) for name in _FIELDS}
    arrays["problem"], arrays["shaping"] = recovery.problem or "", recovery.shaping
    for name in BURST_FIELDS:
        values = (getattr(burst, name) for burst in recovery.bursts)
        arrays[f"burst_{name}"] = ["" if value is None else value for value in values]
    if recovery.front_end is not None:
        arrays |= recovery.front_end.summary()
        arrays["first_sample"] = recovery.front_end.positions([0])[0]
    return arrays


def _append(path: Path, name: str, values: Sliceable) -> None:
    """A part at a time, since `values` is computed as it is read."""
    header = {"descr": "<c8", "fortran_order": False, "shape": (len(values),)}
    with zipfile.ZipFile(path, "a") as archive, archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        for start in range(0, len(values), READ_AT_ONCE):
            stream.write(np.asarray(values[start : start + READ_AT_ONCE], "<c8").tobytes())


def save_recovery(recovery: Recovery, path: str | Path, more: Mapping[str, object] | None = None) -> None:
    """Write plain arrays, which `numpy.load` opens without pickle. A failed write leaves no half file."""
    path, named = Path(path), _arrays(recovery) | dict(more or {})
    arrays: dict = {name: np.asarray(value) for name, value in named.items() if value is not None}
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as stream:
            np.savez(stream, **arrays)
        if recovery.corrected is not None:
            _append(draft, "corrected", recovery.corrected)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
