"""HDF5 files, which MAT files of version 7.3 are too."""

from pathlib import Path
from typing import TYPE_CHECKING

from pnjax.formats.files import first_bytes, optional_library

if TYPE_CHECKING:
    from h5py import Dataset


def is_hdf5(path: Path) -> bool:
    head = first_bytes(path, 520)
    return b"\x89HDF" in (head[:4], head[512:516])


def hdf5_datasets(path: Path) -> dict[str, "Dataset"]:
    """The numeric arrays, unread; struct fields are named `struct.field`."""
    h5py = optional_library("h5py", "a version 7.3 MAT file")
    datasets = {}

    def collect(name: str, item: "Dataset") -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            is_numeric = item.dtype.kind in "fiuc" or item.dtype.names == ("real", "imag")
            if is_numeric and item.attrs.get("MATLAB_class") != b"char" and "MATLAB_empty" not in item.attrs:
                datasets[name.replace("/", ".")] = item

    h5py.File(path, "r").visititems(collect)
    return datasets
