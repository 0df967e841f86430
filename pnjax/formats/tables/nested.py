"""Tables in nested data: JSON documents, and the variables and structs of a MAT file."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from pnjax.formats.tables.table import Row, Table
from pnjax.formats.text.numbers import as_cell, numeral, tidy

MAX_DEPTH = 8
_CARRIER_KEY = re.compile(
    r"(?i)(?:(?:carrier|cent(?:er|re))[ _]?)?(?:freq(?:uency)?)?[ _(]*([kmgt]?hz)?\)?|f[c0]"
)


def _is_scalar(value: object) -> bool:
    return not isinstance(value, dict | list)


def _is_vector(value: object) -> bool:
    return isinstance(value, list) and len(value) > 1 and all(map(_is_scalar, value))


def _table(
    title: str, settings: Sequence[Row], names: list[str], records: Iterable[Iterable[object]]
) -> Table:
    rows = [Row(number, tuple(map(as_cell, record))) for number, record in enumerate(records, start=1)]
    header = [Row(0, tuple(names))] if names else []
    if len(rows) > 1 and not any(map(numeral, rows[0].cells)):
        header.append(rows.pop(0))
    return Table(title, [*settings, *header], rows)


def _settings(node: dict[str, object]) -> list[Row]:
    """Scalars that give the carrier or a unit, as the lines that a text file would have on top."""
    rows = []
    for key, value in node.items():
        carrier = _CARRIER_KEY.fullmatch(key)
        if carrier and key and _is_scalar(value):
            rows.append(Row(0, (f"carrier {carrier[1] or ''}".strip(), as_cell(value))))
        elif re.search(r"(?i)units?$", key):
            rows.append(Row(0, (f"{key}:", json.dumps(value, default=str, ensure_ascii=False))))
    return rows


def nested_tables(
    node: object, title: str = "", settings: Sequence[Row] = (), depth: int = 0
) -> Iterator[Table]:
    """Equally long lists, lists of pairs, lists of records and offset-to-level maps, at any depth."""
    if depth > MAX_DEPTH or not isinstance(node, dict | list) or not node:
        return
    if isinstance(node, dict):
        settings = [*settings, *_settings(node)]
        points = [(key, value) for key, value in node.items() if numeral(tidy(key)) and _is_scalar(value)]
        if points:
            yield _table(title, settings, [], points)
        by_length: dict[int, dict[str, list[object]]] = defaultdict(dict)
        for key, value in node.items():
            if _is_vector(value):
                by_length[len(value)][key] = value
            else:
                yield from nested_tables(value, f"{title}.{key}".lstrip("."), settings, depth + 1)
        for vectors in by_length.values():
            yield _table(title, settings, list(vectors), zip(*vectors.values(), strict=True))
    elif all(map(_is_vector, node)):
        yield _table(title, settings, [], node)
    elif all(isinstance(item, dict) and all(map(_is_scalar, item.values())) for item in node):
        names = list(dict.fromkeys(key for item in node for key in item))
        yield _table(title, settings, names, [[item.get(key) for key in names] for item in node])
    else:
        for index, item in enumerate(node, start=1):
            label = item.get("name") if isinstance(item, dict) else None
            yield from nested_tables(item, str(label or f"{title}[{index}]"), settings, depth + 1)
