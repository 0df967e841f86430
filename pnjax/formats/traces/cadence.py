"""Cadence's .vcsv files: a pair of columns for each trace, under lines of headers that start with `;`."""

import re

from pnjax.formats.tables.delimited import split_rows
from pnjax.formats.tables.table import Row, Table


def is_vcsv(text: str) -> bool:
    return bool(re.match(r"\s*;Version, ?1, ?0,*\n(?:;.*\n){5}", text))


def vcsv_tables(text: str, name: str) -> list[Table]:
    """The second line names the traces, the fifth their quantities and the sixth their units."""
    head, rows = text.lstrip().split("\n")[:6], split_rows(re.sub(r"(?m)^;.*", "", text), name, ".")
    titles, quantities, units = (head[line][1:].split(",;") for line in (1, 4, 5))
    tables = []
    for number, (title, *pairs) in enumerate(zip(titles, quantities, units, strict=False)):
        named = zip(*(pair.split(",") for pair in pairs), strict=False)
        header = Row(6, tuple(f"{quantity.strip()} ({unit.strip()})" for quantity, unit in named))
        points = [Row(row.number, row.cells[2 * number : 2 * number + 2], line=row.line) for row in rows]
        tables.append(Table(title.strip(), [header], [row for row in points if any(row.cells)]))
    return [table for table in tables if table.rows]
