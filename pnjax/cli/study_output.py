"""What `pnjax study` writes and shows."""

import json
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Column, Table

import pnjax
from pnjax.cli.options import flag_of
from pnjax.errors import note
from pnjax.formats.saved.layouts import save_layout
from pnjax.formats.saved.models import save_model
from pnjax.plots.studies import ar_order_figure, pilots_figure
from pnjax.plots.style import save_figure
from pnjax.studies.ar_order.study import AROrderRow, AROrderStudy
from pnjax.studies.pilots.study import PilotRow, PilotStudy
from pnjax.sweep.store.files import replace_file
from pnjax.sweep.store.tables import csv_text

FORMAT = "pnjax-study-settings"
VERSION = 1

# For each field of a row: its heading and its format.
_SIMULATED = {"mse": ("MSE", ".3e"), "ser": ("SER", ".3e")}
_AR_COLUMNS = {
    "snr_db": ("SNR dB", "g"),
    "method": ("method", ""),
    "order": ("order", ""),
    "linear_mse": ("linearised MSE", ".4e"),
    "loss": ("loss", "z.2%"),
    **_SIMULATED,
    "ns_per_symbol": ("ns/symbol", ".0f"),
}
_BOUNDS = {"bcrb": ("mean BCRB", ".4e"), "ratio": ("ratio", ".4f")}
_PILOT_COLUMNS = {"snr_db": ("SNR dB", "g"), "layout": ("layout", ""), **_BOUNDS, **_SIMULATED}


def tell(stage: str) -> None:
    print(stage, file=sys.stderr, flush=True)


def _print_rows(rows: Sequence[AROrderRow | PilotRow], columns: dict[str, tuple[str, str]]) -> None:
    filled = {name: columns[name] for name in columns if any(getattr(row, name) is not None for row in rows)}
    headings = (Column(heading, justify="right", no_wrap=True) for heading, _ in filled.values())
    table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in sorted(rows, key=lambda row: row.snr_db):
        cells = ((getattr(row, name), form) for name, (_, form) in filled.items())
        table.add_row(*("-" if value is None else format(value, form) for value, form in cells))
    Console(width=200, highlight=False).print(table, "")
    if flagged := sum(row.flagged_blocks for row in rows):
        note(f"{flagged:,} block(s) did not converge or were not finite; see the column flagged_blocks")


def _write_table(stem: Path, rows: Sequence[AROrderRow | PilotRow], flags: dict[str, object]) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    given = {flag_of(name): value for name, value in flags.items()}
    settings = {"format": FORMAT, "version": VERSION, "pnjax": pnjax.__version__, "flags": given}
    replace_file(stem.with_suffix(".csv"), csv_text(rows))
    replace_file(stem.with_suffix(".settings.json"), json.dumps(settings, indent=1, default=str) + "\n")


def _say_where(out: Path | None, flag: str, value: str) -> None:
    if out is None:
        tell("pnjax: add --out DIR to keep the table, the plot and the result")
    else:
        print(f"The files are in {out}. To use the result: pnjax sweep {flag} {shlex.quote(value)}")


def report_ar_order(study: AROrderStudy, flags: dict[str, object], out: Path | None) -> None:
    _print_rows(study.rows, _AR_COLUMNS)
    orders = study.trained_order, study.levinson_order
    trained, levinson = ("none of those tried" if order is None else order for order in orders)
    print(f"Smallest order within {100 * study.max_loss:g} % of MAP: trained {trained}; Levinson {levinson}.")
    if study.trained_order is None:
        print(f"The result is the trained model of least loss, of order {len(study.model.coefficients)}.")
    if out is not None:
        _write_table(out / "ar_order", study.rows, flags)
        save_model(study.model, out / "model.json")
        for order, model in study.models.items():
            save_model(model, out / f"model_{order}.json")
        save_figure(ar_order_figure(study), out / "ar_order")
    _say_where(out, "--estimator", f"eks:model={Path(out or '', 'model.json')}")


def report_pilots(study: PilotStudy, flags: dict[str, object], out: Path | None) -> None:
    _print_rows(study.rows, _PILOT_COLUMNS)
    for layout, positions in {row.layout: row.positions for row in study.rows}.items():
        print(f"{layout.capitalize()} positions: {', '.join(map(str, positions))}")
    if out is not None:
        _write_table(out / "pilots", study.rows, flags)
        save_layout(study.pilot_mask, out / "layout.json")
        save_figure(pilots_figure(study), out / "pilots")
    _say_where(out, "--pilot-file", str(Path(out or "", "layout.json")))
