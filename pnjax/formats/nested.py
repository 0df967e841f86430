"""Tables in nested data: JSON documents, and the variables and structs of a MAT file."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from numbers import Real
from typing import Any

from pnjax.errors import InputError
from pnjax.formats.numbers import Cell, numeral, tidy
from pnjax.formats.tables import Row, Table

MAX_DEPTH = 8
_STRING_OR_SLIP = re.compile(r'("(?:[^"\\]|\\.)*")|//[^\n]*|,(?=\s*[\]}])')
_BACKSLASH = re.compile(r'\\(["\\/bfnrt]|u[0-9a-fA-F]{4})?')
_CARRIER_KEY = re.compile(
    r"(?i)(?:(?:carrier|cent(?:er|re))[ _]?)?(?:freq(?:uency)?)?[ _(]*([kmgt]?hz)?\)?|f[c0]"
)


def looks_like_json(text: str) -> bool:
    return bool(re.match(r'\s*(//[^\n]*\n\s*)*(\{|\[\s*[\[{"\d-])', text))


def parse_json(text: str, name: str) -> Any:
    """JSON, allowing the `//` comments, trailing commas and lone backslashes of a typed file."""
    text = _BACKSLASH.sub(lambda match: match[0] if match[1] else r"\\", text)
    try:
        return json.loads(_STRING_OR_SLIP.sub(lambda match: match[1] or "", text), strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}); correct it or save it again") from None


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 1 and all(map(_is_scalar, value))


def _cell(value: Any) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value) if not isinstance(value, int) or abs(value) < 1e300 else "inf"
    return tidy(str(value))


def _table(title: str, settings: list[Row], names: list[str], records: list[Any]) -> Table:
    rows = [Row(number, tuple(map(_cell, record))) for number, record in enumerate(records, start=1)]
    header = [Row(0, tuple(names))] if names else []
    if len(rows) > 1 and not any(map(numeral, rows[0].cells)):
        header.append(rows.pop(0))
    return Table(title, settings + header, rows)


def _settings(node: dict[str, Any]) -> list[Row]:
    """Scalars that give the carrier or a unit, as the lines that a text file would have on top."""
    rows = []
    for key, value in node.items():
        carrier = _CARRIER_KEY.fullmatch(key)
        if carrier and key and _is_scalar(value):
            rows.append(Row(0, (f"carrier {carrier[1] or ''}".strip(), _cell(value))))
        elif re.search(r"(?i)units?$", key):
            rows.append(Row(0, (f"{key}:", json.dumps(value, default=str, ensure_ascii=False))))
    return rows


def _tables(node: Any, title: str, settings: list[Row], depth: int) -> Iterator[Table]:
    if depth > MAX_DEPTH or _is_scalar(node) or not node:
        return
    if isinstance(node, dict):
        settings = settings + _settings(node)
        points = [(key, value) for key, value in node.items() if numeral(tidy(key)) and _is_scalar(value)]
        if points:
            yield _table(title, settings, [], points)
        by_length: dict[int, dict[str, list[Any]]] = defaultdict(dict)
        for key, value in node.items():
            if _is_vector(value):
                by_length[len(value)][key] = value
            else:
                yield from _tables(value, f"{title}.{key}".lstrip("."), settings, depth + 1)
        for vectors in by_length.values():
            yield _table(title, settings, list(vectors), list(zip(*vectors.values(), strict=True)))
    elif all(map(_is_vector, node)):
        yield _table(title, settings, [], node)
    elif all(isinstance(item, dict) and all(map(_is_scalar, item.values())) for item in node):
        names = list(dict.fromkeys(key for item in node for key in item))
        yield _table(title, settings, names, [[item.get(key) for key in names] for item in node])
    else:
        for index, item in enumerate(node, start=1):
            label = item.get("name") if isinstance(item, dict) else None
            yield from _tables(item, str(label or f"{title}[{index}]"), settings, depth + 1)


def nested_tables(document: Any) -> list[Table]:
    """Equally long lists, lists of pairs, lists of records and offset-to-level maps, at any depth."""
    return list(_tables(document, "", [], 0))
