"""Short lists of numbers in files: an autocorrelation, or known symbols written as text."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import dropwhile, zip_longest
from pathlib import Path

import numpy as np

from pnjax.errors import InputError, quoted
from pnjax.formats.files import MAX_TEXT_BYTES, checked_file, damage_reported, first_bytes, read_text
from pnjax.formats.tables.delimited import split_rows
from pnjax.formats.tables.table import Row
from pnjax.formats.text.documents import looks_like_json, parse_json
from pnjax.formats.text.numbers import is_missing, tidy

NPY_SIGNATURE = b"\x93NUMPY"
# From lists as programs print them, or people type them, to plain rows: `[[1, 1], [1, -1]]`, `(1 + 1j)`,
# `1,1 first`, `1,1 #00` and `1 1;`.
_PRINTED = (
    (r"\], *\[", "\n"),
    (r"(?<!\[)\[++(?= *[-+(.\d]|$)|(?<=[\d.)])([ij]? *)\]+|^\]", r"\1"),
    (r"(?<=[\d.]) *([-+]) +(?=[\d.eE+-]+[ijIJ])", r"\1"),
    (r"\(([-+\d.eE]+[ijIJ])\)", r"\1"),
    (r"(?<=,)([-+\d.eE]+) +(?=[^\W\d])", r"\1,"),
    (r" #(?=\d)", " # "),
    (r"^(?=.*[, ])([^;\n]*+);$", r"\1"),
)


def counts_rows(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _complex(cell: object) -> complex | None:
    # Python would read the header I as 1j, and an accountant's (5) as 5.
    if re.fullmatch(r"[iIjJ]|\(.*", word := str(cell)):
        return None
    try:
        if re.match("0[bx]", word):
            return int(word, 0)
        return complex(re.sub(r"\*?[iI]$", "j", word.replace(",", ".")))
    except ValueError:
        return None


def _is_number(cell: object) -> bool:
    return _complex(cell) is not None


@dataclass(frozen=True, eq=False)
class TextColumn:
    path: Path
    index: int
    name: str
    rows: list[Row]

    @cached_property
    def cells(self) -> list[str]:
        return [str(row.cell(self.index)) for row in self.rows]

    @cached_property
    def parsed(self) -> np.ndarray:
        return np.array([np.nan if value is None else value for value in map(_complex, self.cells)], complex)

    @cached_property
    def is_numeric(self) -> bool:
        """A lost number counts, so that it is reported and does not pass for a word."""
        return any(_is_number(cell.split()[0]) or is_missing(cell) for cell in self.cells if cell)

    def numbers(self) -> np.ndarray:
        for row in np.flatnonzero(~np.isfinite(self.parsed)):
            place = f"{self.path}, line {self.rows[row].number} has {quoted(self.cells[row])} in {self}"
            raise InputError(f"{place}; give every line the same one or two columns of finite numbers")
        return self.parsed if self.parsed.imag.any() else self.parsed.real

    def __str__(self) -> str:
        return f"column {quoted(self.name) if self.name else self.index + 1}"


def _names(line: Row, first: Row, is_name: Callable[[str], bool]) -> list[str]:
    """The names in a line of text, if all are known, or if it is no comment and has one for each column."""
    width = len(first.cells)
    for cells in (line.cells, re.split(r" *[,;\t] *", line.text), re.split(r"\s+(?![(\[])", line.text)):
        names = list(map(str, cells))
        is_known = len(names) >= min(2, width) and all(map(is_name, filter(None, names)))
        if is_known or (cells is line.cells and len(names) == width and not line.is_comment):
            # A first column of numbers that count the rows may have no name.
            return [""] * (width - len(names)) + names if _is_number(first.cells[-1]) else names
    return []


def read_columns(path: Path, is_name: Callable[[str], bool] = bool) -> tuple[list[TextColumn], list[str]]:
    """A text file's columns, and its other lines of text. `is_name` knows a header among those."""
    text = "\n".join(map(tidy, read_text(path).split("\n")))
    for pattern, plain in _PRINTED:
        text = re.sub(pattern, plain, text, flags=re.MULTILINE)
    rows = [row for row in split_rows(text, str(path), is_number=_is_number) if any(row.cells)]
    body = (row for row in rows if not row.is_comment)
    # A title may end in a number.
    data = list(dropwhile(lambda row: not any(map(_is_number, row.cells[:2] + row.cells[2:-1])), body))
    if not data:
        raise InputError(f"{path} holds no numbers; write one value on each line")
    titles = [row for row in rows if row.is_comment or row.number < data[0].number]
    above = (row for row in titles if row.number < data[0].number)
    headers = {row: found for row in above if (found := _names(row, data[0], is_name))}
    typed = [row for row in headers if not row.is_comment] or list(headers)
    # The header is the last line with the most known names, and any row of units under it.
    best = max(reversed(typed), key=lambda row: sum(map(is_name, headers[row])), default=data[0])
    used = [row for row in typed if row.number >= best.number]
    names = [" ".join(parts).strip() for parts in zip_longest(*(headers[row] for row in used), fillvalue="")]
    columns: list[TextColumn] = []
    for index, (name, *cells) in enumerate(zip_longest(names, *(row.cells for row in data), fillvalue="")):
        if name or any(cells):
            columns.append(TextColumn(path, index, str(name), data))
            if index >= len(names) - 1 and columns[0].is_numeric and not columns[-1].is_numeric:
                break  # the rest of each line is more of this remark
    unused = [row.text for row in titles if row not in used]
    return columns, unused + [row.remark for row in data if row.remark]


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
            values = np.transpose([column.numbers() for column in read_columns(path)[0]])
    for lags in (0, 1):
        if values.shape[1:] == (2,) and len(values) > 1 and counts_rows(values[:, lags]):
            values = values[:, 1 - lags]
    if values.squeeze().ndim > 1 or values.dtype.kind not in "fiu":
        raise InputError(f"{path} must hold one row or column of real numbers, with points as decimal marks")
    return values.astype(float).ravel()
