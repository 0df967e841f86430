"""Error rates and MSE against SNR, with their 95 % intervals."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure

from pnjax.plots.style import PANEL_INCHES, Style, new_figure, plain, save_figure, series_style
from pnjax.sweep.statistics.summary import KNOWN_PHASE, curves_of, scenario_names
from pnjax.sweep.store.ledger import COUNT
from pnjax.sweep.store.record import content_id
from pnjax.sweep.store.rows import SweepRow, is_only_a_limit

Sweeps = Sequence[SweepRow] | Mapping[str, Sequence[SweepRow]]
QUANTITIES = {
    "fer": "Frame error rate",
    "coded_ber": "Bit error rate after decoding",
    "ser": "Symbol error rate",
    "ber": "Bit error rate",
    "mse": "Phase MSE (rad²)",
}
LONGEST_LABEL = 60
MOST_ENTRIES_INSIDE = 7
INCHES_PER_ENTRY = 0.18
BOUND_STYLES = {"bcrb": ("BCRB, pilots known", "--"), "bcrb_data_aided": ("BCRB, all symbols known", ":")}
CURVE_STYLE: Style = {"markersize": 4, "linewidth": 1.2, "elinewidth": 0.8, "capsize": 2}
WEIGHTED_STYLE: Style = {"linestyle": "none", "markersize": 5, "markerfacecolor": "white", "zorder": 3}
LIMIT_STYLE: Style = {"linestyle": "none", "marker": "v", "fillstyle": "none"}
_OF_THE_PILOTS = ("pilots", "block_length")
_OF_THE_PHASE = (
    *("oscillator", "symbol_rate", "carrier", "both_ends", "adjustments"),
    *("assumed_oscillator", "snr_error_db", "rounds"),
)


def _label(*parts: str) -> str:
    text = ", ".join(filter(None, parts))
    half = LONGEST_LABEL // 2
    return plain(text if len(text) <= LONGEST_LABEL else f"{text[:half]}…{text[-half:]}")


def _references(rows: Sequence[SweepRow], ebn0: bool) -> list[tuple[str, list[SweepRow]]]:
    """One curve of a known phase for all the scenarios that differ only in the phase and its estimation."""
    blank: dict[str, Any] = dict.fromkeys(_OF_THE_PHASE + _OF_THE_PILOTS * (not ebn0))
    alike = []
    for row in rows:
        shift = round((row.ebn0_db or 0) - row.snr_db, 6) if ebn0 else None
        channel = content_id({"channel": [row._channel, row.modulation, row.code, shift]})
        alike.append(replace(row, scenario=channel, extra={**row.extra, "tx_oscillator": ""}, **blank))
    names = scenario_names(alike)[1]
    return [(_label(curve[0].estimator, names[curve[0].scenario]), curve) for curve in curves_of(alike)]


class _Chart:
    """The curves of one or more sweeps, named by whatever tells them apart."""

    def __init__(self, axes: Axes, sweeps: Sweeps, ebn0: bool) -> None:
        by_name = dict(sweeps) if isinstance(sweeps, Mapping) else {"": sweeps}
        self.rows = [row for rows in by_name.values() for row in rows]
        shared, names = scenario_names(self.rows)
        labelled = [
            (_label(name if len(by_name) > 1 else "", curve[0].estimator, names[curve[0].scenario]), curve)
            for name, rows in by_name.items()
            for curve in curves_of(row for row in rows if row.algorithm != KNOWN_PHASE)
        ]
        labelled += _references([row for row in self.rows if row.algorithm == KNOWN_PHASE], ebn0)
        # Curves that are on these axes already keep their colours and their place in the legend.
        self.curves = list(enumerate(labelled, len(axes.containers)))
        self.style = functools.partial(series_style, count=len(axes.containers) + len(labelled))
        self.legend: list[Artist | Container] = [*axes.get_legend_handles_labels()[0]]
        self.axes, self._abscissa = axes, "ebn0_db" if ebn0 else "snr_db"
        is_ours = all(curve[0].modulation for _, curve in labelled)  # a trial has its own idea of SNR
        snr_label = "$E_s/N_0$ (dB)" if is_ours else "SNR (dB)"
        axes.set(yscale="log", xlabel="$E_b/N_0$ (dB)" if ebn0 else snr_label)
        axes.set_title(axes.get_title() or plain(shared), fontsize="small", wrap=True)

    def positive(self, rows: Sequence[SweepRow], column: str) -> list[SweepRow]:
        """The rows that a log axis can show."""
        return [row for row in rows if getattr(row, column) and getattr(row, self._abscissa) is not None]

    def points(self, rows: Sequence[SweepRow], column: str) -> tuple[list[float], list[float]]:
        return [getattr(row, self._abscissa) for row in rows], [getattr(row, column) for row in rows]

    def add_curves(self, column: str) -> None:
        """A receiver that is told the phase has no MSE and no curve. No errors is drawn as an upper limit."""
        keys: dict[str, Style] = {}
        for index, (label, curve) in self.curves:
            style, measured = self.style(index), self.positive(curve, f"{column}_high")
            rows = [row for row in self.positive(measured, column) if not is_only_a_limit(row)]
            if measured:
                below = [getattr(row, column) - getattr(row, f"{column}_low") for row in rows]
                above = [getattr(row, f"{column}_high") - getattr(row, column) for row in rows]
                bars = *self.points(rows, column), [below, above]
                self.legend.append(self.axes.errorbar(*bars, label=label, **CURVE_STYLE | style))
            if weighted := [row for row in rows if row.method != COUNT]:
                self.axes.plot(*self.points(weighted, column), **WEIGHTED_STYLE | style)
                keys[f"open: by {weighted[0].method}"] = WEIGHTED_STYLE | {"marker": "o"}
            if limits := [row for row in measured if row not in rows]:
                # Limits from equal budgets coincide, so each curve's arrow has its own size.
                size, place = 6 + 2 * (index % 5), self.points(limits, f"{column}_high")
                self.axes.plot(*place, color=style["color"], markersize=size, **LIMIT_STYLE)
                for row in limits:
                    cause = row.verdict if is_only_a_limit(row) else "no errors"
                    keys[f"{cause}: upper limit"] = LIMIT_STYLE | {"markersize": 7}
        for label, style in keys.items():
            self.add_key(label, style | {"color": "0.3"})

    def add_key(self, label: str, style: Style) -> None:
        if label not in [entry.get_label() for entry in self.legend]:
            self.legend += self.axes.plot([], [], label=label, **style)

    def add_bounds(self) -> None:
        scenarios: dict[str, dict[float, SweepRow]] = {}
        for row in self.rows:
            scenarios.setdefault(row.scenario, {})[row.snr_db] = row
        colours = {curve[0].scenario: self.style(index)["color"] for index, (_, curve) in self.curves[::-1]}
        for column, (label, dashes) in BOUND_STYLES.items():
            style: Style = {"linestyle": dashes, "linewidth": 1}
            for scenario, by_snr in scenarios.items():
                rows = self.positive([by_snr[snr_db] for snr_db in sorted(by_snr)], column)
                if rows and (column == "bcrb" or rows[0].bcrb != rows[0].bcrb_data_aided):
                    colour = colours.get(scenario, "0.2") if len(scenarios) > 1 else "0.2"
                    marker = "_" if len(rows) == 1 else ""
                    self.axes.plot(*self.points(rows, column), color=colour, marker=marker, **style)
                    self.add_key(label, {"color": "0.2", **style})


def draw_curves(axes: Axes, sweeps: Sweeps, quantity: str, ebn0: bool) -> list[Artist | Container]:
    """Draws one of `QUANTITIES`, and returns the entries for a legend."""
    chart = _Chart(axes, sweeps, ebn0)
    axes.set_ylabel(QUANTITIES[quantity])
    chart.add_curves(quantity)
    if quantity == "mse":
        chart.add_bounds()
    return chart.legend


def curves_figure(sweeps: Sweeps, quantity: str, *, ebn0: bool = False) -> Figure:
    figure, axes = new_figure()
    legend = draw_curves(axes, sweeps, quantity, ebn0)
    if len(legend) > MOST_ENTRIES_INSIDE:
        figure.set_figheight(PANEL_INCHES[1] + INCHES_PER_ENTRY * len(legend))
        figure.legend(handles=legend, loc="outside lower center", fontsize="small")
    elif legend:
        axes.legend(handles=legend, loc="best", fontsize="small")
    return figure


def save_curves(sweeps: Sweeps, folder: Path, *, ebn0: bool = False) -> list[Path]:
    """Write `fer`, `ser` and `mse` as PNG and PDF, leaving out a figure that has nothing to show."""
    figures = {name: curves_figure(sweeps, name, ebn0=ebn0) for name in ("fer", "ser", "mse")}
    shown = {name: figure for name, figure in figures.items() if figure.axes[0].has_data()}
    return [path for name, figure in shown.items() for path in save_figure(figure, folder / name)]
