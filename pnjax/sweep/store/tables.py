"""Rows as CSV text."""

import csv
import io
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

FORMULA_STARTS = ("=", "+", "-", "@")


def _cell(value: Any) -> Any:
    if isinstance(value, tuple):
        return " ".join(map(str, value))
    if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS):
        return f"'{value}"  # or a spreadsheet would run it
    return value


def csv_text(rows: Sequence[Any]) -> str:
    """A header and a line for each dataclass instance. None is an empty cell."""
    names = [field.name for field in fields(rows[0])]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(names)
    writer.writerows([_cell(getattr(row, name)) for name in names] for row in rows)
    return text.getvalue()
