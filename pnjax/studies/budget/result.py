"""What a budget finds, and its files."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from pnjax.errors import InputError
from pnjax.model.oscillators import Oscillator
from pnjax.model.spectra import Measured
from pnjax.settings import with_prefix
from pnjax.sweep.store.files import replace_file
from pnjax.sweep.store.tables import csv_text

POINTS = "points"
_TABLES = "budget.csv", "harm.csv", "spurs.csv", "vary.csv"


@dataclass(frozen=True, kw_only=True)
class Budget:
    """One oscillator with one receiver: a row of `budget.csv`. A figure that does not exist is None.

    Attributes:
        oscillator, estimator: their labels.
        link: what else sets the row apart from the others.
        verdict: "fits", "over", "floor" where no SNR reaches the target, or "impossible" where no oscillator
            would keep the budget.
        penalty_db, penalty_low_db, penalty_high_db: the loss against a known phase, with its 95 % limits.
        charged_penalty_db: with the pilots' energy charged too.
        margin_db, margin_low_db, margin_high_db: by how much the whole spectrum may rise, with its limits.
        margin_check_db, margin_check_low_db, margin_check_high_db: the loss at that margin, on other blocks.
        mask_check_db, mask_check_low_db, mask_check_high_db: the loss of the mask, on those blocks.
        varied, best, best_penalty_db: the name of a varied parameter, its best value, and the loss there.
        fits_from, fits_to: the values around the best that keep the budget, within those tried.
        note: why a figure is missing, and any caveat.
        target, max_loss_db: what was asked.
        reference_snr_db: the SNR at which a known phase meets the target.
        symbol_rate, carrier: in Hz. The offsets are for these.
        settings: what all the rows share.
        seed: that of the search. The checks take those after it.
        mask_file: the mask's name in the folder.
        symbols: how many were simulated for this row, or found in the folder.
        spectrum: the oscillator of one end.
        mask: a `Measured` for one end that loses just the budget. Masks of other shapes cost the same.
        spurs: at each of its offsets, in dBc: a spur that takes the share of the noise around that offset.
        band_edges, harm: offsets in Hz, and the share of the oscillator's harm between each two.
        curve: for each value of the varied parameter, that, the loss and its limits, and the charged loss.
    """

    oscillator: str
    estimator: str
    link: str = ""
    verdict: str
    penalty_db: float | None = None
    penalty_low_db: float | None = None
    penalty_high_db: float | None = None
    charged_penalty_db: float | None = None
    margin_db: float | None = None
    margin_low_db: float | None = None
    margin_high_db: float | None = None
    margin_check_db: float | None = None
    margin_check_low_db: float | None = None
    margin_check_high_db: float | None = None
    mask_check_db: float | None = None
    mask_check_low_db: float | None = None
    mask_check_high_db: float | None = None
    varied: str = ""
    best: float | None = None
    best_penalty_db: float | None = None
    fits_from: float | None = None
    fits_to: float | None = None
    note: str = ""
    target: str
    max_loss_db: float
    reference_snr_db: float | None = None
    symbol_rate: float
    carrier: float | None = None
    settings: str = ""
    seed: int
    mask_file: str = ""
    symbols: int = 0
    spectrum: Oscillator = field(repr=False)
    mask: Measured | None = None
    spurs: np.ndarray | None = field(default=None, compare=False)
    band_edges: np.ndarray | None = field(default=None, compare=False)
    harm: np.ndarray | None = field(default=None, compare=False)
    curve: np.ndarray | None = field(default=None, compare=False)


def check_folder(folder: Path) -> None:
    """Its tables are written anew by each run, so it must not hold another program's."""
    found = [*folder.glob("mask*.csv"), *(folder / name for name in _TABLES if (folder / name).exists())]
    if found and not (folder / POINTS).is_dir():
        raise InputError(
            f"{folder} has a {found[0].name} that no budget wrote; use another folder, or move it"
        )


def _mask_text(row: Budget) -> str:
    """A second column of levels would make it ambiguous to read, so the spurs have a file of their own."""
    assert row.mask is not None
    head = [f"Carrier Frequency (Hz),{row.carrier:.12g}"] if row.carrier else []
    lines = [
        f"{offset:.12g},{level:.1f}" for offset, level in zip(row.mask.offsets, row.mask.levels, strict=True)
    ]
    return "\r\n".join([*head, "Offset (Hz),Phase noise (dBc/Hz)", *lines, ""])


def save_budget(rows: Sequence[Budget], folder: Path) -> None:
    def lines(row: Budget, names: str, *columns: Any) -> list[SimpleNamespace]:
        own = {name: getattr(row, name) for name in ("oscillator", "estimator", "link")}
        cells = (
            [None if math.isnan(value) else float(value) for value in line]
            for line in zip(*columns, strict=False)
        )
        return [SimpleNamespace(**own, **dict(zip(names.split(), line, strict=True))) for line in cells]

    arrays = "spectrum", "mask", "spurs", "band_edges", "harm", "curve"
    plain = [
        SimpleNamespace(**{name: own for name, own in vars(row).items() if name not in arrays})
        for row in rows
    ]
    harm, spurs, curves = [], [], []
    for row in rows:
        if row.band_edges is not None:
            harm += lines(row, "from_hz to_hz share", row.band_edges, row.band_edges[1:], row.harm)
        if row.mask is not None:
            spurs += lines(
                row, "offset_hz mask_dbc_hz largest_spur_dbc", row.mask.offsets, row.mask.levels, row.spurs
            )
        if row.curve is not None:
            curves += lines(
                row, "value penalty_db penalty_low_db penalty_high_db charged_penalty_db", *row.curve.T
            )
    texts = {
        name: csv_text(table)
        for name, table in zip(_TABLES, (plain, harm, spurs, curves), strict=True)
        if table
    }
    texts |= {row.mask_file: _mask_text(row) for row in rows if row.mask}
    earlier = [*folder.glob("mask.csv"), *folder.glob("mask-[0-9].csv"), *folder.glob("mask-[0-9][0-9].csv")]
    for path in [*earlier, *(folder / name for name in _TABLES)]:
        if path.name not in texts:  # it would pass for this run's
            path.unlink(missing_ok=True)
    for name, text in texts.items():
        replace_file(folder / name, text)


def shown(value: float | None, form: str = ".2f") -> str:
    return "-" if value is None else format(value, form)


def with_limits(row: Budget, name: str, form: str = ".2f") -> str:
    value, low, high = (shown(getattr(row, f"{name}{side}_db"), form) for side in ("", "_low", "_high"))
    return value if value == "-" else f"{value} ({low} .. {high})"


def fitting_text(row: Budget) -> str:
    if row.best is None:
        return f"No {row.varied} reaches the target."
    best, low, high = (
        with_prefix(float(f"{each or 0:.3g}")).replace(" ", "")
        for each in (row.best, row.fits_from, row.fits_to)
    )
    kept = f"only {low} keeps" if low == high else f"{low} to {high} keep"
    fits = f"{'none keeps' if row.fits_from is None else kept} the budget"
    return f"For {row.varied} the best value is {best}, at {row.best_penalty_db:.2f} dB; {fits}."
