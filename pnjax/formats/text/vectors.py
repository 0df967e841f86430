"""Short lists of numbers in files: an autocorrelation, or known symbols written as text."""

import re
from pathlib import Path

import numpy as np

from pnjax.errors import InputError
from pnjax.formats.files import MAX_TEXT_BYTES, checked_file, damage_reported, first_bytes, quoted, read_text
from pnjax.formats.text.documents import looks_like_json, parse_json
from pnjax.formats.text.numbers import tidy

NPY_SIGNATURE = b"\x93NUMPY"


def counts_rows(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _complex(word: str) -> complex | None:
    # Python would read the header I as 1j, and an accountant's (5) as 5.
    if re.fullmatch(r"[iIjJ]|\([^ijIJ]*\)", word):
        return None
    try:
        return complex(re.sub(r"\*?[iI](?=\)?$)", "j", word))
    except ValueError:
        return None


def _words(line: str) -> list[str]:
    """The cells of a line. A semicolon or a tab between cells leaves the comma to be a decimal mark."""
    line = re.sub(r"(?<=[\d.]) *([-+]) +(?=[\d.eE+-]+[ijIJ])", r"\1", line)
    if re.search(r"\d *[;\t] *[-+]?\d", line) and "." not in line:
        line = line.replace(",", ".")
    return re.findall(r"[^\s,;\"\[\]]+", line)


def read_text_numbers(path: Path) -> tuple[np.ndarray, list[str]]:
    """A text file's real or complex numbers as a matrix, and the words of the header above them."""
    rows: list[list[complex | None]] = []
    header: list[str] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        words = _words(re.sub(r"(^|\s)(#|%|//)(?![A-Z/0]+[!?]|N/A).*", "", tidy(line)))
        values = [_complex(word) for word in words]
        if not words:
            continue
        if not rows and values[0] is None and values[-1] is None:
            header = words
        elif None in values or not np.isfinite(np.array(values)).all():
            if not rows and len(words) > 2 and values[0] is values[-2] is None:  # a title ending in a number
                continue
            raise InputError(f"{path}, line {number}: {quoted(line)} is not all finite numbers; correct it")
        elif rows and len(values) != len(rows[0]):
            raise InputError(
                f"{path}, line {number} has {len(values)} numbers where earlier lines have {len(rows[0])}; "
                "make the lines alike, with points as decimal marks"
            )
        else:
            rows.append(values)
    if not rows:
        raise InputError(f"{path} holds no numbers; write one value on each line")
    matrix = np.array(rows, dtype=complex)
    return (matrix if matrix.imag.any() else matrix.real), header


def read_real_vector(path: Path) -> np.ndarray:
    """R(0), R(1), ... from .npy, a JSON list (or one under "acf"), or text with or without a lag column."""
    path = checked_file(path, MAX_TEXT_BYTES)
    with damage_reported(path, "a list of numbers"):
        if first_bytes(path).startswith(NPY_SIGNATURE):
            values = np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
        elif looks_like_json(text := read_text(path)):
            document = parse_json(text, str(path))
            values = np.array(document["acf"] if isinstance(document, dict) else document, dtype=float)
        else:
            values = read_text_numbers(path)[0]
    for lags in (0, 1):
        if values.shape[1:] == (2,) and len(values) > 1 and counts_rows(values[:, lags]):
            values = values[:, 1 - lags]
    if values.squeeze().ndim > 1 or values.dtype.kind not in "fiu":
        raise InputError(
            f"{path} must hold one row or one column of real numbers, with points as decimal marks"
        )
    return values.astype(float).ravel()
