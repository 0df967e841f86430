"""MAT files: SciPy reads those up to version 7, and h5py the HDF5 files of version 7.3."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from pnjax.errors import InputError
from pnjax.formats.files import damage_reported, first_bytes, optional_library

MAX_TRACE_VALUES = 2_000_000


def is_hdf5(path: Path) -> bool:
    head = first_bytes(path, 520)
    return b"\x89HDF" in (head[:4], head[512:516])


def hdf5_datasets(path: Path) -> dict[str, Any]:
    """The numeric arrays of a version 7.3 file, unread; struct fields are named `struct.field`."""
    h5py = optional_library("h5py", "a version 7.3 MAT file")
    datasets = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            is_numeric = item.dtype.kind in "fiuc" or item.dtype.names == ("real", "imag")
            if is_numeric and item.attrs.get("MATLAB_class") != b"char" and "MATLAB_empty" not in item.attrs:
                datasets[name.replace("/", ".")] = item

    h5py.File(path, "r").visititems(collect)
    return datasets


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if not key.startswith("__")}
    if isinstance(value, np.ndarray):
        return _plain(value.tolist()) if value.dtype == object else value.squeeze().tolist()
    return [_plain(item) for item in value] if isinstance(value, list) else value


def _refuse_oversized(path: Path, shapes: list[tuple[int, ...]]) -> None:
    if sum(map(math.prod, shapes)) > MAX_TRACE_VALUES:
        raise InputError(f"{path} holds over {MAX_TRACE_VALUES} values; save the trace's variables alone")


def mat_variables(path: Path) -> dict[str, Any]:
    """All of a small MAT file, as dictionaries, lists and numbers."""
    with damage_reported(path, "a MAT file"):
        if is_hdf5(path):
            datasets = hdf5_datasets(path)
            _refuse_oversized(path, [dataset.shape for dataset in datasets.values()])
            # MATLAB stores columns first, so HDF5 shows every matrix transposed.
            return _plain({name: np.asarray(dataset).T for name, dataset in datasets.items()})
        _refuse_oversized(path, [shape for _, shape, _ in scipy.io.whosmat(path, appendmat=False)])
        return _plain(scipy.io.loadmat(path, appendmat=False, simplify_cells=True))
