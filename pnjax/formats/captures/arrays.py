"""Captures in NumPy, MATLAB and HDF5 files. Each array is sized from its header before any is read."""

import functools
import math
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import scipy.io

from pnjax.errors import InputError, note, unknown_name
from pnjax.formats.captures.samples import (
    Capture,
    FileSamples,
    check_loadable,
    checked_rate,
    pickled,
    vector_length,
)
from pnjax.formats.files import listing
from pnjax.formats.hdf5 import complex_fields, hdf5_contents, is_hdf5
from pnjax.formats.text.numbers import hertz_per

_SAMPLE_RATE = re.compile(r"(?i)(?:samp(?:le|ling)?[ _]?(?:rate|freq(?:uency)?)|f_?s)[ _(]*([kmg]?hz)?\)?")
_ANY_RATE = re.compile(r"(?i)rate(?![a-z])|baud|samp\w*[ _]?freq|(?<![a-z])(f_?s|sr)(?![a-z])")
_ZIP_HEADER = struct.Struct("<26xHH")


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], np.ndarray]  # called for each read; may give an HDF5 dataset, which slices alike

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or complex_fields(self.dtype) is not None

    @property
    def is_paired(self) -> bool:
        """True for real numbers in two columns or two rows, which are I and Q."""
        sizes = sorted(size for size in self.shape if size != 1)
        return self.dtype.kind in "fiu" and len(sizes) == 2 and sizes[0] == 2 < sizes[1]

    def samples(self, name: str, row: int | None) -> FileSamples:
        """Channels run along an array's longer side, whichever way round a program stored them."""
        if self.dtype.hasobject:
            raise pickled(name)
        if not (self.is_complex or self.dtype.kind in "fiu"):
            raise InputError(f"{name} holds {self.dtype} values, not numbers; save complex samples, I + jQ")
        shape, is_paired = self.shape, self.is_paired and row is None
        is_matrix = all(shape) and sum(size > 1 for size in shape) == 2
        length = vector_length((max(shape),) if is_matrix else shape, name)
        count = math.prod(shape) // length
        if row not in range(count) and (row is not None or (is_matrix and not is_paired)):
            layout = f"the shape {shape}, which is {count} channel(s) of {length:,} samples"
            raise InputError(f"{name} has {layout}; choose one with --row N, from 0 to {count - 1}")
        along = max((axis for axis, size in enumerate(shape) if size == length), default=0)
        across = [slice(None) if row is None or size == 1 else row for size in shape]

        def read(start: int, stop: int) -> np.ndarray:
            part = self.open()[tuple(slice(start, stop) if i == along else a for i, a in enumerate(across))]
            if is_paired:
                real, imaginary = np.moveaxis(part, self.shape.index(2), 0)
                return real + 1j * imaginary
            fields = complex_fields(self.dtype)
            return part[fields[0]] + 1j * part[fields[1]] if fields else part

        samples = FileSamples(length, read)
        if is_paired:
            if np.all(np.diff(samples[:64].real) > 0):
                raise InputError(f"{name} has the shape {shape} and counts up, like time; save I + jQ alone")
            note(f"{name} has the shape {shape}, so it is read as I and Q")
        return samples


def _npy_header(stream: IO[bytes], stored_bytes: int, name: str) -> tuple[tuple[int, ...], np.dtype, int]:
    formats = np.lib.format
    is_old = formats.read_magic(stream) == (1, 0)
    read_header = formats.read_array_header_1_0 if is_old else formats.read_array_header_2_0
    shape, is_fortran, dtype = read_header(stream)
    if not dtype.hasobject and stream.tell() + math.prod(shape) * dtype.itemsize > stored_bytes:
        raise InputError(
            f"{name} is truncated: its header promises {math.prod(shape):,} samples, more than it holds; "
            "copy or save it again"
        )
    return shape[::-1] if is_fortran else shape, dtype, stream.tell()


def _mapped(path: Path, shape: tuple[int, ...], dtype: np.dtype, offset: int) -> Variable:
    """Mapped anew for each read, since pages that stay mapped count as the process's memory."""
    path = path.resolve()
    return Variable(shape, dtype, lambda: np.memmap(path, dtype, "r", offset, shape))


def _npy_variables(path: Path) -> dict[str, Variable]:
    with path.open("rb") as stream:
        return {"": _mapped(path, *_npy_header(stream, path.stat().st_size, str(path)))}


def _unpack(path: Path, member: zipfile.ZipInfo) -> np.ndarray:
    check_loadable(member.file_size, path)
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        array = np.lib.format.read_array(stream, allow_pickle=False)
    return array if array.flags.c_contiguous else array.T  # the shape that `_npy_header` gives


def _npz_variables(path: Path) -> dict[str, Variable]:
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
                unpack = functools.cache(functools.partial(_unpack, path, member))
                variables[name] = Variable(shape, dtype, unpack)
    return variables


def _held(array: np.ndarray) -> Variable:
    return Variable(array.shape, array.dtype, lambda: array)


def _numeric_fields(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _numeric_fields(f"{name}.{key}".lstrip("."), item)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for number, item in enumerate(value if isinstance(value, list) else value.ravel("F"), start=1):
            yield from _numeric_fields(f"{name}{{{number}}}", item)
    elif isinstance(value, np.ndarray | int | float | complex) and np.asarray(value).dtype.kind in "fiuc":
        yield name, np.asarray(value)


def _mat_variables(path: Path, wanted: list[str]) -> dict[str, Variable]:
    if is_hdf5(path):
        datasets, settings = hdf5_contents(path, wanted)
        stated = {name: checked_rate(value) for name, value in settings.items() if _ANY_RATE.search(name)}
        rates = {name: np.asarray(rate) for name, rate in stated.items() if rate}
        return {name: _held(dataset) for name, dataset in (rates | datasets).items()}
    sizes = {name: math.prod(shape) for name, shape, _ in scipy.io.whosmat(path, appendmat=False)}
    roots = {re.split(r"[.{]", name)[0] for name in wanted}
    if roots and roots <= sizes.keys():
        sizes = {name: size for name, size in sizes.items() if name in roots or _ANY_RATE.search(name)}
    # The header does not say whether an array is complex, so each is counted as complex128.
    check_loadable(max(16 * sum(sizes.values()), path.stat().st_size), path)
    loaded = scipy.io.loadmat(path, appendmat=False, variable_names=list(sizes), simplify_cells=True)
    return {name: _held(array) for name, array in _numeric_fields("", loaded)}


def _only_vector(variables: dict[str, Variable], path: Path, are_symbols: bool) -> str:
    """The one array that can be the samples: complex ones go before real ones, and both before scalars."""
    arrays = [name for name in variables if math.prod(variables[name].shape) > 1] or list(variables)
    if not arrays:
        raise InputError(f"{path} holds no numeric array; save the samples as one row or column")
    complex_arrays = [name for name in arrays if variables[name].is_complex]
    complex_arrays = complex_arrays or [name for name in arrays if variables[name].is_paired]
    names = arrays if are_symbols else complex_arrays or arrays
    if len(names) == 1:
        return names[0]
    listed = listing(map(repr, names))
    if are_symbols:
        raise InputError(f"{path} holds several arrays ({listed}); name one, as in {path.name}:NAME")
    if complex_arrays:
        raise InputError(f"{path} holds several complex arrays ({listed}); choose one with --variable NAME")
    if any(variables[name].dtype.hasobject for name in names):
        raise pickled(path)
    raise InputError(
        f"{path} holds only real-valued arrays ({listed}); name one with --variable NAME, or two as I,Q"
    )


def _nearness(name: str, chosen: str) -> int:
    """Greatest on the chosen array, then in its struct or group, then further out, then in another struct."""
    scope = name.rpartition(".")[0]
    return len(scope) if not scope or f"{chosen}.".startswith(f"{scope}.") else -1


def _sample_rate(variables: dict[str, Variable], chosen: str, path: Path) -> float | None:
    """The one stated nearest to the chosen array. Any other rate that is as near is told."""
    rates, named = {}, []
    for name, variable in variables.items():
        key = name.rpartition(".")[2]
        is_number = math.prod(variable.shape) == 1 and variable.dtype.kind in "fiu"
        if is_number and _ANY_RATE.search(key) and (rate := checked_rate(np.asarray(variable.open()).item())):
            match = _SAMPLE_RATE.fullmatch(key)
            rates[name] = rate * (hertz_per(match[1] or "") or 1) if match else rate
            named += [name] if match else []
    nearest = max((_nearness(name, chosen) for name in named), default=-1)
    rates = {name: rate for name, rate in rates.items() if _nearness(name, chosen) >= nearest}
    # Symbols that were saved with their rate alone are one sample each.
    usable = named or [name for name in rates if name.lower().endswith("symbol_rate")]
    stated = {rates[name] for name in usable if name in rates}
    taken = stated.pop() if len(stated) == 1 else None
    if any(rate != taken or not named for rate in rates.values()):
        listed = listing(f"{name!r} = {rate:g}" for name, rate in rates.items())
        used = f"{taken:.10g} is" if taken else "none of them is"
        note(f"{path} states {listed}; {used} taken as the sample rate, unless --sample-rate gives one")
    return taken


def read_array(path: Path, format: str, wanted: list[str], row: int | None, are_symbols: bool) -> Capture:
    """The samples in the one variable named, in two named as I and Q, or in the only one that fits."""
    readers = {"npy": _npy_variables, "npz": _npz_variables}
    variables = readers[format](path) if format in readers else _mat_variables(path, wanted)
    names = [name if name in variables else name.strip("/").replace("/", ".") for name in wanted]
    for name in names:
        if name not in variables:
            raise unknown_name("variable", name, variables)
    names = names or [_only_vector(variables, path, are_symbols)]
    chosen = [variables[name] for name in names]
    first, *others = (variable.samples(str(path), row) for variable in chosen)
    rate = None if are_symbols else _sample_rate(variables, names[0], path)
    if not others:
        return Capture(first, rate)
    is_real = not any(variable.is_complex or (variable.is_paired and row is None) for variable in chosen)
    if len(others) > 1 or len(first) != len(others[0]) or not is_real:
        raise InputError(f"--variable takes one complex array of {path}, or two real ones of equal length")
    joined = FileSamples(len(first), lambda start, stop: first[start:stop] + 1j * others[0][start:stop])
    return Capture(joined, rate)
