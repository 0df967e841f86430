"""How the commands declare a flag."""

from typing import Any

import typer


def option(flag: str, metavar: str, text: str, **settings: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, **settings)
