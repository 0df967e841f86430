"""The grammar of an oscillator spec: `source[:key=value,...]`, with sources joined by `+`."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from pnjax.errors import InputError, quoted, unknown_name
from pnjax.formats.text.numbers import hertz_per, numeral, parse_quantity, tidy
from pnjax.settings import parse_settings

MAX_PLUS_SIGNS = 64


@dataclass(frozen=True)
class Term:
    """One source of a spec: a model's `name`, a `file`, or an inline table, which has neither."""

    text: str
    settings: dict[str, str]
    name: str | None = None
    file: Path | None = None


def parse_list(text: str, what: str) -> list[float]:
    return [parse_quantity(item, what) for item in text.strip("[]() ").split(",") if item.strip()]


def parse_points(text: str) -> tuple[list[tuple[float, float]], list[str]]:
    """The (offset, level) pairs of an inline table, and the units written after its levels."""
    points, units = [], []
    for item in filter(None, map(str.strip, re.split("[,;]", text))):
        offset, colon, level = item.partition(":")
        if not colon:
            raise InputError(f"{quoted(item)} is not a point; write offset:level, as in 1k:-80,10k:-100")
        points.append((parse_quantity(offset, "an offset"), parse_quantity(level, "a level", ".*")))
        if (number := numeral(tidy(level))) and number.unit and not hertz_per(number.unit):
            units.append(number.unit)
    return points, units


def _is_file(text: str) -> bool:
    try:
        return Path(text).expanduser().is_file()
    except (OSError, RuntimeError):  # too long for a file name, or an unknown ~user
        return False


def _file_term(text: str) -> Term | None:
    if _is_file(text):
        return Term(text, {}, file=Path(text))
    for colon in re.finditer(":", text):
        path, settings = text[: colon.start()], text[colon.end() :]
        if _is_file(path):
            return Term(text, parse_settings(settings), file=Path(path))
    return None


def _term(text: str, names: Collection[str]) -> Term:
    head, colon, tail = (part.strip() for part in text.partition(":"))
    if head.lower() in names:
        return Term(text, parse_settings(tail), name=head.lower())
    if term := _file_term(text):
        return term
    if colon and numeral(tidy(head)):
        return Term(text, parse_settings(text))
    if not text:
        raise InputError("the spec is missing an oscillator; give a name, a file or a table, as in flicker")
    path = re.sub(r":[^:]*=.*$", "", text)
    if re.search(r"[/\\]|\.[A-Za-z]\w{0,4}$", path):
        return Term(text, {}, file=Path(path))  # the reader says what is wrong with the path
    raise unknown_name("oscillator", head, names)


def parse_spec(spec: str, names: Collection[str]) -> list[Term]:
    """Splits at each `+` that is not in a number or in the path of an existing file."""
    pieces = re.split(r"(?<![:=,])(?<![\d.][eE])\+|(?<=[\d.][eE])\+(?!\d)", spec)
    if len(pieces) > MAX_PLUS_SIGNS:
        raise InputError(f"a spec may add up to {MAX_PLUS_SIGNS} sources; give fewer")
    terms = []
    while pieces:
        joined = {count: "+".join(pieces[:count]).strip() for count in range(len(pieces), 1, -1)}
        paths = {count: re.sub(r"^tabulated:(file=)?|:[^:+]*$", "", text) for count, text in joined.items()}
        count = next((count for count in joined if _is_file(joined[count]) or _is_file(paths[count])), 1)
        terms.append(_term("+".join(pieces[:count]).strip(), names))
        pieces = pieces[count:]
    return terms
