"""JSON documents that name their format and its version."""

import json
from pathlib import Path

from pnjax.errors import InputError, quoted
from pnjax.formats.files import read_text
from pnjax.formats.text.documents import parse_json


def write_document(path: str | Path, format: str, version: int, **content: object) -> None:
    text = json.dumps({"format": format, "version": version, **content}, indent=1, allow_nan=False)
    Path(path).write_text(text + "\n", encoding="utf-8")


def read_document(path: str | Path, format: str, version: int, kind: str) -> dict[str, object]:
    document = parse_json(read_text(Path(path)), str(path))
    if not isinstance(document, dict) or document.get("format") != format:
        raise InputError(f'{path} is not a {kind}, which has "format": "{format}" at its top level')
    found = document.get("version")
    if isinstance(found, int | float) and found > version:
        raise InputError(f"{path} has version {found}, but this pnjax reads up to {version}; upgrade pnjax")
    if found != version:
        raise InputError(f"{path} has the unknown version {quoted(found)}; make the {kind} again")
    return document
