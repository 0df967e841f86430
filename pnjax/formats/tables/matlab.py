"""All of a small MAT file, as dictionaries, lists and numbers."""

import math
from pathlib import Path

import numpy as np
import scipy.io

from pnjax.errors import InputError
from pnjax.formats.files import damage_reported
from pnjax.formats.hdf5 import hdf5_contents, is_hdf5

MAX_TRACE_VALUES = 2_000_000


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if not key.startswith("__")}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist()) if value.dtype == object else value.squeeze().tolist()
    return [_plain(item) for item in value] if isinstance(value, list) else value


def _refuse_oversized(path: Path, shapes: list[tuple[int, ...]]) -> None:
    if sum(map(math.prod, shapes)) > MAX_TRACE_VALUES:
        raise InputError(f"{path} holds over {MAX_TRACE_VALUES} values; save the trace's variables alone")


def mat_variables(path: Path) -> object:
    with damage_reported(path, "a MAT file"):
        if is_hdf5(path):
            datasets, settings = hdf5_contents(path)
            _refuse_oversized(path, [dataset.shape for dataset in datasets.values()])
            # MATLAB stores columns first, so HDF5 shows every matrix transposed.
            return _plain({name: np.asarray(dataset).T for name, dataset in datasets.items()} | settings)
        _refuse_oversized(path, [shape for _, shape, _ in scipy.io.whosmat(path, appendmat=False)])
        return _plain(scipy.io.loadmat(path, appendmat=False, simplify_cells=True))
