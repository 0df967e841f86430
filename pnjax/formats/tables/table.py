"""Finds the tables of numbers among a file's rows, each with the titles and headers above it."""

import re
from collections import Counter
from dataclasses import dataclass, field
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

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    def column(self, index: int) -> list[Cell]:
        return [row.cell(index) for row in self.rows]

    def column_names(self) -> list[str]:
        """The words above each column, from up to three header rows whose cells line up with the data."""
        filled = [index for index in range(self.width) if any(cell != "" for cell in self.column(index))]
        headers: list[Row] = []
        for row in reversed(self.preamble[-3:]):
            named = [index for index, cell in enumerate(row.cells) if cell != ""]
            is_setting = len(named) > 1 and isinstance(row.cells[named[0]], str) and _is_setting(row, named)
            if len(named) < 2 or named[-1] not in filled[-1:] + filled or is_setting:
                break
            headers.insert(0, row)
        return [" ".join(str(row.cell(index)) for row in headers).strip() for index in range(self.width)]

    def transposed(self) -> "Table":
        """Datasheets run the offsets along a row, with the row's name in front."""
        columns = zip_longest(*(row.cells for row in self.rows), fillvalue="")
        rows = [Row(index + 1, cells) for index, cells in enumerate(columns)]
        headers = [row for row in rows[:2] if not any(map(numeral, row.cells))]
        return Table(self.title, self.preamble + headers, [row for row in rows if row not in headers])


def _is_setting(row: Row, named: list[int]) -> bool:
    """True for `Carrier Power (dBm),3` and `y-Unit;dBc/Hz`, which name no columns."""
    key = str(row.cells[named[0]]).lower()
    has_value = numeral(row.cells[named[1]]) is not None and not key.startswith(("offset", "freq"))
    return has_value or bool(re.search(r"\bunits?$|:$", key)) or (len(named) == 2 and "carrier" in key)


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
    if all(numeral(cell) or is_missing(cell) for cell in (first, second)):
        return True
    if numeral(first):
        return follows_data or bool(re.search(r"\d", str(second)))
    level = numeral(second)
    letters = sum(map(str.isalpha, str(first)))
    is_damaged = re.search(r"\d", str(first)) and (follows_data or letters <= _LONGEST_REMARK)
    return level is not None and level.sign == "-" and bool(is_damaged or not letters)


def find_tables(rows: list[Row], title: str = "") -> list[Table]:
    """Blank rows, rules and remarks leave a table whole; other text starts a new one."""
    key_columns = _key_columns(rows)
    tables = [Table(title)]
    for row in rows:
        table = tables[-1]
        if _is_data(row, key_columns, follows_data=bool(table.rows)):
            table.rows.append(row)
        elif all(is_missing(cell) or not re.search(r"\w", str(cell)) for cell in row.cells):
            continue
        elif not table.rows:
            table.preamble.append(row)
        elif not row.is_comment or _HEADING.match(str(row.cell(0))):
            tables.append(Table(title, [row]))
    return [table for table in tables if table.rows]
