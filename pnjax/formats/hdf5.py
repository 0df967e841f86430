"""HDF5 files, which MAT files of version 7.3 are too."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pnjax.errors import InputError, quoted
from pnjax.formats.files import optional_library

if TYPE_CHECKING:
    from h5py import Dataset, Group

MAX_CELL_DEPTH, MAX_LINK_HOPS = 4, 8


def complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of I and Q in a compound type."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"), ("real", "imaginary")):
        if names.keys() == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def is_hdf5(path: Path) -> bool:
    """The signature follows a user block of 0, 512, 1024, 2048, ... bytes."""
    with path.open("rb") as stream:
        for offset in (0, *(2**power for power in range(9, path.stat().st_size.bit_length()))):
            stream.seek(offset)
            if stream.read(8) == b"\x89HDF\r\n\x1a\n":
                return True
    return False


def _reached(start: "Group", path: str, hops: int = 0) -> "Dataset | None":
    """Through soft links alone. It is None where one leads nowhere, or round in a circle."""
    item = start.file if path.startswith("/") else start
    for part in filter(None, path.split("/")):
        link = item.get(part, getlink=True) if hasattr(item, "get") and hops < MAX_LINK_HOPS else None
        if hasattr(link, "filename"):
            raise InputError(
                f"{start.file.filename} has {quoted(part)} as an external link to {quoted(link.filename)}, "  # type: ignore[union-attr]
                "which is not followed; open that file itself"
            )
        if link is None:
            return None
        item = _reached(item, link.path, hops + 1) if hasattr(link, "path") else item[part]
    return item


def _linked(file: "Group", wanted: Sequence[str], known: Collection["Dataset"]) -> dict["Dataset", str]:
    """What links lead to, with their paths: the `wanted`, or else all, if no array is `known` yet."""
    paths = [name.replace(".", "/") for name in wanted]
    if not wanted and all(getattr(item, "size", 1) == 1 for item in known):
        file.visititems_links(lambda path, link: paths.append(path) if hasattr(link, "path") else None)
    return {item: path for path in paths if (item := _reached(file, path)) is not None}


def _items(group: "Group", prefix: str = "", depth: int = 0) -> Iterator[tuple[str, "Dataset"]]:
    """All in a group. A struct's fields are named `x.field`, and a MATLAB cell's contents `x{1}`."""
    paths: list[str] = []
    if hasattr(group, "visit"):
        group.visit(paths.append)
    for path, item in [("", group), *((path, group[path]) for path in paths if not path.startswith("#"))]:
        yield (name := f"{prefix}/{path}".strip("/").replace("/", ".")), item
        if getattr(item, "dtype", None) == "O" and "#refs#" in item.file and depth < MAX_CELL_DEPTH:
            for number, reference in enumerate(np.ravel(item), start=1):
                yield from _items(item.file[reference], f"{name}{{{number}}}", depth + 1)


def hdf5_contents(
    path: Path, wanted: Sequence[str] = ()
) -> tuple[dict[str, "Dataset"], dict[str, str | float]]:
    """The numeric arrays, unread; and the strings and attributes, of which those of `x` are `x.attribute`."""
    h5py = optional_library("h5py", "HDF5 or a version 7.3 MAT file")
    datasets, settings, items = {}, {}, dict(_items(file := h5py.File(path, "r")))
    for target, link in _linked(file, wanted, items.values()).items():
        items |= {name: item for name, item in _items(target, link) if wanted or item not in items.values()}
    for name, item in items.items():
        values = {f"{name}.{key}": item.attrs[key] for key in item.attrs if not key.startswith("MATLAB_")}
        if isinstance(item, h5py.Dataset) and item.shape is not None and "MATLAB_empty" not in item.attrs:
            if item.attrs.get("MATLAB_class") == b"char":
                values[name] = "".join(map(chr, np.ravel(item))) if item.size < 1000 else ""
            elif h5py.check_string_dtype(item.dtype) and item.size == 1:
                values[name] = item[()]
            elif item.dtype.kind in "fiuc" or complex_fields(item.dtype):
                datasets[name] = item
        for key, value in values.items():
            single = np.asarray(value).item() if np.size(value) == 1 else None
            single = single.decode(errors="replace") if isinstance(single, bytes) else single
            if isinstance(single, str | int | float):
                settings[key.lstrip(".")] = single
    return datasets, settings
