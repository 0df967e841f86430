"""Short lists of numbers in files: an autocorrelation, or known symbols written as text."""

import csv
import re
from pathlib import Path

import numpy as np

from pnjax.errors import InputError
from pnjax.formats.files import (
    MAX_TEXT_BYTES,
    checked_file,
    damage_reported,
    first_bytes,
    note,
    quoted,
    read_text,
)
from pnjax.formats.text.documents import looks_like_json, parse_json
from pnjax.formats.text.numbers import tidy

NPY_SIGNATURE = b"\x93NUMPY"
_COMMENT = re.compile(r"(^|\s)(#|%|//)(?![A-Z/0]+[!?]|N/A).*")
_NOTE_NAME = re.compile(r"(?i)(notes?|comments?|remarks?|labels?|names?|descriptions?|tags?|type)")
# Words after the last number. They must not be what stands for a lost number, nor the j of 1+2 j.
_TRAILING_NOTE = re.compile(
    r"(?i)(?<=[\dij.)\"])[,;\s]+\"?(?!(nan|inf\w*|n/?a|null|none|[ij]|e[-+]?\d+)\b)[^\W\d_].*"
)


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


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _without_named_notes(header: str, lines: list[str]) -> list[str] | None:
    """The header and the lines under it, less the columns that it names as notes; None if it names none."""
    separator = next((mark for mark in ";\t," if mark in header), " ")
    names = _cells(header, separator)
    notes = [index for index, name in enumerate(names) if _NOTE_NAME.fullmatch(name)]
    if not notes or len(notes) == len(names):
        return None
    kept = []
    for line in [header, *lines]:
        cells = _cells(line, separator)
        # Cells past the last name are more of the note, unless it is a number that a decimal comma has cut.
        if len(cells) > len(names) and (notes[-1] < len(names) - 1 or cells[notes[-1]].lstrip("-").isdigit()):
            kept.append(line)
        else:
            numbers = [cell for index, cell in enumerate(cells[: len(names)]) if index not in notes]
            kept.append(" ".join(cell.replace(",", ".") for cell in numbers))
    return kept


def _without_notes(lines: list[str], path: Path) -> list[str]:
    """Drops the columns named as notes, or else the words that follow the numbers of a table."""
    starts = [
        index for index, line in enumerate(lines) if any(_complex(w) is not None for w in _words(line)[:2])
    ]
    above = [index for index in range(starts[0] if starts else 0) if _words(lines[index])]
    if above and (kept := _without_named_notes(lines[above[-1]], lines[above[-1] + 1 :])):
        return lines[: above[-1]] + kept
    starts = [index for index in starts if _complex(_words(lines[index])[0]) is not None]
    noted = {index for index in starts if _TRAILING_NOTE.search(lines[index])}
    if len(starts) < 2 or not noted:
        return lines
    note(
        f"{path}: passed over the words after the numbers on {len(noted)} line(s), from line {min(noted) + 1}"
    )
    return [_TRAILING_NOTE.sub("", line) if index in noted else line for index, line in enumerate(lines)]


def read_text_numbers(path: Path, allow_notes: bool = False) -> tuple[np.ndarray, list[str]]:
    """A text file's real or complex numbers as a matrix, and the words of the header above them."""
    rows: list[list[complex | None]] = []
    header: list[str] = []
    lines = [_COMMENT.sub("", tidy(line)) for line in read_text(path).split("\n")]
    for number, line in enumerate(_without_notes(lines, path) if allow_notes else lines, start=1):
        words = _words(line)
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
