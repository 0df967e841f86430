"""JSON, allowing the `//` comments, trailing commas and lone backslashes of a typed file."""

import json
import re

from pnjax.errors import InputError

_STRING_OR_SLIP = re.compile(r'("(?:[^"\\]|\\.)*")|//[^\n]*|,(?=\s*[\]}])')
_BACKSLASH = re.compile(r'\\(["\\/bfnrt]|u[0-9a-fA-F]{4})?')


def looks_like_json(text: str) -> bool:
    return bool(re.match(r'\s*(//[^\n]*\n\s*)*(\{|\[\s*[\[{"\d-])', text))


def parse_json(text: str, name: str) -> object:
    text = _BACKSLASH.sub(lambda match: match[0] if match[1] else r"\\", text)
    try:
        return json.loads(_STRING_OR_SLIP.sub(lambda match: match[1] or "", text), strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}); correct it or save it again") from None
