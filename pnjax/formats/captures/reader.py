"""Reads recordings of symbol-spaced samples, and files of known symbols."""

import re
from pathlib import Path

import numpy as np

from pnjax.errors import InputError, unknown_name
from pnjax.formats.captures import arrays, sigmf_recordings
from pnjax.formats.captures.samples import Capture, Samples, check_length, check_values, pickled
from pnjax.formats.files import checked_file, damage_reported, first_bytes, note
from pnjax.formats.hdf5 import is_hdf5
from pnjax.formats.text.vectors import NPY_SIGNATURE, counts_rows, read_text_numbers

__all__ = ["Capture", "read_capture", "read_symbols"]

RAW_TYPES = {"complex64": "<f4", "complex128": "<f8", "int16": "<i2"}
SUFFIXES = {
    "sigmf": sigmf_recordings.SUFFIXES,
    "npy": (".npy",),
    "npz": (".npz",),
    "mat": (".mat",),
    "complex64": (".c64", ".cf32", ".fc32", ".cfile", ".complex64"),
    "complex128": (".c128", ".cf64", ".fc64", ".complex128"),
    "int16": (".cs16", ".sc16", ".ci16", ".i16", ".int16"),
}
DESCRIPTIONS = {"sigmf": "a SigMF recording", "npy": "a .npy file", "npz": "a .npz file", "mat": "a MAT file"}
SIGNATURES = {"npy": NPY_SIGNATURE, "npz": b"PK\x03\x04", "mat": b"MATLAB "}
INT16_FULL_SCALE = 32768
# The openings of pickle protocols 2 to 5, long enough that raw samples do not match by chance.
_PICKLE = re.compile(
    rb"\x80[\x04\x05]\x95.{4}\0{4}|\x80[\x02-\x05](c[a-z_.]{5}|[\]}]q\0|\x8c.[a-z_.]{5})", re.DOTALL
)


def _signed_format(path: Path) -> str | None:
    head = first_bytes(path)
    if _PICKLE.match(head) or path.suffix.lower() in (".pkl", ".pickle"):
        raise pickled(path)
    signed = next((name for name, signature in SIGNATURES.items() if head.startswith(signature)), None)
    return signed or ("mat" if is_hdf5(path) else None)


def _find_format(path: Path, format: str | None) -> str | None:
    by_suffix = next((name for name, ends in SUFFIXES.items() if path.name.lower().endswith(ends)), None)
    signed = "sigmf" if path.name.lower().endswith(".sigmf.zip") else _signed_format(path)
    if format is None:
        return signed or by_suffix
    # A suffix is as good as the format's name: --format cf32.
    chosen = next((name for name, ends in SUFFIXES.items() if f".{format.lower()}" in ends), None)
    if chosen is None:
        raise unknown_name("format", format, SUFFIXES)
    if signed not in (None, chosen):
        raise InputError(f"{path} is {DESCRIPTIONS[signed]}, not {chosen}; leave out --format")
    return chosen


def _read_raw(path: Path, format: str) -> Capture:
    component = np.dtype(RAW_TYPES[format])
    length, left_over = divmod(path.stat().st_size, 2 * component.itemsize)
    if re.fullmatch(rb"[ -~\t\r\n]{32,}", first_bytes(path, 4096)):
        raise InputError(f"{path} is text, not raw {format} samples; save them with numpy.save")
    if left_over:
        raise InputError(
            f"{path} ends {left_over} byte(s) into a {format} sample, so it is truncated or in another "
            "format; copy it again, or check --format"
        )
    check_length(length, path)
    pairs = np.memmap(path, component, "r", shape=(length, 2))
    scale = np.float32(1 / INT16_FULL_SCALE if format == "int16" else 1)

    def read(start: int, stop: int) -> np.ndarray:
        return (pairs[start:stop].astype(np.float32) * scale).view(np.complex64)

    return Capture(Samples(length, read))


def _read(path: Path, format: str, variable: str | None, allow_real: bool) -> Capture:
    wanted = [name.strip() for name in variable.split(",")] if variable else []
    if wanted and format not in ("npz", "mat"):
        raise InputError(f"{path} has no named variables; leave out --variable")
    with damage_reported(path, DESCRIPTIONS.get(format, f"raw {format}")):
        if format in RAW_TYPES:
            capture = _read_raw(path, format)
        elif format == "sigmf":
            capture = sigmf_recordings.read_sigmf(path, allow_real)
        elif format == "mat":
            capture = arrays.capture_from(arrays.mat_variables(path, wanted), wanted, path, allow_real)
        else:
            variables = arrays.npy_variables(path) if format == "npy" else arrays.npz_variables(path)
            capture = arrays.capture_from(variables, wanted, path, allow_real)
        check_values(capture.samples, path, allow_real)
    return capture


def read_capture(path: str | Path, *, format: str | None = None, variable: str | None = None) -> Capture:
    """Open a recording, check every sample, and leave it on disk where the format allows.

    Args:
        format: sigmf, npy, npz, mat, or raw little-endian I/Q as complex64, complex128 or int16 (scaled to
            ±1). By default it follows from the file's content or suffix.
        variable: the array to take from a .npz or MAT file that has several; "I,Q" joins two real ones.
    """
    meta = Path(f"{path}.sigmf-meta")
    file = checked_file(meta if meta.is_file() and not Path(path).is_file() else path)
    found = _find_format(file, format)
    if found is None:
        raise InputError(
            f"the name of {file} does not tell its format; add --format complex64 or --format int16"
        )
    return _read(file, found, variable, allow_real=False)


def _read_text_symbols(path: Path) -> Samples:
    values, header = read_text_numbers(path)
    if len(values) > 2 and values.shape[1] > 1 and counts_rows(values[:, 0]):
        values, header = values[:, 1:], header[1:]  # a column that counts the rows
    if values.shape[1] == 1 and re.fullmatch(r"(?i)i q|re(al)? im(ag(inary)?)?", " ".join(header)):
        raise InputError(f"{path} names two columns but has one; fill in the other, with zeros if need be")
    if values.shape == (1, 2) and not np.iscomplexobj(values) and len(header) != 2:
        note(f"{path} is read as two real symbols; write a single complex one as 1+1j")
    elif values.shape[1] == 2 and not np.iscomplexobj(values):
        is_swapped = len(header) == 2 and re.match(r"(?i)q|im", header[0])
        values = values @ ([1j, 1] if is_swapped else [1, 1j])
    elif min(values.shape) > 1:
        raise InputError(
            f"{path} has {values.shape[1]} columns; write one symbol on each line, as 1-1j or as I and Q"
        )
    return Samples(values.size, lambda start, stop: values.reshape(-1)[start:stop])


def read_symbols(path: str | Path, *, format: str | None = None, variable: str | None = None) -> np.ndarray:
    """Known symbols as complex64, from any capture format or from text. They may be real.

    Text has one symbol on each line, as `1-1j` or as two columns I and Q, or all the symbols on one line.
    `file.mat:name` is another way to give `variable`.
    """
    stem, _, name = str(path).rpartition(":")
    if variable is None and not Path(path).is_file() and Path(stem).is_file():
        path, variable = stem, name
    file = checked_file(path)
    if found := _find_format(file, format):
        return _read(file, found, variable, allow_real=True).samples[:]
    samples = _read_text_symbols(file)
    check_values(samples, file, allow_real=True)
    return samples[:]
