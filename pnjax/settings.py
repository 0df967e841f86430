"""The `key=value,...` of any spec: of an oscillator, an estimator, a code or a waveform."""

import re
from collections.abc import Collection, Iterable

from pnjax.errors import InputError, quoted, unknown_name

BARE = ""  # the key of values written before any key
_POWERS = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}


def normal_key(key: str) -> str:
    return key.lower().replace("-", "_").replace("center", "centre")


def parse_settings(text: str) -> dict[str, str]:
    """Reads `a=1,b=2,3`. An item without a key continues the list before it."""
    settings: dict[str, str] = {}
    key = BARE
    for item in filter(None, map(str.strip, text.split(","))):
        if "=" in item:
            key, item = (part.strip() for part in item.split("=", 1))
            key = normal_key(key)
            if key in settings:
                raise InputError(f"{quoted(key)} is given twice in {quoted(text)}; keep one")
        settings[key] = f"{settings[key]},{item}" if key in settings else item
    return settings


def check_keys(settings: Iterable[str], valid: Collection[str], owner: str) -> None:
    for key in settings:
        if key == BARE:
            raise InputError(f"write the settings of {owner} as key=value, with the keys {', '.join(valid)}")
        if key not in valid:
            raise unknown_name(f"{owner} setting", key, valid)


def without_prefix(text: str, unit: str = "Hz") -> float:
    """A number as a datasheet writes it: `300k`, `2.5 mA` or `4n7`. Raises a `ValueError` for any other."""
    bare = re.sub(f"(?i) ?({unit})$", "", re.sub("mhz", "MHz", text.strip()))
    if not (found := re.fullmatch(r"([-+\d.]+) ?([pnuµμmkKMG])(\d*)", bare)):
        return float(bare)
    number = f"{found[1]}.{found[3]}" if found[3] else found[1]
    return float(f"{number}e{_POWERS[found[2]]}")


def with_prefix(value: float) -> str:
    """Such as `28 G` or `50 `, for a unit to follow."""
    for prefix, scale in (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= scale:
            return f"{value / scale:.6g} {prefix}"
    return f"{value:.6g} "
