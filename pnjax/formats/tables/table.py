"""Finds the tables of numbers among a file's rows, each with the titles and headers above it."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from pnjax.formats.text.numbers import Cell, is_missing, numeral

_LONGEST_REMARK = len("approx")
_HEADING = re.compile(r"(?i)(trace|values|window|spurs?|markers?)\b[\W\d]*($|;)|(offset|freq)\D*$")


@dataclass(frozen=True)
class Row:
    number: int
    cells: tuple[Cell, ...]
    is_comment: bool = False
    line: str = ""
    remark: str = ""  # a comment at the end of the line

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def text(self) -> str:
        return self.line or ";".join(map(str, self.cells))


@dataclass
class Table:
    title: str = ""
    preamble: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    remarks: list[Row] = field(default_factory=list)  # text among the rows, below them, or elsewhere

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    def column(self, index: int) -> list[Cell]:
        return [row.cell(index) for row in self.rows]

    def header_rows(self) -> list[Row]:
        """Up to three rows above the data whose cells line up with it."""
        filled = [index for index in range(self.width) if any(cell != "" for cell in self.column(index))]
        headers: list[Row] = []
        for row in reversed(self.preamble[-3:]):
            named = [index for index, cell in enumerate(row.cells) if cell != ""]
            is_setting = len(named) > 1 and isinstance(row.cells[named[0]], str) and _is_setting(row, named)
            if len(named) < 2 or named[-1] not in filled[-1:] + filled or is_setting:
                break
            if headers and named == [0, 1] and re.match(r"(?i)offset|freq|[fx]\b", str(headers[0].cell(0))):
                break  # a key and its value, above a whole header
            headers.insert(0, row)
        return headers

    def column_names(self) -> list[str]:
        headers = self.header_rows()
        return [" ".join(str(row.cell(index)) for row in headers).strip() for index in range(self.width)]

    def transposed(self) -> "Table":
        """Datasheets run the offsets along a row, with the row's name in front."""
        columns = zip_longest(*(row.cells for row in self.rows), fillvalue="")
        rows = [Row(index + 1, cells) for index, cells in enumerate(columns)]
        headers = [row for row in rows[:2] if not any(map(numeral, row.cells))]
        return replace(self, preamble=self.preamble + headers, rows=[r for r in rows if r not in headers])


def _is_setting(row: Row, named: list[int]) -> bool:
    """True for `Carrier Power (dBm),3` and `y-Unit;dBc/Hz`, which name no columns."""
    key = str(row.cells[named[0]]).lower()
    value = row.cells[named[1]]
    is_offset = key.startswith(("offset", "freq"))
    has_value = numeral(value) is not None and not is_offset
    is_stamp = key.startswith(("date", "time")) and str(value)[0].isdigit()
    is_keyed = re.search(r"(\b|[_xy])(units?|label|quantity)$|:|^measurement$", key)
    return has_value or is_stamp or bool(is_keyed) or (len(named) == 2 and "carrier" in key and not is_offset)


def _key_columns(rows: list[Row]) -> tuple[int, ...]:
    """The first two columns that usually hold numbers."""
    pairs: Counter[tuple[int, ...]] = Counter()
    for row in reversed(rows):
        numeric = tuple(index for index, cell in enumerate(row.cells) if numeral(cell))
        if len(numeric) >= 2 and not row.is_comment:
            pairs[numeric[:2]] += 1
    return pairs.most_common(1)[0][0] if pairs else (0, 1)


def _is_data(row: Row, key_columns: tuple[int, ...], follows_data: bool) -> bool:
    """Damaged data rows count too, so that they get reported and do not pass for titles."""
    if row.is_comment or not any(map(numeral, row.cells)):
        return False
    first, second = (row.cell(index) for index in key_columns)
    label = "".join(map(str, row.cells[: key_columns[0]]))
    if second == "" and not follows_data and re.search(r"[A-Za-z]{3}", label):
        return False  # a setting above a table whose rows have names
    if all(numeral(cell) or is_missing(cell) for cell in (first, second)):
        return True
    if numeral(first):
        return follows_data or bool(re.search(r"\d", str(second)))
    level = numeral(second)
    letters = sum(map(str.isalpha, str(first)))
    is_damaged = re.search(r"\d", str(first)) and (follows_data or letters <= _LONGEST_REMARK)
    return level is not None and level.sign == "-" and bool(is_damaged or not letters)


def _lined_up(header: Row, width: int) -> Row:
    """Names with spaces in them, as in `Offset (Hz) Noise level (V)`, end at a bracket or a wide gap."""
    names = re.split(r"(?:(?<=[)\]])[\s,;]+|\s{2,})(?![\s(\[])", header.line)
    is_header = len(names) == width and (width > 2 or re.search(r"(?i)offset|freq|tau|time", names[0]))
    return replace(header, cells=tuple(names)) if is_header and len(header.cells) != width else header


def find_tables(rows: list[Row], title: str = "") -> list[Table]:
    """Blank rows, rules and remarks leave a table whole; other text starts a new one.

    Text with no numbers under it comes last, as a table without rows.
    """
    key_columns = _key_columns(rows)
    tables = [Table(title)]
    comments: list[Row] = []
    for row in rows:
        table = tables[-1]
        if _is_data(row, key_columns, follows_data=bool(table.rows)):
            if table.preamble and not table.rows:
                table.preamble[-1] = _lined_up(table.preamble[-1], len(row.cells))
            table.rows.append(row)
            table.remarks += comments
            comments = []
        elif all(is_missing(cell) or not re.search(r"\w", str(cell)) for cell in row.cells):
            continue
        elif not table.rows:
            table.preamble.append(row)
        elif not row.is_comment or _HEADING.match(str(row.cell(0))):
            tables.append(Table(title, [*comments, row]))
            comments = []
        else:
            comments.append(row)
    return [*tables, Table(title, comments)]


def with_shared_remarks(tables: list[Table]) -> list[Table]:
    """The tables that have rows. A footer, or a sheet of settings, is a remark on them all."""
    shared = [row for table in tables if not table.rows for row in table.preamble]
    return [replace(table, remarks=table.remarks + shared) for table in tables if table.rows]
