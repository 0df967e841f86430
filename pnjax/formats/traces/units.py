"""The units of noise spectra, in the many ways that they are written."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

from pnjax.formats.text.numbers import hertz_per, tidy

HALF_DB = 10 * math.log10(2)
KNOWN_UNITS = "dBc/Hz, dBc/RBW, dBm, dBm/Hz, dBrad^2/Hz, rad^2/Hz, rad/sqrtHz, dBHz^2/Hz, Hz^2/Hz, Hz/sqrtHz"


@dataclass(frozen=True)
class Unit:
    """A value v stands for `log_factor · log10(v) + shift_db` in dB, or `v + shift_db` if the factor is 0.

    `kind` is what that is the power of: "carrier" (a ratio to it), "phase" (rad), "frequency" (Hz),
    "fraction" (Δf/f), "time" (s) or "power" (mW). It is "ratio" for a bare dB or 1/Hz, and else "unknown".
    A unit of offsets has the kind "offset", and its size as `bandwidth`.
    """

    text: str = field(compare=False)
    kind: str
    log_factor: int = 0
    shift_db: float = 0.0
    bandwidth: float | None = 1.0  # Hz; None where the unit names none
    source: str = field(default="file", compare=False)  # or "choice" or "default"

    @property
    def is_density(self) -> bool:
        return self.kind != "offset" and "hz" in self.text.lower()

    def narrows(self, other: "Unit") -> bool:
        """True if this says all that the other does: dBc/Hz narrows dBc, which narrows dB."""
        same = other.kind == "ratio" or (self.kind, self.shift_db) == (other.kind, other.shift_db)
        return same and self.log_factor == other.log_factor and other.bandwidth in (None, self.bandwidth)


DBC_PER_HZ = Unit("dBc/Hz", "carrier")
BARE_DB = Unit("dB", "ratio", bandwidth=None)
HERTZ = Unit("Hz", "offset")

_SPELLINGS = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"\\(mathrm|mathcal|text|rm|left|right)|[${}\\]|</?su[pb]>|(?i:db ?/ ?div)", ""),
        (r"кГц|千赫兹?", "kHz"),
        (r"МГц|兆赫兹?", "MHz"),
        (r"Гц|赫兹|\bcps\b", "Hz"),
        (r"дБн", "dBc"),
        (r"(?<=[a-z]{2})(?=dB|Db|Rad|Unit|Label|Noise|[kKMG]?Hz)", " "),
        (r"(?<=[a-z\d])(?=Per|Sqrt|Root|Rt)", " "),
        (r"_|[·⋅]|(?<!\*)\*(?!\*)", " "),
        (r"(?i)\b([xy])-?(?=unit|label|axis)", r"\1 "),
        (r"(?i)hertz", "Hz"),
        (r"(?i)(kilo[ -]?|\bk[ -])hz", "kHz"),
        (r"(?i)(mega[ -]?|\bm[ -])hz(?![\^/2])", "MHz"),
        (r"(?i)(giga[ -]?|\bg[ -])hz(?![\^/2])", "GHz"),
        (r"(?i)radians?", "rad"),
        (r"(?i)degrees?", "deg"),
        (r"(?i)\bdecibels?|\b[12]0 ?log(10)?|\bd b(?=c)", "dB"),
        (r"(?i)micro[ -]?(?=rad|hz)", "μ"),
        (r"(?i)milli[ -]?(?=rad|hz)", "m"),
        (r"(?i)[ -]per[ -]?(?=hz|s|r|√|\d)|⁄|∕", "/"),
        (r"\*\*", "^"),
        (r"(?i) ?(squared|sq)\b", "^2"),
        (r"(?i)(?<=hz|ad|eg)\)?[ -]?\(?rms\)?|(?<=[2v])[ -]?rms", ""),
        (r"(?i)[ .]?hz\^?\(?-(1/2|0?\.5)", "/√Hz"),
        (r"(?i)[ .]?hz\^?\(?-1(?![\d.]| ?[kmg]?hz)", "/Hz"),
        (r"(?i)(√|sqrt|(square[ -])?root|rt)[ -]?(\(hz\)|hz)|\(?hz\)?\^?\(?(1/2|0?\.5)", "√Hz"),
        (r"(?i)(?<![a-z])s(ec)?\^?-1|/ ?sec(ond)?\b|(?<=\brad) s\b(?![-^])", "/s"),
        (r" */ *", "/"),
    )
]
_DECIBEL = r"(?P<db>db)(?:[ ,(\[-]{0,2}(?:re[fl]?\.?(?: to)? ?)?(?:1 ?(?!/))?(?=[a-zμ°(]|1/))?"  # dB re 1
_BASE = r"(?P<prefix>[fpnuμmkg]?)(?P<base>\(?rad/s\)?|rad|deg|°|hz|cycles?|s|w|v|a)"
_NOT_FULL_SCALE = r"(?<!db(?=fs))(?<!db (?=fs))"  # the FS of dBFS is no femtosecond
_SHORT = r"(?P<short>(?(db)(?:c|m|fs|r)|(?!))|(?<![\d.])1(?=/))"  # the c of dBc, or the 1 of 1/Hz
_PER = r"(?P<per>\)?(?:/\(?(?P<width>\d+(?:\.\d+)? ?)?|[ -]?| ?\(1 ?)(?P<root>√)?(?P<hertz>[kmg]?hz))"
_REST = r"(?P<rest>\)?/(?![rn]?bw)[^\s,;\]]+)"  # the /m of rad/√Hz/m
_UNIT = re.compile(
    rf"(?i)(?<![a-z])(?=[a-zμ°(1])(?:{_DECIBEL})?(?:{_NOT_FULL_SCALE}{_BASE}|{_SHORT})?(?P<square>\^?2)?"
    rf"{_PER}?(?![a-z]){_REST}?"
)
# What is left that has a unit's shape: decibels of anything, any square per Hz, or anything per root Hz.
_STRAY_UNIT = re.compile(
    r"(?<![A-Za-z])dB[A-Za-zμ]+\S*|(?i:[^\s,;()\[\]]*(?:[a-z)]\^?2\)?/|√)hz"
    r"|(?<![a-z])(?:rad|deg|hz)(?:[^\s,;/()]{0,4}/\S{0,3}hz|\^?2\S*))"
)
_OFFSET_UNIT = re.compile(r"(?:(?<![A-Za-zμ])(?i:[kmgtuμ]?hz|[kmg]?rad/s)|[kKMG]Hz)(?![a-z])")
_PREFIX_DB = {"": 0, "f": -150, "p": -120, "n": -90, "u": -60, "μ": -60, "m": -30, "k": 30, "g": 90}
# The kind of each base unit, and its size in that kind's own unit.
_BASES = {
    "rad": ("phase", 1.0),
    "deg": ("phase", math.pi / 180),
    "°": ("phase", math.pi / 180),
    "cycle": ("phase", 2 * math.pi),
    "cycles": ("phase", 2 * math.pi),
    "hz": ("frequency", 1.0),
    "rad/s": ("frequency", 1 / (2 * math.pi)),
    "s": ("time", 1.0),
}


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """One spelling for LaTeX, snake_case, camelCase, `per`, `Hz^-1/2`, `rtHz` and the like."""
    text = tidy(text)
    for pattern, spelling in _SPELLINGS:
        text = pattern.sub(spelling, text)
    return text.strip()


def _unit(match: re.Match[str]) -> Unit | None:
    base, short = (match["base"] or "").lower().strip("()"), (match["short"] or "").lower()
    in_db, root, square = bool(match["db"]), bool(match["root"]), bool(match["square"])
    text = match[0].strip(" ,([-")
    if not (in_db or ((base or short) and match["per"] and (root or square or "/" in match["per"]))):
        return None
    if base in ("s", "a") and not (in_db or root or square):  # f/Hz has no base, but S/Hz would
        return None
    unknown = Unit(text, "unknown")
    count = float(match["width"] or 1)
    width = count * (hertz_per(match["hertz"]) or 1) if match["hertz"] else None
    if in_db and base == "hz" and not (match["per"] or square or match["prefix"]):  # psd_db_hz
        return Unit(text, "ratio")
    if match["rest"] or width == 0 or (root and square):
        return unknown
    factor = 0 if in_db else 20 if root else 10
    prefix = match["prefix"] or ""
    prefix_db = 60 if prefix == "M" else _PREFIX_DB[prefix.lower()]
    if base == "w" or short == "m":
        return unknown if root or square else Unit(text, "power", factor, prefix_db + 30 * bool(base), width)
    if not base:
        kind = {"c": "carrier", "r": "phase", "1": "ratio", "": "ratio"}.get(short, "unknown")
        return Unit(text, kind, factor, 0.0, width)
    if base not in _BASES or not (in_db or root or square):
        return unknown
    kind, size = _BASES[base]
    return Unit(text, kind, factor, 2 * prefix_db + 20 * math.log10(size), width)


def find_units(text: str) -> Iterator[tuple[Unit, int, int]]:
    """The units of level in plain text, with where each starts and ends."""
    for match in _UNIT.finditer(text):
        if match[0] and (unit := _unit(match)):
            yield unit, *match.span()
            text = text[: match.start()] + " " * len(match[0]) + text[match.end() :]
    for match in _STRAY_UNIT.finditer(text):
        yield Unit(match[0], "unknown"), *match.span()


def without_units(text: str) -> str:
    text = plain(text)
    for _, start, end in find_units(text):
        text = text[:start] + " " * (end - start) + text[end:]
    return text


def find_offset_units(text: str) -> Iterator[tuple[Unit, int, int]]:
    """The units of frequency in plain text; not the Hz of dBc/Hz, nor that of `10 MHz`."""
    for match in _OFFSET_UNIT.finditer(text := without_units(text)):
        if not re.search(r"[\d.] ?$", text[: match.start()]):
            yield Unit(match[0], "offset", bandwidth=hertz_per(match[0])), *match.span()
