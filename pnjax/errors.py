"""The error and the warning that pnjax gives its users."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the cure."""


class InputWarning(UserWarning):
    """The input was used, under an assumption that the user should know of."""


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    choices = list(valid)
    if not choices:
        return InputError(f"unknown {kind} {name!r}; there are none to choose from, so remove it")
    nearest = difflib.get_close_matches(name.lower(), choices, n=1, cutoff=0)[0]
    return InputError(f"unknown {kind} {name!r}; did you mean {nearest!r}? (valid: {', '.join(choices)})")
