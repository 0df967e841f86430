"""Captures in NumPy and MATLAB files. Each array is sized from its header before any of it is read."""

import functools
import math
import struct
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import scipy.io

from pnjax.errors import InputError, unknown_name
from pnjax.formats.captures.samples import (
    Capture,
    Samples,
    check_loadable,
    checked_rate,
    pickled,
    real_valued,
    vector_length,
)
from pnjax.formats.files import listing, quoted
from pnjax.formats.hdf5 import hdf5_datasets, is_hdf5

RATE_NAMES = ("sample_rate", "samplerate", "fs", "symbol_rate")
_ZIP_HEADER = struct.Struct("<26xHH")


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], np.ndarray]  # or an HDF5 dataset, which slices like one

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or self.dtype.names == ("real", "imag")

    def samples(self, name: str) -> Samples:
        if self.dtype.hasobject:
            raise pickled(name)
        if not (self.is_complex or self.dtype.kind in "fiu"):
            raise InputError(f"{name} holds {self.dtype} values, not numbers; save complex samples, I + jQ")
        length, array = vector_length(self.shape, name), self.open()

        def read(start: int, stop: int) -> np.ndarray:
            part = array[tuple(slice(start, stop) if size == length else slice(None) for size in self.shape)]
            return part["real"] + 1j * part["imag"] if self.dtype.names else part

        return Samples(length, read)


def _npy_header(stream: IO[bytes], stored_bytes: int, name: str) -> tuple[tuple[int, ...], np.dtype, int]:
    formats = np.lib.format
    is_old = formats.read_magic(stream) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if is_old else formats.read_array_header_2_0)(stream)
    if not dtype.hasobject and stream.tell() + math.prod(shape) * dtype.itemsize > stored_bytes:
        raise InputError(
            f"{name} is truncated: its header promises {math.prod(shape):,} samples, more than it holds; "
            "copy or save it again"
        )
    return shape, dtype, stream.tell()


def _mapped(path: Path, shape: tuple[int, ...], dtype: np.dtype, offset: int) -> Variable:
    return Variable(shape, dtype, lambda: np.memmap(path, dtype, "r", offset, shape))


def npy_variables(path: Path) -> dict[str, Variable]:
    with path.open("rb") as stream:
        return {"": _mapped(path, *_npy_header(stream, path.stat().st_size, str(path)))}


def _unpack(path: Path, member: zipfile.ZipInfo) -> np.ndarray:
    check_loadable(member.file_size, path)
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def npz_variables(path: Path) -> dict[str, Variable]:
    variables = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as raw:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name.endswith(".pkl"):
                raise pickled(path)
            if name == member.filename:
                continue
            with archive.open(member) as stream:
                shape, dtype, offset = _npy_header(stream, member.file_size, str(path))
            if member.compress_type == zipfile.ZIP_STORED:
                raw.seek(member.header_offset)
                name_and_extra = sum(_ZIP_HEADER.unpack(raw.read(_ZIP_HEADER.size)))
                variables[name] = _mapped(path, shape, dtype, raw.tell() + name_and_extra + offset)
            else:
                variables[name] = Variable(shape, dtype, functools.partial(_unpack, path, member))
    return variables


def _held(array: np.ndarray) -> Variable:
    return Variable(array.shape, array.dtype, lambda: array)


def _numeric_fields(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _numeric_fields(f"{name}.{key}".lstrip("."), item)
    elif isinstance(value, np.ndarray | int | float | complex) and np.asarray(value).dtype.kind in "fiuc":
        yield name, np.asarray(value)


def mat_variables(path: Path, wanted: list[str]) -> dict[str, Variable]:
    if is_hdf5(path):
        return {name: _held(dataset) for name, dataset in hdf5_datasets(path).items()}
    sizes = {name: math.prod(shape) for name, shape, _ in scipy.io.whosmat(path, appendmat=False)}
    roots = {name.split(".")[0] for name in wanted}
    if roots and roots <= sizes.keys():
        sizes = {name: size for name, size in sizes.items() if name in roots or name.lower() in RATE_NAMES}
    # The header does not say whether an array is complex, so each is counted as complex128.
    check_loadable(max(16 * sum(sizes.values()), path.stat().st_size), path)
    loaded = scipy.io.loadmat(path, appendmat=False, variable_names=list(sizes), simplify_cells=True)
    return {name: _held(array) for name, array in _numeric_fields("", loaded)}


def _only_vector(variables: dict[str, Variable], path: Path, allow_real: bool) -> str:
    """The one array that can be the samples: complex ones go before real ones, and both before scalars."""
    arrays = [name for name in variables if math.prod(variables[name].shape) > 1] or list(variables)
    if not arrays:
        raise InputError(f"{path} holds no numeric array; save the samples as one row or column")
    complex_arrays = [name for name in arrays if variables[name].is_complex]
    names = arrays if allow_real else complex_arrays or arrays
    if len(names) == 1:
        return names[0]
    listed = listing(map(quoted, names))
    if allow_real:
        raise InputError(f"{path} holds several arrays ({listed}); name one, as in {path.name}:NAME")
    if complex_arrays:
        raise InputError(f"{path} holds several complex arrays ({listed}); choose one with --variable NAME")
    if any(variables[name].dtype.hasobject for name in names):
        raise pickled(path)
    raise InputError(
        f"{path} holds only real-valued arrays ({listed}); name two as I and Q with --variable I,Q"
    )


def _sample_rate(variables: dict[str, Variable]) -> float | None:
    for name, variable in variables.items():
        is_number = math.prod(variable.shape) == 1 and variable.dtype.kind in "fiu"
        if is_number and name.rpartition(".")[2].lower() in RATE_NAMES:
            return checked_rate(np.asarray(variable.open()).item())
    return None


def capture_from(variables: dict[str, Variable], wanted: list[str], path: Path, allow_real: bool) -> Capture:
    """The samples in the one variable named, in two named as I and Q, or in the only one that fits."""
    for name in wanted:
        if name not in variables:
            raise unknown_name("variable", name, variables)
    chosen = [variables[name] for name in wanted or [_only_vector(variables, path, allow_real)]]
    first, *others = (variable.samples(str(path)) for variable in chosen)
    if not others:
        if not (chosen[0].is_complex or allow_real):
            raise real_valued(path)
        return Capture(first, _sample_rate(variables))
    if len(others) > 1 or len(first) != len(others[0]) or any(variable.is_complex for variable in chosen):
        raise InputError(f"--variable takes one complex array of {path}, or two real ones of equal length")
    joined = Samples(len(first), lambda start, stop: first[start:stop] + 1j * others[0][start:stop])
    return Capture(joined, _sample_rate(variables))
