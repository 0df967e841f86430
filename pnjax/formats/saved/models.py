"""Oscillator models saved as JSON."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pnjax.errors import InputError
from pnjax.formats.files import first_bytes, quoted, read_text
from pnjax.formats.nested import parse_json
from pnjax.model.description import describe, rebuild
from pnjax.model.oscillators import Oscillator, checked_oscillator

FORMAT = "pnjax-oscillator"
VERSION = 1


def save_model(oscillator: Oscillator, path: str | Path) -> None:
    """Write an oscillator to a JSON file that `load_oscillator` and `--oscillator` open."""
    document = {"format": FORMAT, "version": VERSION, "oscillator": describe(checked_oscillator(oscillator))}
    Path(path).write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def is_saved_model(path: Path) -> bool:
    is_json = first_bytes(path).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith((b"{", b"//", b"```"))
    return is_json and f'"{FORMAT}"' in read_text(path)


def _symbol_rates(description: Any) -> Iterator[float]:
    if isinstance(description, dict):
        if description.get("symbol_rate", 1) != 1:  # 1 means that the model is given per symbol
            yield description["symbol_rate"]
        description = list(description.values())
    if isinstance(description, list):
        for item in description:
            yield from _symbol_rates(item)


def read_model(path: Path, symbol_rate: float | None = None) -> tuple[Oscillator, float | None]:
    """The saved oscillator, and the symbol rate that it was made for if it has one."""
    document = parse_json(read_text(path), str(path))
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path} is not a saved model, which has "format": "{FORMAT}" at its top level')
    version = document.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(
            f"{path} is a version {version} model, but this pnjax reads only up to {VERSION}; upgrade pnjax"
        )
    if version != VERSION:
        raise InputError(f"{path} has the unknown version {quoted(version)}; save the model again")
    try:
        oscillator = rebuild(document.get("oscillator", {}))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(oscillator, Oscillator):
        raise InputError(f"{path} holds no oscillator; save the model again")
    stored_rate = next(_symbol_rates(describe(oscillator)), None)
    if symbol_rate and stored_rate and abs(symbol_rate / stored_rate - 1) > 1e-9:
        raise InputError(
            f"{path} was saved for a symbol rate of {stored_rate:g}, not {symbol_rate:g}; "
            "leave out --symbol-rate, or make the model again from its source"
        )
    return oscillator, stored_rate
