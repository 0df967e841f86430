"""Tables in nested data: JSON documents, and the variables and structs of a MAT file."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeGuard

from pnjax.formats.tables.table import Row, Table
from pnjax.formats.text.numbers import as_cell, numeral, tidy

MAX_DEPTH = 8
_CARRIER_KEY = re.compile(
    r"(?i)(?:(?:carrier|cent(?:er|re))[ _]?)?(?:freq(?:uency)?)?[ _(]*([kmgt]?hz)?\)?|f[c0]"
)
_NAMES_KEY = re.compile(r"(?i)(col(umn)?s?|headers?|fields|labels|names|units?|col(umn)?[ _]?(name|unit)s)\b")


def _is_scalar(value: object) -> bool:
    return not isinstance(value, dict | list)


def _is_vector(value: object) -> TypeGuard[list[object]]:
    return isinstance(value, list) and len(value) > 1 and all(map(_is_scalar, value))


def _is_words(value: object) -> TypeGuard[list[str]]:
    return isinstance(value, list) and all(isinstance(one, str) and not numeral(tidy(one)) for one in value)


def _holds_numbers(value: object, depth: int = 0) -> bool:
    """True if a table may lie within; anything else is settings."""
    if isinstance(value, dict) and depth <= MAX_DEPTH:
        return any(numeral(tidy(key)) or _holds_numbers(item, depth + 1) for key, item in value.items())
    return isinstance(value, list) and not _is_words(value)


def _with_units_joined(node: dict[str, object]) -> dict[str, object]:
    """`"rbw": {"value": 1, "unit": "kHz"}` and `"rbw": 1, "rbw_unit": "kHz"` become `"rbw (kHz)": 1`."""
    joined = dict(node)
    for key, value in node.items():
        if isinstance(value, dict):
            numbers = [item for item in value.values() if not isinstance(item, str)]
            units = [item for name, item in value.items() if re.fullmatch(r"(?i)units?", name)]
            if len(numbers) == len(units) == 1 and (_is_vector(numbers[0]) or _is_scalar(numbers[0])):
                labels = [value[name] for name in ("name", "label", "quantity") if name in value]
                joined[" ".join(map(str, [key, *labels, f"({units[0]})"]))] = numbers[0]
                del joined[key]
        elif (stem := re.sub(r"(?i)[ _.]?units?$", "", key)) != key and isinstance(
            node.get(stem), int | float
        ):
            joined[f"{stem} ({joined.pop(key)})"] = joined.pop(stem, node[stem])
    return joined


def _settings(node: dict[str, object], prefix: str = "", depth: int = 0) -> Iterator[Row]:
    """All that is not a table, as the lines that a text file would have on top."""
    for key, value in node.items():
        carrier = _CARRIER_KEY.fullmatch(key)
        if carrier and key and _is_scalar(value) and numeral(cell := as_cell(value)):
            if not prefix or "carrier" in key.lower():
                yield Row(0, (f"carrier {carrier[1] or ''}".strip(), cell))
        elif _is_scalar(value) and value is not None:
            yield Row(0, (tidy(f"{prefix}{key}: {value}"),))
        elif _is_words(value):
            yield Row(0, (tidy(f"{prefix}{key}: {', '.join(value)}"),))
        elif isinstance(value, dict) and depth < MAX_DEPTH and not _holds_numbers(value):
            yield from _settings(_with_units_joined(value), f"{key} ", depth + 1)


def _table(
    title: str, settings: list[Row], header: list[list[str]], records: Iterable[Iterable[object]]
) -> Table:
    rows = [Row(number, tuple(map(as_cell, record))) for number, record in enumerate(records, start=1)]
    preamble = [Row(0, tuple(map(tidy, names))) for names in header]
    if len(rows) > 1 and not any(map(numeral, rows[0].cells)):
        preamble.append(rows.pop(0))
    return Table(title, preamble, rows, settings)


def nested_tables(
    node: object, title: str = "", outer: Sequence[Row] = (), names: Sequence[list[str]] = (), depth: int = 0
) -> Iterator[Table]:
    """Equally long lists, lists of pairs, lists of records and offset-to-level maps, at any depth."""
    if depth > MAX_DEPTH or not isinstance(node, dict | list) or not node:
        return
    settings = list(outer)
    if isinstance(node, dict):
        node = _with_units_joined(node)
        points = [(key, value) for key, value in node.items() if numeral(tidy(key)) and _is_scalar(value)]
        settings = [*_settings({key: node[key] for key in node if not numeral(tidy(key))}), *outer]
        if points:
            yield _table(title, settings, [], points)
        lists = {key: value for key, value in node.items() if _is_words(value) and _NAMES_KEY.match(key)}
        by_length: dict[int, dict[str, list[object]]] = defaultdict(dict)
        for key, value in node.items():
            if not _is_vector(value):
                inner = f"{title}.{key}".lstrip(".")
                yield from nested_tables(value, inner, settings, list(lists.values()) or names, depth + 1)
            elif key not in lists:
                by_length[len(value)][key] = value
        for vectors in by_length.values():
            yield _table(title, settings, [list(vectors)], zip(*vectors.values(), strict=True))
    elif _is_vector(node) and depth == 0:
        yield _table(title, settings, [], [node])
    elif all(map(_is_vector, node)):
        yield _table(title, settings, [words for words in names if len(words) == len(node[0])], node)
    elif all(isinstance(item, dict) and all(map(_is_scalar, item.values())) for item in node):
        keys = list(dict.fromkeys(key for item in node for key in item))
        yield _table(title, settings, [keys], [[item.get(key) for key in keys] for item in node])
    else:
        for index, item in enumerate(node, start=1):
            label = item.get("name") if isinstance(item, dict) else None
            yield from nested_tables(item, str(label or f"{title}[{index}]"), settings, names, depth + 1)
