"""Pilot layouts saved as JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from pnjax.errors import InputError
from pnjax.formats.files import quoted, read_text
from pnjax.formats.nested import parse_json
from pnjax.model.link import MAX_BLOCK_LENGTH, checked_block_length

FORMAT = "pnjax-pilot-layout"
VERSION = 1


def save_layout(mask: Any, path: str | Path) -> None:
    """Write a boolean pilot mask to a file that `load_layout` and `--pilot-file` open."""
    mask = np.asarray(mask)
    if mask.ndim != 1 or not np.isin(mask, (0, 1)).all():
        raise InputError("the pilot mask must be one boolean for each symbol of a block")
    document = {
        "format": FORMAT,
        "version": VERSION,
        "block_length": checked_block_length(len(mask)),
        "positions": np.flatnonzero(mask).tolist(),
    }
    Path(path).write_text(json.dumps(document) + "\n", encoding="utf-8")


def _is_whole(value: Any, lowest: int, highest: int) -> bool:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return is_number and lowest <= value <= highest and value == int(value)


def load_layout(path: str | Path) -> np.ndarray:
    """The boolean pilot mask of a saved layout."""
    document = parse_json(read_text(Path(path)), str(path))
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path} is not a pilot layout, which has "format": "{FORMAT}" at its top level')
    if document.get("version") != VERSION:
        raise InputError(
            f"{path} has version {quoted(document.get('version'))}, and this pnjax reads {VERSION}; "
            "upgrade pnjax, or save the layout again"
        )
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
