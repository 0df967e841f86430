"""A TOML file as the defaults of a command's flags, so that it cannot mean anything else than they do."""

import tomllib
from pathlib import Path

import typer

from pnjax.errors import InputError, unknown_name


def _as_typed(path: Path, key: str, value: object) -> str:
    if isinstance(value, dict | list):
        raise InputError(f"{path}: {key} holds a table or a nested list; give a value or a plain list")
    if "\N{REPLACEMENT CHARACTER}" in str(value):
        raise InputError(
            f"{path}: {key} has letters in a legacy encoding, such as a Windows code page, and the file does "
            "not say which; save it as UTF-8"
        )
    if value == "":
        raise InputError(f"{path}: {key} is empty; give a value, or remove the line")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _read(path: Path) -> dict[str, object]:
    from pnjax.formats.files import read_text

    try:
        # A guessed code page could garble a path, so letters that are not Unicode stay unread.
        return tomllib.loads(read_text(path, errors="replace"))
    except RecursionError:
        raise InputError(f"{path} has brackets nested too deeply; give a value or a plain list") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path} is not valid TOML: {error}; write lines such as snr = "0:30:2"') from None


def use_as_defaults(context: typer.Context, path: Path | None) -> Path | None:
    """The callback of an eager option. Each key is a flag's name; flags on the command line win."""
    if path is None:
        return None
    flags = (option for option in context.command.params if not option.is_eager)
    options = {option.opts[0].removeprefix("--"): option for option in flags}
    defaults: dict[str, str | list[str]] = {}
    for key, value in _read(path).items():
        option = options.get(key.replace("_", "-"))
        if option is None:
            raise InputError(f"{path}: {unknown_name('key', key, options)}")
        if option.name in defaults:
            raise InputError(f"{path} gives {key} twice, spelt in two ways; keep one")
        values = [_as_typed(path, key, item) for item in (value if isinstance(value, list) else [value])]
        if not values:
            raise InputError(f"{path}: {key} is an empty list; give a value, or remove the line")
        if len(values) > 1 and not option.multiple:
            raise InputError(f"{path}: {key} takes one value, not a list; run a sweep for each")
        defaults[str(option.name)] = values if option.multiple else values[0]
    context.default_map = defaults
    return path
