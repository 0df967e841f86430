"""What the sweep commands show: progress on stderr, tables on stdout."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from pnjax.errors import note
from pnjax.sweep.progress import printable
from pnjax.sweep.statistics.summary import SweepSummary, scenario_names, summarize_sweep
from pnjax.sweep.statistics.targets import Aim, Targets
from pnjax.sweep.store.rows import SweepRow

UNWRAPPED_WIDTH = 10_000
MISSING = "-"
# By the rows' headline: each heading, with its column and its format.
_COLUMNS: dict[str, dict[str, tuple[str, ...]]] = {
    "mse": {"MSE": ("mse",), "BCRB": ("bcrb",)},
    "ser": {"errors": ("symbol_errors", ","), "SER": ("ser",), "95 % interval": ("ser", "interval")}
    | {"BER": ("ber",), "FER": ("fer",), "MSE": ("mse",)}
    | {"BCRB, pilots only": ("bcrb",), "BCRB, all known": ("bcrb_data_aided",)},
    "fer": {"lost": ("frame_errors", ","), "FER": ("fer",), "95 % interval": ("fer", "interval")}
    | {"coded BER": ("coded_ber",), "passes": ("mean_passes", ".2f"), "raw SER": ("ser",), "MSE": ("mse",)},
}


def _figure(value: float | str | None, form: str = ".2e") -> str:
    return MISSING if value is None else format(value, form)


def table_of(columns: dict[str, list[str]], left: Sequence[str]) -> Table:
    """Columns with nothing in them are left out."""
    filled = {name: cells for name, cells in columns.items() if set(cells) - {MISSING, ""}}
    headers = [Column(name, justify="left" if name in left else "right", no_wrap=True) for name in filled]
    table = Table(*headers, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for cells in zip(*filled.values(), strict=True):
        table.add_row(*(Text(printable(cell)) for cell in cells))
    return table


def _rows_table(rows: list[SweepRow], ebn0: bool, ngmi: bool) -> Table:
    def cells(name: str, form: str = ".2e") -> list[str]:
        if form == "interval":
            pairs = zip(cells(f"{name}_low"), cells(f"{name}_high"), strict=True)
            return [MISSING if low == MISSING else f"{low} .. {high}" for low, high in pairs]
        return [_figure(getattr(row, name, None), form) for row in rows]

    extra = (name for row in rows for name, value in row.extra.items() if not isinstance(value, str))
    columns = {
        "estimator": cells("estimator", ""),
        "Eb/N0 dB": cells("ebn0_db", "g") if ebn0 else [],
        "SNR dB": cells("snr_db", "g"),
        "blocks": cells("blocks", ","),
        **{heading: cells(*column) for heading, column in _COLUMNS[rows[0].headline].items()},
        "GMI": cells("gmi", ".3f"),
        "GMI interval": [
            f"{row.gmi_low:.3f} .. {row.gmi_high:.3f}"
            if row.gmi_scaling == "best"
            else "LLRs unscaled" * bool(row.gmi_scaling)
            for row in rows
        ],
        "NGMI": cells("ngmi", ".4f") if ngmi else [],
        **{name: cells(name, ".3g") for name in extra},
        "flagged": [f"{row.flagged_blocks:,}" if row.flagged_blocks else "" for row in rows],
        "method": cells("method", "") if any(row.verdict for row in rows) else [],
        "verdict": cells("verdict", ""),
        "stop": cells("stop", ""),
    }
    return table_of(columns, left=("estimator", "method", "verdict", "stop"))


def _summary_table(summaries: list[SweepSummary], aim: Aim) -> Table:
    def interval(found: SweepSummary, name: str) -> str:
        limits = (getattr(found, f"{name}_{side}_db") for side in ("low", "high"))
        text = " .. ".join("?" if limit is None else f"{limit:z.2f}" for limit in limits)
        return MISSING if getattr(found, f"{name}_db") is None else text

    heading = f"for {aim}"
    columns = {
        heading: [found.estimator for found in summaries],
        "SNR dB": [_figure(found.snr_db, ".2f") for found in summaries],
        "95 % interval": [interval(found, "snr") for found in summaries],
        "Eb/N0 dB": [_figure(found.ebn0_db, ".2f") for found in summaries],
        "penalty dB": [_figure(found.penalty_db, ".2f") for found in summaries],
        "its interval": [interval(found, "penalty") for found in summaries],
        "note": [found.note for found in summaries],
    }
    return table_of(columns, left=(heading, "note"))


def print_results(rows: list[SweepRow], targets: Targets, *, ebn0: bool = False, heading: str = "") -> None:
    # Wide enough that no figure is ever cut short, whatever the terminal.
    console = Console(width=UNWRAPPED_WIDTH, highlight=False)
    shared, names = scenario_names(rows)
    for scenario, name in names.items():
        own = [row for row in rows if row.scenario == scenario]
        console.print(Text(printable("; ".join(filter(None, [heading, name, shared]))), style="bold"))
        run = [row for row in own if row.stop != "skipped"]
        console.print(_rows_table(run or own, ebn0, bool(targets.target_ngmi)))
        if run and len(run) < len(own):
            console.print(f"{len(own) - len(run)} point(s) at higher SNRs were skipped, as past the target.")
        console.print()
        if any(row.ser is not None for row in own):
            console.print(_summary_table(summarize_sweep(own, *targets), targets.aim(own[0].headline)), "")
    if ebn0:
        console.print("Eb/N0 charges the energy of the pilots to the information bits.")
    if flagged := sum(row.flagged_blocks or 0 for row in rows):
        note(f"{flagged:,} block(s) did not converge or were not finite; they are flagged, and counted")


def note_unfinished(rows: list[SweepRow], cure: str) -> None:
    if unfinished := sum("unfinished" in row.stop for row in rows):
        note(f"{unfinished} of {len(rows)} points are unfinished; {cure}")
