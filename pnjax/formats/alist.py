"""Parity-check matrices in MacKay's alist format.

The file gives the matrix's two sizes, the two greatest weights, each column's weight and each row's. Then
come each column's rows and each row's columns, counted from 1, and in some files padded with zeros.
"""

import re
from pathlib import Path

import numpy as np
import scipy.sparse

from pnjax.codes.code import Code
from pnjax.codes.own import MOST_BITS, MOST_EDGES, ldpc_code
from pnjax.errors import InputError, note, quoted
from pnjax.formats.files import read_text


def _numbers(text: str) -> np.ndarray:
    if re.search(r"(?m)^# Positions of the information bits.*\n\s*[0-9]", text):
        raise InputError(
            "it lists information bits, as AFF3CT's generator files do; give the file of H, without them"
        )
    text = re.sub(r"(?m)[#%].*$", "", text)
    if stray := re.search(r"[^\s0-9]|[0-9]{10}", text):
        number = text.count("\n", 0, stray.start())
        line = quoted(text.split("\n")[number].strip())
        raise InputError(
            f"line {number + 1}, {line}, is not whole numbers of an alist; start comments with #"
        )
    return np.array(text.split(), np.int64)


def _lists(kind: str, entries: np.ndarray, weights: np.ndarray, size: int) -> scipy.sparse.csr_array:
    owners = np.repeat(np.arange(len(weights)), weights)
    if (outside := entries > size).any():
        first = outside.argmax()
        raise InputError(f"{kind} {owners[first] + 1} lists {entries[first]}, past the last of {size}")
    matrix = scipy.sparse.csr_array((np.ones(len(entries)), (owners, entries - 1)), (len(weights), size))
    if matrix.nnz < len(entries):
        owner = (matrix > 1).nonzero()[0][0]
        raise InputError(f"{kind} {owner + 1} lists an entry twice; remove both or one")
    return matrix


def _matrix(numbers: np.ndarray) -> scipy.sparse.csr_array:
    if len(numbers) < 4 or not numbers[:4].all():
        raise InputError("an alist starts with the two sizes and the two greatest weights, none of them 0")
    width, height, most_in_column, most_in_row = numbers[:4].tolist()
    if max(width, height) > MOST_BITS:
        raise InputError(f"the matrix is {height:,} by {width:,}, past the limit of {MOST_BITS:,} a side")
    by_column, by_row, entries = np.split(numbers[4:], [width, width + height])
    if len(by_row) < height:
        raise InputError(f"it ends before the weights of {width} columns and {height} rows; copy it again")
    if (ones := by_column.sum()) > MOST_EDGES:
        raise InputError(f"the matrix has {ones:,} ones, past the limit of {MOST_EDGES:,}")
    if ones != (by_rows := by_row.sum()):
        raise InputError(f"the columns' weights add up to {ones} and the rows' to {by_rows}; they must agree")
    if by_column.max() > most_in_column or by_row.max() > most_in_row:
        stated = f"{most_in_column} and {most_in_row}"
        raise InputError(f"a weight is above the greatest that the file states, {stated}")
    entries = entries[entries > 0]
    if len(entries) != 2 * ones:
        raise InputError(
            f"it lists {len(entries)} entries where its weights need {2 * ones}; it is cut short, or has "
            "something added, or counts from 0 and not from 1"
        )
    matrix = _lists("row", entries[ones:], by_row, width)
    rows, columns = (matrix != _lists("column", entries[:ones], by_column, height).T).nonzero()
    if len(rows):
        row, column = rows[0] + 1, columns[0] + 1
        raise InputError(f"the lists of row {row} and column {column} disagree; correct the file")
    return matrix


def read_alist(path: str | Path) -> Code:
    """Read a parity-check matrix in MacKay's alist format, padded with zeros or not.

    Args:
        path: the file.

    Returns:
        A `Code`, as from `ldpc_code`.

    Raises:
        InputError: if the file cannot be read, or its lists disagree.

    Warns:
        InputWarning: if it has more rows than columns, and so is read as the transpose.
    """
    text = read_text(Path(path))
    try:
        matrix = _matrix(_numbers(text))
        if matrix.shape[0] > matrix.shape[1]:
            note(f"{path} has more rows than columns, so it is read as the matrix's transpose")
            matrix = matrix.T
        return ldpc_code(matrix)
    except InputError as error:
        raise InputError(f"cannot use {path}: {error}") from None
