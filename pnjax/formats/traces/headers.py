"""What titles and column names say about units and the carrier."""

import re

from pnjax.formats.tables.table import Row
from pnjax.formats.text.numbers import hertz_per, numeral

_DENSITY_UNIT = re.compile(r"(?i)(d ?b\w{0,4}|rad|v|w|\b1)[\^*]*2?[\s_]*(/|per)?[\s_]*(√|sqrt\(?|rt)?hz")
_FREQUENCY_UNIT = re.compile(
    r"(?<![\d.])(?<![\d.] )(?:(?<![A-Za-z])(?i:[kmgt]?hz)|[kKMG]Hz|(?<=[a-z]{2})Hz)(?![a-z])"
)
_SPELT_UNIT = re.compile(r"(?i)(kilo|mega|giga)[ _-]?(?:hertz|hz)|(?<![a-z])([kmg])[ _-]hz")
_OTHER_FREQUENCY = re.compile(
    r"(?i)(?<!from )(?<!from the )carrier(?! offset)|signal|cent(er|re)|span|[rv]bw|bandwidth"
)
_CARRIER = re.compile(
    r"(?i)(?:signal[ _]freq(?:uency)?|carrier(?:[ _]?freq(?:uency)?)?)[ _(\[]*(?P<named>[kmgt]?hz)?[)\]]?"
    r"[\s\"]*[:=;,\s][\s\";,]*(?P<number>\+?(?:\d{1,3}(?:[ '’]\d{3}\b)+|\d+)(?:[.,]\d+)*(?:e[-+]?\d+)?)"
    r"[\s\";,]*(?P<unit>[kmgt]?hz|[kmgt]\b)?"
)


def frequency_units(text: str) -> set[float]:
    """The units of frequency named in the text, in Hz; not the Hz of dBc/Hz, nor that of `10 MHz`."""
    text = _SPELT_UNIT.sub(lambda match: f" {match[0][0].upper()}Hz", _DENSITY_UNIT.sub(" ", text))
    return {hertz_per(unit) or 1.0 for unit in _FREQUENCY_UNIT.findall(text)}


def offset_units(preamble: list[Row]) -> set[float]:
    """The units in the nearest line above a table that names any and is about no other frequency."""
    for row in reversed(preamble):
        for_offsets = [
            part for part in re.split(r"(?<=[)\]])", row.text) if not _OTHER_FREQUENCY.search(part)
        ]
        is_setting = any(numeral(cell) for cell in row.cells[1:2])
        units = frequency_units(" ".join(for_offsets))
        if units and not is_setting:
            return units
    return set()


def level_unit_text(preamble: list[Row]) -> str:
    """The nearest line that names the levels' unit, for tables whose columns have no names."""
    for row in reversed(preamble[-2:]):
        if not any(map(numeral, row.cells)) and re.search(r"(?i)db|rad", row.text):
            return re.sub(r"(?i)\d\s*dbm", "", row.text)
    return ""


def stated_carrier(preamble: list[Row]) -> float | None:
    for row in reversed(preamble):
        match = _CARRIER.match(row.text.lstrip('"'))
        number = numeral(match["number"]) if match else None
        if match and number and not (number.is_ambiguous and "," in number.digits):
            carrier = number.value() * (hertz_per(match["unit"] or match["named"] or "Hz") or 1.0)
            return carrier if 0 < carrier < 1e18 else None
    return None
