"""Rohde & Schwarz ASCII exports: `name;value;unit` settings, then a counted block for each trace."""

import re
from dataclasses import replace

from pnjax.errors import InputError
from pnjax.formats.tables.table import Table


def _setting(table: Table, name: str, value: str = r"\d+") -> str | None:
    """The last value given above the table; earlier ones belong to blank traces."""
    for row in reversed(table.preamble):
        if match := re.match(rf'(?i)"?{name}[\s";,:]+({value})', row.text):
            return match[1]
    return None


def counted_traces(tables: list[Table], name: str) -> list[Table]:
    """The traces of an export, without its spur and spot-noise lists; none if this is another format."""
    traces = [table for table in tables if _setting(table, "values") and _setting(table, "[xy]-unit", r"\S")]
    phase_noise = [table for table in traces if _setting(table, "y-unit", "dBc/Hz")]
    for table in phase_noise or traces:
        promised = int(_setting(table, "values") or 0)
        if promised != len(table.rows):
            raise InputError(
                f"{name} promises {promised} values from line {table.rows[0].number} but holds "
                f"{len(table.rows)}, so it is truncated or edited; export it again, or fix its Values line"
            )
    return [replace(t, title=f"Trace {_setting(t, 'trace') or ''}".strip()) for t in phase_noise or traces]
