"""Rows as CSV text."""

import csv
import io
from collections.abc import Sequence

FORMULA_STARTS = ("=", "+", "-", "@")


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        return " ".join(map(str, value))
    if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS):
        return f"'{value}"  # or a spreadsheet would run it
    return value


def csv_text(rows: Sequence[object]) -> str:
    """A header and a line for each dataclass instance. None is an empty cell; `extra` adds columns."""
    lines = [vars(row) | vars(row).get("extra", {}) for row in rows]
    names = [*dict.fromkeys(name for line in lines for name in line if name != "extra" and name[0] != "_")]
    text = io.StringIO()
    csv.writer(text).writerows([names, *([_cell(line.get(name)) for name in names] for line in lines)])
    return text.getvalue()
