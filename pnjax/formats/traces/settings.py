"""The carrier, its power and the resolution bandwidth, where a file's settings give them."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

from pnjax.formats.tables.table import Row
from pnjax.formats.text.numbers import hertz_per, numeral
from pnjax.formats.traces.units import plain

_NUMBER = r"(?P<number>[-+]?(?:\d{1,3}(?:[ '’]\d{3}\b)+|\d+)(?:[.,]\d+)*(?:e[-+]?\d+)?)"
_HERTZ = r"[kmgt]?hz|[kmgt]\b"
_RBW = r"\b(?:e?nbw|rbw|res(?:olution|\.)? ?(?:bw|band ?width)|(?:noise|measurement) (?:bw|band ?width))"
_POWER = r"\b(?:carrier|signal) ?(?:power|level|amplitude|pwr)|\bp ?carrier|\bcarrier(?= \(?dbm)"


def _setting(key: str, unit: str) -> str:
    """`key (unit), number` or `key: number unit`, with any separator."""
    named = rf"[ (\[/]*(?:in )?(?P<named>{unit})?[)\]]?"
    return rf"(?:{key}){named}[\s\"]*[:=;,|\s][\s\";,|=]*{_NUMBER}[\s\";,|]*(?P<unit>{unit})?"


_CARRIER_FORMS = (_setting(r"^\"*(?:signal freq(?:uency)?|carrier(?: ?freq(?:uency)?)?)", f"{_HERTZ}|dbm"),)
_RBW_FORMS = (
    rf"(?<![\w.,]){_NUMBER} ?(?P<unit>[kmg]?hz) {_RBW}\b(?! ?[:=]? ?\d)",
    rf"\bdb\w* in (?:an? )?{_NUMBER} ?(?P<unit>[kmg]?hz)",
    _setting(rf"{_RBW}(?: of| is| was)?", _HERTZ),
)
_POWER_FORMS = (
    _setting(_POWER, r"db\w*|[muμ]?w\b|[muμ]?v\w*"),
    rf"^carrier\b[^a-z]*(?:[kmg]?hz[\s,;]*(?:at )?)?(?<![-+\d.]){_NUMBER} ?(?P<unit>dbm)",
)


def names_rbw(text: str) -> bool:
    return bool(re.search(_RBW, plain(text), re.IGNORECASE))


def _values(forms: Sequence[str], texts: Iterable[str]) -> Iterator[tuple[float, str]]:
    """Each setting's number and unit. The number is NaN if its comma may group thousands."""
    for text in map(plain, texts):
        for match in next(filter(None, (list(re.finditer(form, text, re.IGNORECASE)) for form in forms)), []):
            if number := numeral(match["number"]):
                value = math.nan if number.is_ambiguous and "," in number.digits else number.value()
                yield value, match["unit"] or match.groupdict().get("named") or ""


def stated_carrier(rows: Sequence[Row]) -> float | None:
    found = _values(_CARRIER_FORMS, (row.text for row in reversed(rows)))
    carriers = (value * (hertz_per(unit) or 1.0) for value, unit in found if unit.lower() != "dbm")
    return next((carrier for carrier in carriers if 0 < carrier < 1e18), None)


def stated_bandwidths(texts: Sequence[str]) -> set[float]:
    """Every resolution bandwidth, in Hz. An RBW in percent of the offset counts as NaN."""
    if any(names_rbw(text) and re.search(r"(?i)%|ratio", text) for text in texts):
        return {math.nan}
    return {value * (hertz_per(unit) or 1.0) for value, unit in _values(_RBW_FORMS, texts)}


def stated_powers(texts: Sequence[str]) -> set[float]:
    """Every carrier power, in dBm."""
    found = [(value, unit.lower()) for value, unit in _values(_POWER_FORMS, texts) if math.isfinite(value)]
    in_db = {value + 30 * (unit == "dbw") for value, unit in found if unit in ("", "dbm", "dbw")}
    return in_db | {10 * math.log10(v) + 30 * (u == "w") for v, u in found if u in ("w", "mw") and v > 0}
