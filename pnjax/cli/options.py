"""How the commands declare a flag, and how --help sorts the flags under headings."""

from collections import defaultdict
from typing import Any

import typer
from typer.core import TyperCommand


def option(flag: str, metavar: str, text: str, heading: str | None = None, **settings: Any) -> Any:
    """A flag for `Annotated`, listed under `heading`. One that takes no value has an empty `metavar`."""
    return typer.Option(flag, metavar=metavar or None, help=text, rich_help_panel=heading, **settings)


class Command(TyperCommand):
    """Typer's own headings need its boxed help, which cuts long flags short in a narrow terminal."""

    def format_options(self, ctx: Any, formatter: Any) -> None:  # their classes differ by Typer's version
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                heading = getattr(parameter, "rich_help_panel", None)
                sections[heading or f"{parameter.param_type_name.title()}s"].append(record)
        for heading in sorted(sections, key=lambda heading: heading == "Options"):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])
