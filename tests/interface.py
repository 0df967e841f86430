"""Prints the interface that the manual shows, to keep as fixtures/interface.json at a release."""

import dataclasses
import inspect
import json
import re
from types import FunctionType

import typer

import pnjax
from pnjax.cli.main import build_app
from tests.manual.pages import PAGES, ROOT, read

CODE = FunctionType | property | classmethod | staticmethod
MANUAL = "\n".join(map(read, [*PAGES, *ROOT.glob("docs/examples/*.py")]))


def parameters(function):
    def default(value):
        return "required" if value is inspect.Parameter.empty else repr(value)

    found = (each for each in inspect.signature(function).parameters.values() if each.name[0] != "_")
    return [[each.name, each.kind.name, default(each.default)] for each in found]


def members(kind):
    """Those that the manual shows, with the parameters of the methods.

    The reference shows a class's own that have a docstring, and the pages and docstrings name others.
    """
    own = [base for base in kind.__mro__ if base.__module__.startswith("pnjax")]
    names = {name for base in own for name in vars(base) if not name.startswith("_")}
    described = {
        name
        for name in names & vars(kind).keys()
        if isinstance(vars(kind)[name], CODE) and vars(kind)[name].__doc__
    }
    named = set(re.findall(r"(?:`|\w\.|^ {4,8}|\w, )(\w+)", MANUAL + kind.__doc__, re.MULTILINE))
    return {
        name: parameters(value) if inspect.isroutine(value := getattr(kind, name)) else None
        for name in sorted(described | (names & named))
    }


def public_name(value):
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    return {
        "parameters": [] if issubclass(value, Exception) else parameters(value),
        "fields": [name for name in getattr(value, "_fields", fields) if name[0] != "_"],
        "members": members(value),
        "bases": sorted(
            base.__name__
            for base in value.__mro__[1:]
            if base.__name__ in pnjax.__all__ or base.__module__ == "builtins"
        ),
    }


def commands(command, path):
    yield (
        path,
        {
            flag: {
                "default": repr(each.default),
                "required": each.required,
                "repeats": each.multiple or each.nargs == -1,
                "is_switch": bool(getattr(each, "is_flag", False)),
            }
            for each in command.params
            for flag in each.opts
        },
    )
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def interface():
    return {
        "names": {name: public_name(getattr(pnjax, name)) for name in sorted(pnjax.__all__)},
        "commands": dict(commands(typer.main.get_command(build_app()), "pnjax")),
    }


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n' + ",\n".join(f'"{name}": {json.dumps(value)}' for name, value in entries.items())
        for part, entries in interface().items()
    )
    print("{" + "\n},\n".join(parts) + "\n}}")
