"""Lists, counts and ranges, as they are typed."""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

from pnjax.errors import InputError

_LONGEST_RANGE = 10_000


def items(values: Sequence[str] | None, flag: str) -> list[str]:
    """The items of a flag that may be repeated, or hold a comma list."""
    found = [item.strip() for value in values or [] for item in value.split(",") if item.strip()]
    if values and not found:
        raise InputError(f"{flag} is empty; give it a value")
    return found


def _decimal(text: str, flag: str, example: str) -> Decimal:
    try:
        number = Decimal(text.replace("−", "-"))
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite() or abs(number.adjusted()) > 30:
        raise InputError(f"{flag} has {text!r}, which is not a usable number; write it like {example}")
    return number


def parse_count(text: str, flag: str) -> int:
    number = _decimal(text, flag, "100 or 1e6")
    if number != int(number):
        raise InputError(f"{flag} is {text}; give a whole number")
    return int(number)


def parse_levels(values: Sequence[str], flag: str) -> list[float]:
    """Levels in dB from items such as `-4` and `0:30:2`. A range includes its stop."""
    example = "0:30:2 (start:stop:step) or -4,0,4"
    levels: list[Decimal] = []
    for item in items(values, flag):
        numbers = [_decimal(part, flag, example) for part in item.split(":")]
        if len(numbers) == 1:
            levels += numbers
            continue
        if len(numbers) != 3:
            raise InputError(f"{flag} has {item!r}, which is not a range; write it like {example}")
        start, stop, step = numbers
        if not step or (stop - start) / step < 0:
            raise InputError(f"{flag} {item} never steps from {start} to {stop}; write it like {example}")
        steps = int((stop - start) / step)
        if steps >= _LONGEST_RANGE:
            raise InputError(f"{flag} {item} passes the limit of {_LONGEST_RANGE:,} points; raise the step")
        levels += [start + index * step for index in range(steps + 1)]
    return [float(level) for level in levels]


def parse_shaping(text: str) -> Any:
    """An entropy, the probabilities in a file, or "none"."""
    from pnjax.formats.captures.reader import read_constellation

    try:
        return text if text == "none" else float(text)
    except ValueError:
        values = read_constellation(text)
        return values if values.imag.any() else values.real
