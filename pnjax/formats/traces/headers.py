"""What titles and settings say of the offsets' unit, the carrier and the resolution bandwidth."""

import math
import re
from collections.abc import Iterator, Sequence

from pnjax.formats.tables.table import Row
from pnjax.formats.text.numbers import hertz_per, numeral
from pnjax.formats.traces.units import plain, without_units

_FREQUENCY_UNIT = re.compile(
    r"(?<![\d.])(?<![\d.] )"
    r"(?:(?<![A-Za-zμ])(?i:[kmgtuμ]?hz|[kmg]?rad ?/s)|[kKMG]Hz|(?<=[a-z]{2})Hz)(?![a-z])"
)
_SPELT_UNIT = re.compile(r"(?i)(kilo|mega|giga)[ -]?hz|(?<![a-z])([kmg])[ -]hz")
_OTHER_FREQUENCY = re.compile(
    r"(?i)(?<!from )(?<!from the )carrier(?! offset)|signal|cent(er|re)|span|[rv]bw|bandwidth|\by\b"
)
_NUMBER = r"(?P<number>[-+]?(?:\d{1,3}(?:[ '’]\d{3}\b)+|\d+)(?:[.,]\d+)*(?:e[-+]?\d+)?)"


def _setting(key: str, unit: str) -> re.Pattern[str]:
    """`key (unit), number` or `key: number unit`, with any separator."""
    return re.compile(
        rf"(?i)(?:{key})[ (\[/]*(?:in )?(?P<named>{unit})?[)\]]?[\s\"]*[:=;,|\s][\s\";,|=]*{_NUMBER}"
        rf"[\s\";,|]*(?P<unit>{unit})?"
    )


_HERTZ = r"[kmgt]?hz|[kmgt]\b"
_CARRIER = _setting(r"signal freq(?:uency)?|carrier(?: ?freq(?:uency)?)?", _HERTZ)
_RBW_KEY = (
    r"\b(?:[rn]bw|enbw|res(?:olution|\.)? ?(?:bw|band ?width)|(?:noise|measurement) (?:bw|band ?width))"
)
_RBW_FORMS = (
    re.compile(rf"(?i)(?<![\w.,]){_NUMBER} ?(?P<named>)(?P<unit>[kmg]?hz) {_RBW_KEY}\b(?! ?[:=]? ?\d)"),
    re.compile(rf"(?i)\bdb\w* in (?:an? )?{_NUMBER} ?(?P<named>)(?P<unit>[kmg]?hz)"),
    _setting(rf"{_RBW_KEY}(?: of| is| was)?", _HERTZ),
)
_POWER_UNIT = r"db\w*|[muμ]?w\b|[muμ]?v\w*"
_POWER_FORMS = (
    _setting(
        r"\b(?:carrier|signal) ?(?:power|level|amplitude|pwr)|\bp ?carrier|\bcarrier(?= \(?dbm)", _POWER_UNIT
    ),
    re.compile(
        rf"(?i)^carrier\b[^a-z]*(?:[kmg]?hz[\s,;]*(?:at )?)?(?<![-+\d.]){_NUMBER} ?(?P<named>)(?P<unit>dbm)"
    ),
)


def names_rbw(text: str) -> bool:
    return bool(re.search(_RBW_KEY, plain(text), re.IGNORECASE))


def frequency_units(text: str) -> set[float]:
    """The units of frequency named in the text, in Hz; not the Hz of dBc/Hz, nor that of `10 MHz`."""
    text = _SPELT_UNIT.sub(lambda match: f" {match[0][0].upper()}Hz", without_units(text))
    text = re.sub(r"(?i)\brad s\b", "rad/s", text)
    return {hertz_per(unit.replace(" ", "")) or 1.0 for unit in _FREQUENCY_UNIT.findall(text)}


def offset_units(preamble: Sequence[Row]) -> set[float]:
    """The units in the nearest line above a table that names any and is about no other frequency."""
    for row in reversed(preamble):
        parts = re.split(r"(?<=[)\]])|[,;](?= ?[\w -]+[:=])", without_units(f"{row.text} {row.remark}"))
        units = frequency_units(" ".join(part for part in parts if not _OTHER_FREQUENCY.search(part)))
        if units and not any(numeral(cell) for cell in row.cells[1:2]):
            return units
    return set()


def _value(match: re.Match[str] | None) -> tuple[float, str] | None:
    """A setting's number and unit. The number is NaN if its comma may group thousands."""
    if match is None or (number := numeral(match["number"])) is None:
        return None
    is_unclear = number.is_ambiguous and "," in number.digits
    return math.nan if is_unclear else number.value(), match["unit"] or match["named"] or ""


def _values(forms: Sequence[re.Pattern[str]], texts: Sequence[str]) -> Iterator[tuple[float, str]]:
    for text in map(plain, texts):
        matches = next(filter(None, (list(form.finditer(text)) for form in forms)), [])
        yield from filter(None, map(_value, matches))


def stated_carrier(rows: Sequence[Row]) -> float | None:
    for row in reversed(rows):
        found = _value(_CARRIER.match(text := plain(row.text).lstrip('"')))
        if found and found[0] > 0 and not re.fullmatch(r"(?i)[^\d]*[\d.]+\W*dbm\W*", text):
            carrier = found[0] * (hertz_per(found[1]) or 1.0)
            return carrier if carrier < 1e18 else None
    return None


def stated_bandwidths(texts: Sequence[str]) -> set[float]:
    """Every resolution bandwidth, in Hz. An RBW in percent of the offset counts as NaN."""
    if any(names_rbw(text) and re.search(r"(?i)%|ratio", text) for text in texts):
        return {math.nan}
    return {value * (hertz_per(unit) or 1.0) for value, unit in _values(_RBW_FORMS, texts)}


def stated_powers(texts: Sequence[str]) -> set[float]:
    """Every carrier power, in dBm."""
    powers = set()
    for value, unit in _values(_POWER_FORMS, texts):
        if unit.lower() in ("", "dbm", "dbw"):
            powers.add(value + 30 * (unit.lower() == "dbw"))
        elif unit.lower() in ("w", "mw") and value > 0:
            powers.add(10 * math.log10(value) + 30 * (unit.lower() == "w"))
    return {power for power in powers if math.isfinite(power)}
