"""The error and the warning that pnjax gives its users."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. It is a `ValueError`, whose message is one line that names the cause and the cure."""


class InputWarning(UserWarning):
    """The input was used, under an assumption that the user should know of."""


def note(message: str | None, depth: int = 1) -> None:
    """Gives any `message` as an `InputWarning`, at the line `depth` calls above the caller."""
    if message:
        warnings.warn(message, InputWarning, stacklevel=2 + depth)


def quoted(text: object, limit: int = 60) -> str:
    """A user's text for a message: short, and with no control character that a terminal would obey."""
    shown = str(text)
    return repr(shown if len(shown) <= limit else shown[: limit - 3] + "...")


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    choices = list(valid)
    if not choices:
        return InputError(f"unknown {kind} {name!r}; there are none to choose from, so remove it")

    def likeness(choice: str) -> float:
        """The second term ignores the letters' order, so that a swap counts as near."""
        matcher = difflib.SequenceMatcher(None, name.lower(), choice.lower())
        return matcher.ratio() + matcher.quick_ratio()

    nearest = max(choices, key=likeness)
    return InputError(f"unknown {kind} {name!r}; did you mean {nearest!r}? (valid: {', '.join(choices)})")


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Collects the text of each `InputWarning` in place of showing it. Other warnings pass."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield texts
    for warning in caught:
        if issubclass(warning.category, InputWarning):
            texts.append(str(warning.message))
        else:
            warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
