"""Sorts all that a file says of a trace's two columns by how surely it is about them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from pnjax.errors import quoted
from pnjax.formats.tables.table import Row, Table
from pnjax.formats.text.numbers import numeral, words
from pnjax.formats.traces import words as known
from pnjax.formats.traces.columns import MAX_WORDS, TraceColumn
from pnjax.formats.traces.units import BARE_DB, Unit, find_offset_units, find_units, plain, without_units
from pnjax.formats.traces.words import quantities

MAX_STATEMENT_LENGTH = 500
_SETTING = re.compile(r"(?i)\"?([^:=;,\t|\"]{1,60}(?=\"?[:=;,\t|])|[xy][ -]?(?:axis )?units? )(.*)")
_UNITS_PLACE = re.compile(r"[(\[<]([^()\[\]<>]*)[)\]>]|(?: / | in |[ _](?=[vVwW%]$))([^\s()\[\]]+)$")
_BRACKETED_VALUE = re.compile(r"[(\[](?:\W*\d|[^)\]]*(?:=|\d\d))[^)\]/]*[)\]]")  # (25 °C), (LMX2594)
_FACTOR = re.compile(r"(?i)(?:[x×*] ?1[0e]|10\^|\de[-+]?\d|(?<=[(\[])10+(?= ?[kmg]?hz))[^)\]]*")
_VALUE_BEFORE = re.compile(r"(?i)(?<![a-z])(?<!col |run )(?<!ch )(?<!trace )(?<!column )\d[\s;,\"]*$")
_VALUE_AFTER = re.compile(r"[)\]\s\":=;,|]+[-+]?\d[\d\s.'eE+-]*($|[,;\"|])")
_ONE_VALUE = re.compile(r"(?i)[^:=;,]*[:=;,\t]\s*([-+]?[\d.][^a-df-z]*\S*|on|off|true|false)\W*")


@dataclass(frozen=True)
class Statement:
    text: str
    place: str
    units: tuple[Unit, ...] = ()
    quantities: tuple[str, ...] = ()

    @property
    def names_phase_noise(self) -> bool:
        return any(quantity in known.PHASE_NOISE for quantity in self.quantities)

    @property
    def is_known(self) -> bool:
        """Of its words beside its units. A letter or digit may tell columns apart: `trace B`, `ch2`."""
        found = re.findall(r"\w+", _BRACKETED_VALUE.sub("", without_units(self.text)).lower())
        return all(re.sub(r"^\d+|\d$|^[a-dps]$", "", word) in {"", *known.KNOWN} for word in found)

    def __str__(self) -> str:
        return f"{quoted(self.text)} in {self.place}"


@dataclass
class Statements:
    """What is said of one column, with the nearest first."""

    labels: list[Statement] = field(default_factory=list)  # its name, its cells and settings keyed to it
    prose: list[Statement] = field(default_factory=list)  # titles, comments, and the other columns' words
    asides: list[Statement] = field(default_factory=list)  # units that seem to belong to something else

    @property
    def units(self) -> list[Unit]:
        return [unit for statement in self.labels + self.prose for unit in statement.units]

    def add_prose(self, text: str, place: str, found: Iterable[tuple[Unit, int, int]]) -> None:
        """A unit counts unless it has a value, as in `-10 dBm`, or another subject, as in `floor in dBm`."""
        units = []
        for unit, start, end in found:
            has_value = _VALUE_BEFORE.search(text[:start]) or _VALUE_AFTER.match(text[end:])
            subject = words(re.split(r"[,;)\]]", text[:start])[-1])
            is_own = known.OTHER_SUBJECTS.isdisjoint(subject[:2]) or {"offset", "noise"} & {*subject[1:]}
            if is_own and not has_value:
                units.append(unit)
            elif not has_value or unit.is_density:  # one level of noise hints at the unit of them all
                self.asides.append(Statement(text, place, (unit,)))
        stated = tuple(unit for unit in _joined(text, units) if unit != BARE_DB)
        named = () if _ONE_VALUE.fullmatch(text) and not stated else quantities(text)
        self.prose.append(Statement(text, place, stated, named))


def _unknown_units(label: str, is_unit: bool, telling: frozenset[str]) -> tuple[Unit, ...]:
    """In a label with no known unit: what stands in a unit's place, or a word that rules out the default."""
    label = _BRACKETED_VALUE.sub("", label)
    places = [(inner or last).strip() for inner, last in _UNITS_PLACE.findall(label)]
    places = [label] if is_unit else [p for p in places if " " not in p or re.search(r"unit|\bper\b|/", p)]
    found = [place for place in places if place and not known.KNOWN.issuperset(words(place) or [place])]
    return tuple(Unit(word, "unknown") for word in found or sorted(telling.intersection(words(plain(label)))))


def _joined(text: str, units: Sequence[Unit]) -> tuple[Unit, ...]:
    """A bare dB beside a linear unit means decibels of that. Any other factor makes it unknown."""
    linear = [unit for unit in units if unit.log_factor]
    if linear and (scale := re.search(r"(?i)(10\^|\de)[-+(]*\d+|\b(log(10)?|lg|ln)\b", without_units(text))):
        return (Unit(f"{scale[0]} {linear[0].text}", "unknown"),)
    if len(units) == 2 and len(linear) == 1 and BARE_DB in units:
        return (replace(linear[0], text=f"dB {linear[0].text}", log_factor=0),)
    return tuple(units)


def level_label(text: str, place: str, is_unit: bool = False) -> Statement:
    """`is_unit` says that the text is nothing but units, so that any other word is an unknown one."""
    units = _joined(text, [unit for unit, _, _ in find_units(plain(text))])
    return Statement(text, place, units or _unknown_units(text, is_unit, known.NO_LEVELS), quantities(text))


def _offset_label(text: str, place: str, is_unit: bool = False) -> Statement:
    units = [Unit(factor, "unknown") for factor in _FACTOR.findall(text)]
    units += [unit for unit, _, _ in find_offset_units(f"{text}Hz" if text in ("k", "K", "M", "G") else text)]
    return Statement(text, place, tuple(units) or _unknown_units(text, is_unit, known.NO_OFFSETS))


def _keyed_axes(key: list[str], names: Sequence[str]) -> str:
    """Which of x and y a setting labels: `y-Unit` and `psd_label` one, `units` both, and `operator` none."""
    rest = [word for word in key if word not in known.KEY]
    if not rest:
        return "xy" if {"quantity", "measurand", "result", *known.UNIT}.intersection(key) else ""
    if rest == key and rest not in (["x"], ["y"]):
        return ""
    if rest == words(plain(names[1])) or known.LEVELS.issuperset(rest):
        return "y"
    return "x" if rest == words(plain(names[0])) or known.OFFSETS.issuperset(rest) else ""


def _clauses(rows: Sequence[Row]) -> Iterator[tuple[str, str]]:
    for row in rows:
        for text in filter(None, (row.text, row.remark)):
            for clause in re.split(r"[,;] ?(?=[A-Za-z][\w -]*[:=])", text[:MAX_STATEMENT_LENGTH]):
                yield clause, f"line {row.number}" if row.number else "its settings"


def _read_text(names: Sequence[str], rows: Sequence[Row]) -> tuple[Statements, Statements]:
    """`rows` has the nearest first. Of settings with one key, the nearest counts: the others are outdated."""
    x = Statements([_offset_label(names[0], "the offsets' header")])
    y = Statements([level_label(names[1], "the levels' header")])
    seen = []
    for clause, place in _clauses(rows):
        match, text = _SETTING.fullmatch(clause), plain(clause)
        key, value = (words(plain(match[1])), match[2].strip(' \t:=;,|"')) if match else ([], "")
        axes = _keyed_axes(key, names) if value and not numeral(value) else ""
        if not axes:
            of_x, of_y = list(find_offset_units(text)), list(find_units(text))
            x.add_prose(text, place, of_x)
            y.add_prose(text, place, of_y)
            if not (of_x or of_y or _ONE_VALUE.fullmatch(text)):
                y.asides.append(Statement(text, place, _unknown_units(text, False, known.NO_LEVELS)))
        elif key not in seen:
            seen.append(key)
            is_unit = not known.UNIT.isdisjoint(key)
            if axes == "x" or (axes == "xy" and any(find_offset_units(value))):
                x.labels.append(_offset_label(value, place, is_unit))
                if not any(find_units(plain(value))):
                    value = re.sub(r"(?i)[kmg]?(hz|rad/s)|\band\b|[,;\[\]\"]", " ", value).strip()
            if "y" in axes:
                y.labels.append(level_label(value, place, is_unit))
    return x, y


def gather(
    table: Table, columns: tuple[TraceColumn, TraceColumn], earlier: Sequence[Table]
) -> tuple[Statements, ...]:
    """Of the offsets, and of the levels. The `earlier` tables speak for a column with no unit of its own."""
    (offsets, levels), header, names = columns, table.header_rows(), [column.name for column in columns]
    if not offsets.named_as_offset and (offsets.has_level_unit or "any phase noise" in quantities(names[0])):
        header, names = [], ["", ""]  # a sentence with a comma in it
    # A long trace may number its remarks; one of each pattern is enough.
    remarked = {re.sub(r"\d+$", "", row.remark): row for row in header + table.rows if row.remark}
    remarks = [*table.remarks, *(Row(row.number, (row.remark,)) for row in remarked.values())]
    above = [row for row in reversed(table.preamble) if row not in header]
    x, y = _read_text(names, [*above, *remarks, Row(0, (table.title,))])
    y.labels += [level_label(text, "its rows", is_unit) for text, is_unit in levels.words]
    cells = dict.fromkeys(str(cell) for row in header + table.rows for cell in row.cells if not numeral(cell))
    y.prose += [Statement(text, "its table", (), quantities(text)) for text in list(cells)[:MAX_WORDS]]
    for other in reversed(earlier):
        titles = other.column_names() + [""] * table.width
        above = [row for row in reversed(other.preamble) if row not in other.header_rows()]
        inherited = _read_text(["" if column.name else titles[column.index] for column in columns], above)
        for own, said in zip((x, y), inherited, strict=True):
            if not own.units:
                is_named = any(statement.quantities for statement in own.labels + own.prose)
                own.labels += [statement for statement in said.labels if statement.units or not is_named]
                own.prose += [statement for statement in said.prose if statement.units or not is_named]
                own.asides += said.asides
    return x, y
