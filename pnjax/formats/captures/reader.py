"""Reads recordings of samples, and files of known symbols."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pnjax.errors import InputError, note, unknown_name
from pnjax.formats.captures import arrays, sigmf_recordings, wav
from pnjax.formats.captures.raw import RAW_FORMATS, read_raw
from pnjax.formats.captures.samples import Capture, FileSamples, checked_realness, pickled, real_valued
from pnjax.formats.files import checked_file, damage_reported, first_bytes
from pnjax.formats.hdf5 import is_hdf5
from pnjax.formats.text.symbols import read_text_symbols
from pnjax.formats.text.vectors import NPY_SIGNATURE

__all__ = ["Capture", "read_capture", "read_constellation", "read_symbols"]

SUFFIXES = {
    "sigmf": sigmf_recordings.SUFFIXES,
    "npy": (".npy",),
    "npz": (".npz",),
    "mat": (".mat",),
    "hdf5": (".h5", ".hdf5", ".hdf"),
    "wav": (".wav", ".wave", ".rf64"),
    "complex64": (".c64", ".cf32", ".fc32", ".cfile", ".complex64", ".complex"),
    "complex128": (".c128", ".cf64", ".fc64", ".complex128"),
    "int16": (".cs16", ".sc16", ".ci16", ".i16", ".int16", ".complex32s"),
    "int8": (".cs8", ".sc8", ".ci8", ".i8", ".s8", ".int8", ".complex16s"),
    "uint8": (".cu8", ".uc8", ".u8", ".uint8", ".complex16u"),
}
DESCRIPTIONS = {
    "sigmf": "a SigMF recording",
    "npy": "a .npy file",
    "npz": "a .npz file",
    "mat": "a MAT file",
    "hdf5": "an HDF5 file",
    "wav": "a WAV file",
}
SIGNATURES = {"npy": NPY_SIGNATURE, "npz": b"PK\x03\x04", "mat": b"MATLAB "}
# The openings of pickle protocols 2 to 5, long enough that raw samples do not match by chance.
_PICKLE = re.compile(
    rb"\x80[\x04\x05]\x95.{4}\0{4}|\x80[\x02-\x05](c[a-z_.]{5}|[\]}]q\0|\x8c.[a-z_.]{5})", re.DOTALL
)


def _signed_format(path: Path) -> str | None:
    head = first_bytes(path)
    if _PICKLE.match(head) or path.suffix.lower() in (".pkl", ".pickle"):
        raise pickled(path)
    signed = next((name for name, signature in SIGNATURES.items() if head.startswith(signature)), None)
    return signed or ("hdf5" if is_hdf5(path) else "wav" if wav.is_wav(head) else None)


def _find_format(path: Path, format: str | None) -> str | None:
    by_suffix = next((name for name, ends in SUFFIXES.items() if path.name.lower().endswith(ends)), None)
    signed = "sigmf" if path.name.lower().endswith(".sigmf.zip") else _signed_format(path)
    if by_suffix == "sigmf" and signed == "wav":  # its metadata may skip the WAV header
        signed = None
    if format is None:
        return signed or by_suffix
    # A suffix is as good as the format's name: --format cf32.
    chosen = next((name for name, ends in SUFFIXES.items() if f".{format.lower()}" in ends), None)
    if chosen is None:
        raise unknown_name("format", format, SUFFIXES)
    if signed not in (None, chosen) and {signed, chosen} != {"mat", "hdf5"}:
        raise InputError(f"{path} is {DESCRIPTIONS[signed]}, not {chosen}; leave out --format")
    if by_suffix in RAW_FORMATS and chosen in RAW_FORMATS and by_suffix != chosen:
        note(f"{path} is named as {by_suffix}, but --format has it read as {chosen}")
    return chosen


def _read(
    path: Path, format: str, variable: str | None, row: int | None, are_symbols: bool = False
) -> Capture:
    wanted = [name.strip() for name in variable.split(",")] if variable else []
    if wanted and format not in ("npz", "mat", "hdf5", "sigmf"):
        raise InputError(f"{path} has no named variables; leave out --variable")
    if row is not None and format not in ("npy", "npz", "mat", "hdf5"):
        raise InputError(f"{path} holds no array of several rows; leave out --row")
    with damage_reported(path, DESCRIPTIONS.get(format, f"raw {format}")):
        if format in RAW_FORMATS:
            capture = read_raw(path, format)
        elif format == "wav":
            capture = wav.read_wav(path)
        elif format == "sigmf":
            capture = sigmf_recordings.read_sigmf(path, variable or "")
        else:
            capture = arrays.read_array(path, format, wanted, row, are_symbols)
        return replace(capture, is_real=checked_realness(capture.samples, path))


def read_capture(
    path: str | Path,
    *,
    format: str | None = None,
    variable: str | None = None,
    row: int | None = None,
    allow_real: bool = False,
) -> Capture:
    """Open a recording, check every sample, and leave it on disk where the format allows.

    Args:
        path: the file.
        format: sigmf, wav, npy, npz, mat, hdf5, or raw little-endian I/Q as complex64, complex128, int16,
            int8 or uint8 (scaled to ±1). By default it follows from the file's content or suffix.
        variable: the array to take from a .npz, MAT or HDF5 file that has several; "I,Q" joins two real ones.
            For SigMF, an archive's recording by name, a capture segment by number, or "name:number".
        row: one channel of a 2-D array, counted from 0. The samples run along the array's longer side.
        allow_real: open real samples in any format. Otherwise only a WAV file may hold them, as audio.

    Returns:
        A `Capture`.

    Raises:
        InputError: for an unknown format, an ambiguous choice of array, or a file that is empty, truncated,
            all zero or holds a NaN.
    """
    meta = Path(f"{path}.sigmf-meta")
    file = checked_file(meta if meta.is_file() and not Path(path).is_file() else path)
    found = _find_format(file, format)
    if found is None:
        raise InputError(
            f"the name of {file} does not tell its format; name the type that the radio wrote with "
            f"--format TYPE, one of {', '.join(RAW_FORMATS)}"
        )
    capture = _read(file, found, variable, row)
    if capture.is_real and not (allow_real or found == "wav"):
        raise real_valued(file)
    return capture


def read_symbols(path: str | Path, by_label: bool = False) -> np.ndarray:
    """Known symbols as complex64, from text or any capture format; `file.mat:name` picks a variable.

    They may be real. `by_label` puts them in the order of a column of labels, if the text has one.
    """
    stem, _, name = str(path).rpartition(":")
    is_named = not Path(path).is_file() and Path(stem).is_file()
    file = checked_file(stem if is_named else path)
    if found := _find_format(file, None):
        return _read(file, found, name if is_named else None, None, are_symbols=True).samples[:]
    values = read_text_symbols(file, by_label)
    checked_realness(samples := FileSamples(len(values), lambda start, stop: values[start:stop]), file)
    return samples[:]


def read_constellation(path: str | Path) -> np.ndarray:
    """A constellation's points, in the order of their labels."""
    return read_symbols(path, by_label=True)
