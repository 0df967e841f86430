"""Gathers what a file says of a trace's two columns, wherever it says it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from pnjax.formats.files import quoted
from pnjax.formats.tables.table import Row, Table
from pnjax.formats.text.numbers import numeral
from pnjax.formats.traces.columns import Column
from pnjax.formats.traces.headers import frequency_units
from pnjax.formats.traces.units import Unit, find_units, plain, quantities, without_units

MAX_STATEMENT_LENGTH = 500
_SETTING = re.compile(
    r"\"?(?P<key>[^:=;,\t|\"]{1,60}?)\"?\s*[:=;,\t|]+(?P<value>.*)|(?P<k>[xy] (axis )?units?) (?P<v>.*)"
)
_UNIT_WORD = re.compile(r"units?")
_LABEL_WORD = re.compile(r"label|quantity|measurand|measurement|result|type|mode|title|name|axis")
_FILLER = re.compile(r"of|for|the|meta|metadata|info|header|settings?|config|attrs|axes|params|parameters")
_X_WORD = re.compile(r"x|f|offsets?|freq|frequency|frequencies|horizontal|abscissa|stimulus")
_Y_WORD = re.compile(
    r"y|l|levels?|amplitude|ampl?|vertical|ordinate|psd|asd|noise|phase|pn|trace|data|values?"
)
_OTHER_SUBJECT = re.compile(
    r"(?i)(?<!from )(?<!from the )(?<!to )(?<!to the )\bcarrier|\b(signal|ref|reference|input|output|marker|"
    r"atten\w*|spurs?|floor|jitter|integ\w+|gain|limit|threshold|scale|top|bottom)\b"
)
# In brackets after a column's name, these are remarks and not units.
_REMARK = re.compile(
    r"(?i).*=.*|f ?(m|off\w*)?|[xy]|[-+@#]? ?\d[^/]*|[\w .+-]*\d\d[\w .+-]*|"
    r"(ch|tr|trace|run|dut|unit|no)\W*\w?|raw|"
    r"smooth\w*|typ\w*\.?|m(ax|in)\w*\.?|avg|averaged?|mean|meas\w*\.?|sim\w*\.?|spec\w*|fit\w*|model\w*|total|"
    r"(un)?locked|free.?running|ssb|dsb|lin(ear)?|log|new|old|before|after|cold|warm|hot|on|off|ref\w*|vco|pll|"
    r"dut|abs\w*|rel\w*|offset|(?!.*(unit|\bper\b))[a-z-]+( [a-z-]+)+|(one|two|single|double).sided|"
)


@dataclass(frozen=True)
class Statement:
    text: str
    place: str
    units: tuple[Unit, ...] = ()
    quantities: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{quoted(self.text)} in {self.place}"


@dataclass
class Statements:
    """Column names, cells and keyed settings are firm. Titles and comments are loose, the nearest first."""

    firm: list[Statement] = field(default_factory=list)
    loose: list[Statement] = field(default_factory=list)
    offsets: list[Statement] = field(default_factory=list)  # firm, with any unit that is no frequency


def _unread(text: str) -> tuple[Unit, ...]:
    """What stands where a unit would: in brackets, or after ` / ` or ` in `."""
    found = re.findall(r"[(\[<]([^()\[\]<>]*)[)\]>]|(?: / | in )([^\s()\[\]]+)$", text)
    words = [(bracketed or last).strip() for bracketed, last in found]
    words += re.findall(
        r"(?i)(?<=[ _])(?:m?v|volts?|m?w|deg|rad|counts|a\.?u\.?|ppm|ppb|%|[mnpf]?s|nm|rpm)$", text
    )
    return tuple(Unit(word, "unknown") for word in words if not _REMARK.fullmatch(word))


def _units_of(text: str) -> tuple[Unit, ...]:
    """The units of a label. A bare dB beside a linear unit means decibels of that."""
    units = [unit for unit, _, _ in find_units(plain(text))]
    linear = [unit for unit in units if unit.log_factor]
    if linear and (scale := re.search(r"(?i)(10\^|\de)[-+(]*\d+|\b(log(10)?|lg|ln)\b", without_units(text))):
        return (Unit(f"{scale[0]} {linear[0].text}", "unknown"),)
    if len(units) == 2 and len(linear) == 1 and Unit("", "ratio", bandwidth=None) in units:
        return (replace(linear[0], text=f"dB {linear[0].text}", log_factor=0),)
    return tuple(units)


def level_statement(text: str, place: str, is_unit: bool = False) -> Statement:
    """`is_unit` says that the text is nothing but units, so that any other word is an unknown one."""
    units = _units_of(text) or _unread(text)
    if is_unit and not units and not _REMARK.fullmatch(text):
        units = (Unit(text, "unknown"),)
    return Statement(text, place, units, tuple(quantities(text)))


def _offset_statement(text: str, place: str, is_unit: bool = False) -> Statement:
    if factor := re.search(
        r"(?i)[(\[] ?(?:[x×*] ?)?(?:10\^-?\d+|1e[-+]?\d+|10+) ?[kmg]?hz|[x×*] ?1[0e]\S*", text
    ):
        return Statement(text, place, (Unit(factor[0], "unknown"),))
    if frequency_units(text) or (is_unit and re.fullmatch(r"[kKMG]", text)):
        return Statement(text, place)
    other = re.findall(
        r"(?i)^(?:tau|τ|time|period|wavelength|omega|ω|bin)\b|angular|normali[sz]ed", plain(text)
    )
    unread = _unread(text) or tuple(Unit(word, "unknown") for word in other or [text] * is_unit)
    return Statement(text, place, unread)


def _loose_statement(text: str, place: str) -> Statement:
    """Leaves out the units of single values, as in `-10 dBm` and `Ref Level (dBm),0`."""
    text = shown = plain(text)
    for _, start, end in find_units(text):
        before, after = re.split(r"[,;)\]]", shown[:start])[-1], shown[end:]
        has_value = re.search(r"\d[\s;,\"]*$", shown[:start]) or re.fullmatch(
            r"[)\]\s\":=;,]+[-+]?\d\S*", after
        )
        is_numbered = re.search(r"(?i)\b(col(umn)?|trace|ch(annel)?|run) ?\d+\W*$", shown[:start])
        if (has_value and not is_numbered) or _OTHER_SUBJECT.search(before):
            text = text[:start] + " " * (end - start) + text[end:]
    units = tuple(unit for unit in _units_of(text) if unit != Unit("", "ratio", bandwidth=None))
    is_single_value = re.fullmatch(
        r"[^:=;,]*[:=;,\t]\s*([-+]?[\d.][^a-df-z]*\S*|on|off|true|false)\W*", shown.lower()
    )
    named = () if is_single_value and not units else tuple(quantities(shown))
    return Statement(shown, place, units, named)


def _subject(key: str, offsets: Column, levels: Column) -> tuple[str, bool] | None:
    """Whether a setting is about "x", "y" or "both", and whether it gives a unit and not a label."""
    words = re.findall(r"[^\W\d]+", key.lower())
    is_unit = any(map(_UNIT_WORD.fullmatch, words))
    rest = [w for w in words if not any(kind.fullmatch(w) for kind in (_UNIT_WORD, _LABEL_WORD, _FILLER))]
    if not rest:
        return ("both", is_unit) if is_unit or {"quantity", "measurand", "result"} & set(words) else None
    if len(rest) == len(words) and rest not in (["x"], ["y"]):
        return None
    for axis, column, known in (("y", levels, _Y_WORD), ("x", offsets, _X_WORD)):
        if rest == re.findall(r"[^\W\d]+", plain(column.name).lower()) or all(map(known.fullmatch, rest)):
            return axis, is_unit
    return None


def _clauses(rows: Sequence[Row]) -> Iterator[tuple[str, str]]:
    for row in rows:
        place = f"line {row.number}" if row.number else "its settings"
        for text in filter(None, (row.text, row.remark)):
            for clause in re.split(r"[,;] ?(?=[A-Za-z][\w -]*[:=])", text[:MAX_STATEMENT_LENGTH]):
                yield clause, place


def _add_lines(found: Statements, rows: Sequence[Row], offsets: Column, levels: Column) -> None:
    """`rows` has the nearest first. Of settings with one key, the nearest counts: the others are outdated."""
    seen = set()
    for clause, place in _clauses(rows):
        match = _SETTING.fullmatch(clause) or _SETTING.fullmatch(plain(clause).lower())
        key = plain(match["key"] or match["k"]) if match else ""
        value = (match["value"] or match["v"] or "").strip(' \t;,|"') if match else ""
        subject = _subject(key, offsets, levels) if value and not numeral(value) else None
        if subject is None:
            found.loose.append(_loose_statement(clause, place))
        elif key not in seen:
            seen.add(key)
            axis, is_unit = subject
            if axis == "x" or (axis == "both" and frequency_units(value)):
                found.offsets.append(_offset_statement(value, place, is_unit))
            if axis == "both" and frequency_units(value) and not _units_of(value):
                value = re.sub(r"(?i)[kmg]?(hz|rad/s)|\band\b|[,;\[\]\"]", " ", value).strip()
            if axis != "x":
                found.firm.append(level_statement(value, place, is_unit))


def _unaligned_header(table: Table, offsets: Column, levels: Column) -> tuple[Row, str, str] | None:
    """The two names in `Offset frequency (Hz)  Noise level (V)`, whose words are not one to a column."""
    for row in reversed(table.preamble[-3:] if (offsets.index, levels.index) == (0, 1) else []):
        names = re.fullmatch(r"([^()\[\]\d]+[(\[][^()\[\]]+[)\]])[\s,;]*([^\s,;].*[)\]])", row.text)
        if (
            names
            and re.search(r"(?i)offset|freq|tau|time", names[1])
            and "carrier" not in names[1].lower()[:7]
        ):
            return row, names[1], names[2]
    return None


def gather(table: Table, offsets: Column, levels: Column, earlier: Sequence[Table] = ()) -> Statements:
    """`earlier` are the tables above this one, which speak for it if it names no unit of its own."""
    found, header = Statements(), table.header_rows()
    names = offsets.name, levels.name
    if not offsets.named_as_offset and (
        offsets.has_level_unit or "any phase noise" in quantities(offsets.name)
    ):
        header, names = [], ("", "")  # a sentence with a comma in it
    if not names[1] and (unaligned := _unaligned_header(table, offsets, levels)):
        header, names = [unaligned[0]], unaligned[1:]
    found.offsets.append(_offset_statement(names[0], "the offsets' header"))
    found.firm.append(level_statement(names[1], "the levels' header"))
    found.firm += [level_statement(text, "its rows", is_unit) for text, is_unit in levels.words]
    lines = [row for row in reversed(table.preamble) if row not in header] + table.remarks
    # A long trace may number its remarks; one of each pattern is enough.
    remarked = {re.sub(r"\d+$", "", row.remark): row for row in header + table.rows if row.remark}
    lines += [Row(row.number, (row.remark,)) for row in remarked.values()]
    _add_lines(found, [*lines, Row(0, (table.title,))], offsets, levels)
    for above in reversed(earlier):
        if any(statement.units for statement in found.firm + found.loose):
            break
        if not names[1] and levels.index < above.width:
            found.firm.append(level_statement(above.column_names()[levels.index], "an earlier header"))
        settings = [row for row in reversed(above.preamble) if row not in above.header_rows()]
        inherited = Statements()
        _add_lines(inherited, settings, offsets, levels)
        found.firm += [replace(statement, quantities=()) for statement in inherited.firm]
        found.loose += [s for s in inherited.loose if s.units or not any(s.quantities for s in found.loose)]
    return found
