"""How the commands declare a flag, and how --help sorts the flags under headings."""

import dataclasses
import inspect
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from pnjax.errors import InputError

Word = str | None
SweepFolders = Annotated[list[Path], typer.Argument(metavar="DIR...", help="Folders written by pnjax sweep.")]


def option(flag: str, metavar: str, text: str, heading: str | None = None, **settings: Any) -> Any:
    """A flag for `Annotated`, listed under `heading`. One that takes no value has an empty `metavar`."""
    return typer.Option(flag, metavar=metavar or None, help=text, rich_help_panel=heading, **settings)


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def check_writable(folder: Path, flag: str = "--out") -> None:
    """Before the work, and without leaving an empty folder behind a command that is then refused."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"{nearest} is not a writable folder; choose another {flag}")


def taking(
    *groups: type, without: Collection[str] = ()
) -> Callable[[Callable[[Any], None]], Callable[..., None]]:
    """Makes a command of a function. It takes the fields of these dataclasses as flags, in one dictionary."""
    fields = {
        each.name: each for group in groups for each in dataclasses.fields(group) if each.name not in without
    }
    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=each.type)
        for name, each in fields.items()
        for default in [inspect.Parameter.empty if each.default is dataclasses.MISSING else each.default]
    ]

    def as_command(run: Callable[[Any], None]) -> Callable[..., None]:
        def command(**given: object) -> None:
            run(given)

        command.__name__, command.__doc__ = run.__name__, run.__doc__
        command.__annotations__ = {name: each.type for name, each in fields.items()}
        vars(command)["__signature__"] = inspect.Signature(parameters)
        return command

    return as_command


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer would keep the last value of a flag that takes one."""
        for flag, count in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if count > 1 and not (flag.multiple or getattr(flag, "is_flag", False)):
                raise InputError(f"{flag.opts[0]} is given {count} times, and takes one value; keep one")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:  # their classes differ by Typer's version
        """Typer's own headings need its boxed help, which cuts long flags short in a narrow terminal."""
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                heading = getattr(parameter, "rich_help_panel", None)
                sections[heading or f"{parameter.param_type_name.title()}s"].append(record)
        for heading in sorted(sections, key=lambda heading: heading == "Options"):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])
