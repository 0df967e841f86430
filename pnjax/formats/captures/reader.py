"""Reads recordings of samples, and files of known symbols."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pnjax.errors import InputError, unknown_name
from pnjax.formats.captures import arrays, sigmf_recordings, wav
from pnjax.formats.captures.raw import RAW_FORMATS, read_raw
from pnjax.formats.captures.samples import Capture, Samples, checked_realness, pickled, real_valued
from pnjax.formats.files import checked_file, damage_reported, first_bytes, note
from pnjax.formats.hdf5 import is_hdf5
from pnjax.formats.text.vectors import NPY_SIGNATURE, counts_rows, read_text_numbers

__all__ = ["Capture", "read_capture", "read_symbols"]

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


def _read(path: Path, format: str, variable: str | None, are_symbols: bool = False) -> Capture:
    wanted = [name.strip() for name in variable.split(",")] if variable else []
    if wanted and format not in ("npz", "mat", "hdf5", "sigmf"):
        raise InputError(f"{path} has no named variables; leave out --variable")
    with damage_reported(path, DESCRIPTIONS.get(format, f"raw {format}")):
        if format in RAW_FORMATS:
            capture = read_raw(path, format)
        elif format == "wav":
            capture = wav.read_wav(path)
        elif format == "sigmf":
            capture = sigmf_recordings.read_sigmf(path, variable or "")
        elif format in ("mat", "hdf5"):
            capture = arrays.capture_from(arrays.mat_variables(path, wanted), wanted, path, are_symbols)
        else:
            variables = arrays.npy_variables(path) if format == "npy" else arrays.npz_variables(path)
            capture = arrays.capture_from(variables, wanted, path, are_symbols)
        return replace(capture, is_real=checked_realness(capture.samples, path))


def read_capture(
    path: str | Path, *, format: str | None = None, variable: str | None = None, allow_real: bool = False
) -> Capture:
    """Open a recording, check every sample, and leave it on disk where the format allows.

    Args:
        format: sigmf, wav, npy, npz, mat, hdf5, or raw little-endian I/Q as complex64, complex128, int16,
            int8 or uint8 (scaled to ±1). By default it follows from the file's content or suffix.
        variable: the array to take from a .npz, MAT or HDF5 file that has several; "I,Q" joins two real ones.
            For SigMF, an archive's recording by name, a capture segment by number, or "name:number".
        allow_real: open real samples in any format. Otherwise only a WAV file may hold them, as audio.
    """
    meta = Path(f"{path}.sigmf-meta")
    file = checked_file(meta if meta.is_file() and not Path(path).is_file() else path)
    found = _find_format(file, format)
    if found is None:
        raise InputError(
            f"the name of {file} does not tell its format; name the type that the radio wrote with "
            f"--format TYPE, one of {', '.join(RAW_FORMATS)}"
        )
    capture = _read(file, found, variable)
    if capture.is_real and not (allow_real or found == "wav"):
        raise real_valued(file)
    return capture


def _read_text_symbols(path: Path) -> Samples:
    values, header = read_text_numbers(path, allow_notes=True)
    header = header[: max(2, values.shape[1])]  # less the name of any notes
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
    A column of notes is passed over.
    `file.mat:name` is another way to give `variable`.
    """
    stem, _, name = str(path).rpartition(":")
    if variable is None and not Path(path).is_file() and Path(stem).is_file():
        path, variable = stem, name
    file = checked_file(path)
    if found := _find_format(file, format):
        return _read(file, found, variable, are_symbols=True).samples[:]
    samples = _read_text_symbols(file)
    checked_realness(samples, file)
    return samples[:]
