"""What `pnjax budget` prints."""

from collections.abc import Sequence

import numpy as np
from rich.console import Console
from rich.text import Text

from pnjax.cli.sweep.report import MISSING, UNWRAPPED_WIDTH, table_of
from pnjax.formats.text.numbers import format_hertz
from pnjax.settings import with_prefix
from pnjax.studies.budget.result import Budget, fitting_text, shown, with_limits
from pnjax.sweep.progress import printable

_OF_A_MASK = (
    "Each mask is for one end of the link, and shares the loss evenly among the offsets that matter. "
    "Masks of other shapes cost the same.\n"
    "A spur at its limit takes the whole share of the noise around its offset."
)


def _worst_band(row: Budget) -> str:
    if row.harm is None or row.band_edges is None:
        return MISSING
    low, high = map(format_hertz, row.band_edges[(worst := row.harm.argmax()) : worst + 2])
    return f"{low} to {high}, {row.harm[worst]:.0%}"


def print_budget(rows: Sequence[Budget]) -> None:
    console, first = Console(width=UNWRAPPED_WIDTH, highlight=False), rows[0]
    numbers = [str(number + 1) for number in range(len(rows))]
    overheads = {
        round(row.charged_penalty_db - row.penalty_db, 6)
        for row in rows
        if row.charged_penalty_db and row.penalty_db is not None
    }
    columns = {
        "row": numbers,
        **{
            name: [getattr(row, name) for row in rows]
            for name in ("oscillator", "estimator", "link", "verdict")
        },
        "loss dB": [with_limits(row, "penalty") for row in rows],
        "with pilots": [shown(row.charged_penalty_db) for row in rows] if len(overheads) > 1 else [],
        "margin dB": [with_limits(row, "margin", "+.1f") for row in rows],
        "most harm": [_worst_band(row) for row in rows],
        "loss at the margin": [with_limits(row, "margin_check") for row in rows],
        "loss of the mask": [with_limits(row, "mask_check") for row in rows],
    }
    console.print(
        Text(printable(f"{first.max_loss_db:g} dB at {first.target}; {first.settings}"), style="bold")
    )
    console.print(table_of(columns, left=("oscillator", "estimator", "link", "verdict")))
    console.print("Limits are at 95 %. The last two losses are from blocks that the search did not use.")
    for number, row in zip(numbers, rows, strict=True):
        if row.note:
            console.print(Text(printable(f"Row {number}: {row.note}.")))
    for number, row in zip(numbers, rows, strict=True):
        if row.mask is not None and row.spurs is not None:
            mask = {"dBc/Hz": row.mask.levels, "largest spur, dBc": row.spurs}
            cells = {name: [shown(level, ".1f") for level in levels] for name, levels in mask.items()}
            console.print(
                "", table_of({f"mask of row {number}": [*map(format_hertz, row.mask.offsets)]} | cells, ())
            )
        if row.curve is not None:
            values, *losses = row.curve.T
            cells = {"loss dB": [shown(each) if each >= 0 else "floor" for each in losses[0]]}
            cells["95 % interval"] = [
                f"{a:.2f} .. {b:.2f}" if a >= 0 else "" for a, b in zip(*losses[1:3], strict=True)
            ]
            if (
                np.ptp(np.nan_to_num(losses[3] - losses[0], nan=np.nanmax([0, *(losses[3] - losses[0])])))
                > 1e-6
            ):
                cells["with pilots"] = [shown(each) if each >= 0 else "" for each in losses[3]]
            console.print(
                "",
                table_of(
                    {f"{row.varied} of row {number}": [with_prefix(v).replace(" ", "") for v in values]}
                    | cells,
                    (),
                ),
            )
            console.print(Text(printable(fitting_text(row))))
    if any(row.mask for row in rows):
        console.print(f"\n{_OF_A_MASK}")
