"""What `pnjax paper` writes and shows."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path

import jax
from matplotlib.figure import Figure
from rich import box
from rich.console import Console
from rich.table import Column, Table

import pnjax
from pnjax.plots.paper import plot_paper_mse, plot_paper_positions, plot_paper_ser
from pnjax.plots.style import save_figure
from pnjax.studies.paper import curves, design, tables
from pnjax.studies.paper.claims import claims_of
from pnjax.studies.paper.measure import Measurements
from pnjax.sweep.store.files import replace_file
from pnjax.sweep.store.tables import csv_text

SETTINGS_HEADER = {"format": "pnjax-paper", "version": 1}
NARROWEST_TABLE = 110


def _figures(found: Measurements) -> Iterator[tuple[str, Sequence[object], Figure]]:
    for density in design.SPACING_BY_DENSITY:
        mse = curves.mse_points(found, density)
        yield f"mse_{density}", mse, plot_paper_mse(mse, density)
    positions = curves.position_points(found)
    yield "variance_by_position", positions, plot_paper_positions(positions)
    for density in design.SER_DENSITIES:
        ser = curves.ser_points(found, density)
        yield f"ser_{density}", ser, plot_paper_ser(ser, density)


def _settings(found: Measurements, seed: int) -> dict[str, object]:
    sizes = {field.name: getattr(found.design, field.name) for field in fields(found.design)}
    versions = {"pnjax": pnjax.__version__, "jax": jax.__version__, "device": jax.devices()[0].device_kind}
    return {**SETTINGS_HEADER, "seed": seed, **versions, **sizes, "estimators": list(found.design.estimators)}


def write_report(found: Measurements, seed: int, out: Path) -> list[tables.ClaimRow]:
    claims = claims_of(found)
    rows = tables.claim_rows(claims)
    texts = {
        "claims.md": tables.claims_markdown(rows),
        "claims.csv": csv_text(rows),
        "claim_points.csv": csv_text(tables.claim_points(claims)),
        "newton_iterations.csv": csv_text(tables.newton_rows(found)),
        "paper.json": json.dumps(_settings(found, seed), indent=1) + "\n",
    }
    for name, text in texts.items():
        replace_file(out / name, text)
    for name, points, figure in _figures(found):
        replace_file(out / f"{name}.csv", csv_text(points))
        save_figure(figure, out / name)
    return rows


def print_claims(rows: Sequence[tables.ClaimRow]) -> None:
    short = (Column(name, no_wrap=True) for name in ("required", "measured", "verdict"))
    table = Table("", "claim", "quantity", *short, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(str(row.number), row.claim, row.quantity, row.required, row.measured, row.verdict)
    console = Console(width=max(Console().width, NARROWEST_TABLE), markup=False, highlight=False)
    console.print(table, "")
    counts = Counter(row.verdict for row in rows)
    console.print("; ".join(f"{verdict}: {count}" for verdict, count in counts.most_common()))
