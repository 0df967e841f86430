"""The `pnjax` entry point: finds the commands and turns bad input into one line and exit code 2."""

import gc
import importlib
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import pnjax
from pnjax.cli import commands
from pnjax.cli.options import Command
from pnjax.errors import InputError, InputWarning
from pnjax.sweep.runners.compile_cache import replace_torn_entries

BAD_INPUT = 2
INTERRUPTED = 130


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pnjax {pnjax.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate, estimate and sweep oscillator phase noise in digital links."""


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    for group in [app, *(info.typer_instance for info in app.registered_groups)]:
        for command in group.registered_commands if group else []:
            command.cls = Command
    return app


def _say(kind: str, message: object) -> None:
    print(f"pnjax: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: _say("note", message)
        replace_torn_entries()
        try:
            return build_app()(list(arguments) or ["--help"], prog_name="pnjax", standalone_mode=False) or 0
        except (InputError, OSError) as error:
            _say("error", error)
            return BAD_INPUT
        except (KeyboardInterrupt, typer.Abort):
            return INTERRUPTED
        except Exception as error:
            # Typer exports no base class for its usage errors, so they are known by this method.
            if not hasattr(error, "format_message"):
                raise
            _say("error", f"{error.format_message()} (see --help)")
            return BAD_INPUT


def main() -> None:
    # Importing and tracing make many long-lived objects, which the collector would walk again and again.
    gc.set_threshold(100_000)
    code = run(sys.argv[1:])
    gc.freeze()  # or it would walk them once more on the way out
    sys.exit(code)
