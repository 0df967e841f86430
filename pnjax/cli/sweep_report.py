"""What the sweep commands show: progress on stderr, tables on stdout."""

import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from pnjax.errors import InputWarning
from pnjax.sweep.progress import printable
from pnjax.sweep.statistics.summary import SweepSummary, scenario_names, summarize_sweep
from pnjax.sweep.store.rows import SweepRow

UNWRAPPED_WIDTH = 10_000
MISSING = "-"


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Treats a batch system's SIGTERM as Ctrl-C. The event outlasts an interrupt that a library swallows."""
    stopped = threading.Event()

    def interrupt(*_: object) -> None:
        stopped.set()
        raise KeyboardInterrupt

    can_listen = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM) if can_listen
    }
    try:
        yield stopped
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _figure(value: float | None, form: str = ".2e") -> str:
    return MISSING if value is None else format(value, form)


def _table(columns: dict[str, list[str]], left: Sequence[str]) -> Table:
    """Columns with nothing in them are left out."""
    filled = {name: cells for name, cells in columns.items() if set(cells) - {MISSING, ""}}
    headers = [Column(name, justify="left" if name in left else "right", no_wrap=True) for name in filled]
    table = Table(*headers, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for cells in zip(*filled.values(), strict=True):
        table.add_row(*(Text(printable(cell)) for cell in cells))
    return table


def _rows_table(rows: list[SweepRow], ebn0: bool) -> Table:
    def interval(row: SweepRow) -> str:
        return MISSING if row.ser is None else f"{row.ser_low:.2e} .. {row.ser_high:.2e}"

    columns = {
        "estimator": [row.estimator for row in rows],
        "Eb/N0 dB": [_figure(row.ebn0_db, "g") for row in rows if ebn0],
        "SNR dB": [f"{row.snr_db:g}" for row in rows],
        "blocks": [f"{row.blocks:,}" for row in rows],
        "errors": [f"{row.symbol_errors:,}" if row.symbols else MISSING for row in rows],
        "SER": [_figure(row.ser) for row in rows],
        "95 % interval": [interval(row) for row in rows],
        "BER": [_figure(row.ber) for row in rows],
        "MSE": [_figure(row.mse) for row in rows],
        "BCRB": [_figure(row.bcrb) for row in rows],
        "GMI": [_figure(row.gmi, ".3f") for row in rows],
        "flagged": [f"{row.flagged_blocks:,}" if row.flagged_blocks else "" for row in rows],
        "stop": [row.stop for row in rows],
    }
    return _table(columns, left=("estimator", "stop"))


def _summary_table(summaries: list[SweepSummary]) -> Table:
    def interval(found: SweepSummary) -> str:
        limits = ("?" if limit is None else f"{limit:.2f}" for limit in (found.snr_low_db, found.snr_high_db))
        return MISSING if found.snr_db is None else " .. ".join(limits)

    heading = f"for SER {summaries[0].target_ser:g}"
    columns = {
        heading: [found.estimator for found in summaries],
        "SNR dB": [_figure(found.snr_db, ".2f") for found in summaries],
        "95 % interval": [interval(found) for found in summaries],
        "Eb/N0 dB": [_figure(found.ebn0_db, ".2f") for found in summaries],
        "penalty dB": [_figure(found.penalty_db, ".2f") for found in summaries],
        "note": [found.note for found in summaries],
    }
    return _table(columns, left=(heading, "note"))


def print_results(rows: list[SweepRow], target_ser: float, *, ebn0: bool = False, heading: str = "") -> None:
    # Wide enough that no figure is ever cut short, whatever the terminal.
    console = Console(width=UNWRAPPED_WIDTH, highlight=False)
    shared, names = scenario_names(rows)
    for scenario, name in names.items():
        own = [row for row in rows if row.scenario == scenario]
        console.print(Text(printable("; ".join(filter(None, [heading, name, shared]))), style="bold"))
        console.print(_rows_table(own, ebn0), "")
        if any(row.symbols for row in own):
            console.print(_summary_table(summarize_sweep(own, target_ser)), "")
    if ebn0:
        console.print("Eb/N0 charges the energy of the pilots to the data bits.")
    if flagged := sum(row.flagged_blocks for row in rows):
        message = f"{flagged:,} block(s) did not converge or were not finite; they are flagged, and counted"
        warnings.warn(message, InputWarning, stacklevel=2)


def note_unfinished(rows: list[SweepRow], cure: str) -> None:
    if unfinished := sum("unfinished" in row.stop for row in rows):
        warnings.warn(
            f"{unfinished} of {len(rows)} points are unfinished; {cure}", InputWarning, stacklevel=2
        )
