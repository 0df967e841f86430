"""Pilot layouts saved as JSON."""

from pathlib import Path
from typing import TypeGuard

import numpy as np
from jaxtyping import ArrayLike, Bool

from pnjax.errors import InputError, quoted
from pnjax.formats.saved.versioned import read_document, write_document
from pnjax.model.link import MAX_BLOCK_LENGTH, checked_block_length

FORMAT = "pnjax-pilot-layout"
VERSION = 1


def save_layout(mask: Bool[ArrayLike, " symbols"], path: str | Path) -> None:
    """Write a pilot layout as JSON, for `load_layout` and `--pilot-file`.

    Args:
        mask: booleans of shape (K,), true at the pilots.
        path: the file, which is replaced.

    Raises:
        InputError: if the mask is not of that kind.
    """
    mask = np.asarray(mask)
    if mask.ndim != 1 or not np.isin(mask, (0, 1)).all():
        raise InputError("the pilot mask must be one boolean for each symbol of a block")
    length, positions = checked_block_length(len(mask)), np.flatnonzero(mask).tolist()
    write_document(path, FORMAT, VERSION, block_length=length, positions=positions)


def _is_whole(value: object, lowest: int, highest: int) -> TypeGuard[float]:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return lowest <= value <= highest and value % 1 == 0


def load_layout(path: str | Path) -> Bool[np.ndarray, " symbols"]:
    """Read a pilot layout that `save_layout` or `pnjax study pilots` wrote.

    Args:
        path: the file.

    Returns:
        A boolean mask of shape (K,), for `Link`.

    Raises:
        InputError: if it is no layout, or a position is outside the block or listed twice.
    """
    document = read_document(path, FORMAT, VERSION, "pilot layout")
    length, positions = document.get("block_length", 0), document.get("positions")
    if not _is_whole(length, 2, MAX_BLOCK_LENGTH):
        raise InputError(f'{path} needs "block_length", a whole number from 2 to {MAX_BLOCK_LENGTH}')
    if not isinstance(positions, list):
        raise InputError(f'{path} needs "positions", a list such as [0, 20, 40]')
    mask = np.zeros(int(length), dtype=bool)
    for position in positions:
        if not _is_whole(position, 0, len(mask) - 1):
            raise InputError(
                f"{path} has the position {quoted(position)}; "
                f"give whole numbers from 0 to {len(mask) - 1}, without quotes"
            )
        if mask[int(position)]:
            raise InputError(f"{path} lists the position {int(position)} twice; list each once")
        mask[int(position)] = True
    return mask
