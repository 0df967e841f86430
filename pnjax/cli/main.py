"""The `pnjax` entry point: finds the commands and turns bad input into one line and exit code 2."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import pnjax
from pnjax.cli.commands import budget, merge, oscillator, paper, plot, recover, selftest, study, sweep
from pnjax.cli.options import Command, option
from pnjax.cli.runtime import filter_xla_log
from pnjax.cli.signals import INTERRUPTED, end_if_deaf, stop_signals
from pnjax.errors import InputError, InputWarning
from pnjax.sweep.runners.compile_cache import replace_torn_entries

BAD_INPUT = 2


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pnjax {pnjax.__version__}")
        raise typer.Exit


_VERSION = option("--version", "", "Show the version.", callback=_show_version, is_eager=True)


def _root(version: Annotated[bool, _VERSION] = False) -> None:
    """Simulate, estimate and sweep oscillator phase noise in digital links."""


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    studies = typer.Typer(help="Design an AR model or a pilot layout.", rich_markup_mode=None)
    first = budget.budget, merge.merge, oscillator.oscillator, paper.paper, plot.plot
    for command in (*first, recover.recover, selftest.selftest, sweep.sweep):
        app.command(cls=Command)(command)
    for command in (study.ar_order, study.pilots):
        studies.command(cls=Command)(command)
    app.add_typer(studies, name="study")
    return app


def _say(kind: str, message: object) -> None:
    print(f"pnjax: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    with warnings.catch_warnings(), stop_signals():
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
    filter_xla_log()
    end_if_deaf()
    if (code := run(sys.argv[1:])) == INTERRUPTED:
        sys.stdout.flush()
        os._exit(code)  # Python would wait for any thread that is still compiling
    gc.freeze()  # or it would walk them once more on the way out
    sys.exit(code)
