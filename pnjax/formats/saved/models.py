"""Oscillator models saved as JSON."""

from collections.abc import Iterator
from pathlib import Path

from pnjax.errors import InputError
from pnjax.formats.files import first_bytes, read_text
from pnjax.formats.saved.versioned import read_document, write_document
from pnjax.model.description import describe, rebuild
from pnjax.model.oscillators import Oscillator, checked_oscillator

FORMAT = "pnjax-oscillator"
VERSION = 1


def save_model(oscillator: Oscillator, path: str | Path) -> None:
    """Write an oscillator as JSON, for `load_oscillator` and `--oscillator`.

    Args:
        oscillator: any built-in one, or a sum of them.
        path: the file, which is replaced.

    Raises:
        InputError: if it is no oscillator.
    """
    write_document(path, FORMAT, VERSION, oscillator=describe(checked_oscillator(oscillator)))


def is_saved_model(path: Path) -> bool:
    is_json = first_bytes(path).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith((b"{", b"//", b"```"))
    return is_json and f'"{FORMAT}"' in read_text(path)


def _symbol_rates(description: object) -> Iterator[float]:
    if isinstance(description, dict):
        if description.get("symbol_rate", 1) != 1:  # 1 means that the model is given per symbol
            yield description["symbol_rate"]
        description = list(description.values())
    if isinstance(description, list):
        for item in description:
            yield from _symbol_rates(item)


def read_model(path: Path, symbol_rate: float | None = None) -> tuple[Oscillator, float | None]:
    """The saved oscillator, and the symbol rate that it was made for if it has one."""
    stored = read_document(path, FORMAT, VERSION, "saved model").get("oscillator", {})
    try:
        oscillator = rebuild(stored) if isinstance(stored, dict) else None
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
