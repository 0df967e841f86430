"""Numbers as people write them: `1,5`, `1 000`, `10 kHz`, `1M`, `−80 dBc/Hz`, `+1.0e+001`."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from pnjax.errors import InputError, quoted
from pnjax.settings import with_prefix

Cell = str | float

PREFIXES = {"u": 1e-6, "μ": 1e-6, "": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
FREQUENCY_UNIT = r"(?i:[kmgtuμ]?hz|[kmg]?rad/s)|[kKMGT]"
_PER_HERTZ = r" ?/ ?(?:√|sqrt|rt)?(?:\d*[kmg]?hz|\(hz\))"
LEVEL_UNIT = rf"(?i:db[a-zμ]{{0,4}}(?:\^?2)?(?:{_PER_HERTZ})?|[a-zμ]{{1,4}}(?:\^?2)?{_PER_HERTZ})"
_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|\d{1,3}(?:,\d{3})+(?:\.\d+)?"
    r"|\d{1,3}(?:\.\d{3})+(?:,\d+)?|\d+(?:[.,]\d+|\.)?|[.,]\d+)"
    rf"(?:[eEdD](?P<exponent>[-+]?\d{{1,4}}))? ?(?P<unit>{FREQUENCY_UNIT}|{LEVEL_UNIT})?"
)
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(r"(?i)|[-+]?(nan|inf(inity)?|∞)|n/?a|n\.a\.|null|none|-+|#.*[!?]|#n/a")
_DASHES = str.maketrans(dict.fromkeys("−‐‑‒–—", "-") | dict.fromkeys("\ufeff\u200b"))
_RAISED_DIGIT = re.compile("(?<=[0-9])(?=[⁰¹²³⁴-⁹⁻])")


class Numeral(NamedTuple):
    """A written number, before it is known which of `.` and `,` is the decimal mark."""

    sign: str
    digits: str
    exponent: str
    unit: str

    @property
    def is_ambiguous(self) -> bool:
        """True for `1,000` and `1.000`. A level such as -95.125 cannot be in the thousands."""
        return self.sign != "-" and not self.exponent and bool(_EITHER_MARK.fullmatch(self.digits))

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark, where this number alone shows it."""
        marks = re.findall("[.,]", self.digits)
        if not marks or self.is_ambiguous:
            return None
        if marks.count(marks[-1]) > 1:
            return "." if marks[-1] == "," else ","
        return marks[-1]

    def value(self, mark: str = ".") -> float:
        mark = self.decimal_mark or mark
        digits = re.sub(rf"[^\d{mark}]", "", self.digits).replace(",", ".")
        return float(f"{self.sign}{digits}e{self.exponent or 0}")


def tidy(text: str) -> str:
    """Plain digits, spaces and minus signs. The caret keeps 10³ from turning into 103."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFKC", _RAISED_DIGIT.sub("^", text)).translate(_DASHES).strip()


def words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", text.lower())


def as_cell(value: object) -> Cell:
    """A value of JSON, a workbook or a MAT file."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if isinstance(value, float) or abs(value) < 1e300 else "inf"
    return tidy(str(value))


@lru_cache(maxsize=1 << 14)
def numeral(cell: Cell) -> Numeral | None:
    if not isinstance(cell, str):
        if not math.isfinite(cell):
            return None
        digits, exponent = f"{abs(cell):.17e}".split("e")
        # Written without a mark, so that a stored number says nothing about its typed neighbours.
        return Numeral("-" if cell < 0 else "", digits.replace(".", ""), str(int(exponent) - 17), "")
    match = _NUMBER.fullmatch(cell)
    return Numeral(*match.groups("")) if match else None


def is_missing(cell: Cell) -> bool:
    return bool(_MISSING.fullmatch(cell)) if isinstance(cell, str) else not math.isfinite(cell)


def shown_decimal_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of these cells, if some show one and none shows the other."""
    marks = {number.decimal_mark for number in map(numeral, cells) if number} - {None}
    return marks.pop() if len(marks) == 1 else None


def hertz_per(unit: str) -> float | None:
    """1e3 for `kHz` or `k`, and so on; None if this is no unit of frequency."""
    if not re.fullmatch(FREQUENCY_UNIT, unit):
        return None
    prefix = re.sub("hz|rad/s", "", unit.lower())
    scale = 1e-3 if unit in ("mHz", "mrad/s") else PREFIXES[prefix]
    return scale / (2 * math.pi) if "/" in unit else scale


def parse_quantity(text: str | float, what: str, level_unit: str = r"db(c( ?/ ?hz)?)?") -> float:
    """A finite number typed in a flag or a spec, such as `1e6`, `10k`, `28 GHz` or `-80`."""
    cell = re.sub(r"(?i)\s*(bd|baud)$", "", tidy(text)) if isinstance(text, str) else float(text)
    number = numeral(cell)
    unit = number.unit if number else ""
    if unit and not hertz_per(unit) and not re.fullmatch(level_unit, unit.lower()):
        raise InputError(f"{what} cannot be in {quoted(unit)}; convert {quoted(text)}")
    if number is not None and "," not in number.digits and number.digits.count(".") < 2:
        value = number.value() * (hertz_per(number.unit) or 1.0)
        if math.isfinite(value):
            return value
    raise InputError(f"{what} must be a finite number such as 2.5e6 or 2.5M, not {quoted(text)}")


def parse_frequency(text: str | float, what: str) -> float:
    value = parse_quantity(text, what)
    if not 1e-9 <= value <= 1e18:
        raise InputError(f"{what} must be positive, from 1e-9 to 1e18 Hz, not {value:g}")
    return value


def is_in_cycles(text: str) -> bool:
    """A bare number within ±0.5 is in cycles a symbol or a sample, and any other frequency in Hz."""
    return (number := numeral(tidy(text))) is not None and not number.unit and abs(number.value()) <= 0.5


def parse_cycles(text: str, what: str, rate: float | None, kind: str) -> float:
    value = parse_quantity(text, what)
    if is_in_cycles(text):
        return value
    if rate is None:
        raise InputError(f"{what} is in Hz, so it needs the {kind} rate; add --{kind}-rate HZ")
    return value / rate


def format_hertz(frequency: float) -> str:
    return f"{with_prefix(frequency)}Hz"
