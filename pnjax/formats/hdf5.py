"""HDF5 files, which MAT files of version 7.3 are too."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pnjax.formats.files import first_bytes, optional_library

if TYPE_CHECKING:
    from h5py import Dataset


def complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of I and Q in a compound type."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"), ("real", "imaginary")):
        if names.keys() == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def is_hdf5(path: Path) -> bool:
    head = first_bytes(path, 520)
    return b"\x89HDF" in (head[:4], head[512:516])


def hdf5_datasets(path: Path) -> dict[str, "Dataset"]:
    """The numeric arrays, unread; struct fields are named `struct.field`."""
    h5py = optional_library("h5py", "HDF5 or a version 7.3 MAT file")
    datasets = {}

    def collect(name: str, item: "Dataset") -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            is_numeric = item.dtype.kind in "fiuc" or complex_fields(item.dtype)
            if (
                is_numeric
                and item.shape is not None
                and item.attrs.get("MATLAB_class") != b"char"
                and "MATLAB_empty" not in item.attrs
            ):
                datasets[name.replace("/", ".")] = item

    h5py.File(path, "r").visititems(collect)
    return datasets


def hdf5_settings(path: Path) -> dict[str, str | float]:
    """Strings, and attributes that are one string or number. One of `x` is named `x.attribute`."""
    h5py = optional_library("h5py", "HDF5 or a version 7.3 MAT file")
    settings: dict[str, str | float] = {}

    def collect(name: str, item: "Dataset") -> None:
        values = {f"{name}.{key}": item.attrs[key] for key in item.attrs if not key.startswith("MATLAB_")}
        if isinstance(item, h5py.Dataset) and 0 < (item.size or 0) < 1000:
            if item.attrs.get("MATLAB_class") == b"char":
                values[name] = "".join(map(chr, np.ravel(item)))
            elif h5py.check_string_dtype(item.dtype):
                values[name] = item[()]
        for key, value in values.items():
            if np.size(value) == 1 and not name.startswith("#"):
                single = np.asarray(value).item()
                single = single.decode(errors="replace") if isinstance(single, bytes) else single
                if isinstance(single, str | int | float):
                    settings[key.replace("/", ".").lstrip(".")] = single

    with h5py.File(path, "r") as file:
        collect("", file)
        file.visititems(collect)
    return settings
