"""SER and MSE against SNR, with their 95 % intervals."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pnjax.plots.style import PANEL_INCHES, new_figure, plain, save_figure, series_style
from pnjax.sweep.statistics.summary import curves_of, scenario_names
from pnjax.sweep.store.rows import SweepRow

Sweeps = Sequence[SweepRow] | Mapping[str, Sequence[SweepRow]]

LONGEST_LABEL = 60
MOST_ENTRIES_INSIDE = 7
INCHES_PER_ENTRY = 0.18
BOUND_STYLES = {"bcrb": ("BCRB, pilots known", "--"), "bcrb_data_aided": ("BCRB, all symbols known", ":")}


def _label(*parts: str) -> str:
    text = ", ".join(filter(None, parts))
    half = LONGEST_LABEL // 2
    return plain(text if len(text) <= LONGEST_LABEL else f"{text[:half]}…{text[-half:]}")


class _Chart:
    """The curves of one or more sweeps, named by whatever tells them apart."""

    def __init__(self, sweeps: Sweeps, ebn0: bool, quantity: str) -> None:
        by_name = dict(sweeps) if isinstance(sweeps, Mapping) else {"": sweeps}
        self.shared, self.scenario_names = scenario_names(row for rows in by_name.values() for row in rows)
        self.curves = [
            (
                _label(
                    name if len(by_name) > 1 else "",
                    curve[0].estimator,
                    self.scenario_names[curve[0].scenario],
                ),
                curve,
            )
            for name, rows in by_name.items()
            for curve in curves_of(rows)
        ]
        self._abscissa = "ebn0_db" if ebn0 else "snr_db"
        self.figure, axes = new_figure()
        self.axes: Axes = axes
        axes.set(yscale="log", xlabel="$E_b/N_0$ (dB)" if ebn0 else "$E_s/N_0$ (dB)", ylabel=quantity)
        axes.set_title(plain(self.shared), fontsize="small", wrap=True)
        self.legend: list[Any] = []

    def positive(self, rows: Sequence[SweepRow], column: str) -> list[SweepRow]:
        """The rows that a log axis can show."""
        return [row for row in rows if getattr(row, column) and getattr(row, self._abscissa) is not None]

    def points(self, rows: Sequence[SweepRow], column: str) -> tuple[list[float], list[float]]:
        return [getattr(row, self._abscissa) for row in rows], [getattr(row, column) for row in rows]

    def add_curve(self, index: int, label: str, rows: Sequence[SweepRow], column: str) -> None:
        below = [getattr(row, column) - getattr(row, f"{column}_low") for row in rows]
        above = [getattr(row, f"{column}_high") - getattr(row, column) for row in rows]
        style = {"markersize": 4, "linewidth": 1.2, "elinewidth": 0.8, "capsize": 2, **series_style(index)}
        self.legend.append(
            self.axes.errorbar(*self.points(rows, column), [below, above], label=label, **style)
        )

    def finished(self) -> Figure:
        if len(self.legend) > MOST_ENTRIES_INSIDE:
            self.figure.set_figheight(PANEL_INCHES[1] + INCHES_PER_ENTRY * len(self.legend))
            self.figure.legend(handles=self.legend, loc="outside lower center", fontsize="small")
        elif self.legend:
            self.axes.legend(handles=self.legend, loc="best", fontsize="small")
        return self.figure


def plot_ser(sweeps: Sweeps, *, ebn0: bool = False) -> Figure:
    """SER curves of rows, or of a mapping of names to rows. No errors is drawn as an upper limit."""
    chart = _Chart(sweeps, ebn0, "Symbol error rate")
    has_limits = False
    for index, (label, curve) in enumerate(chart.curves):
        measured = chart.positive(curve, "ser_high")
        if measured:
            chart.add_curve(index, label, chart.positive(measured, "ser"), "ser")
        if limits := [row for row in measured if not row.ser]:
            has_limits = True
            # Limits from equal budgets coincide, so each curve's arrow has its own size.
            _draw_limits(
                chart.axes,
                *chart.points(limits, "ser_high"),
                series_style(index)["color"],
                6 + 2 * (index % 5),
            )
    if has_limits:
        chart.legend += _draw_limits(chart.axes, [], [], "0.3", 7, label="no errors: upper limit")
    return chart.finished()


def _draw_limits(
    axes: Axes, x: list[float], y: list[float], colour: str, size: int, **label: Any
) -> list[Any]:
    return axes.plot(
        x, y, linestyle="none", marker="v", fillstyle="none", color=colour, markersize=size, **label
    )


def plot_mse(sweeps: Sweeps, *, ebn0: bool = False) -> Figure:
    """Phase MSE curves with their bounds. A receiver that is told the phase has no error, and no curve."""
    chart = _Chart(sweeps, ebn0, "Phase MSE (rad²)")
    scenarios: dict[str, dict[float, SweepRow]] = {}
    colours: dict[str, str] = {}
    for index, (label, curve) in enumerate(chart.curves):
        scenarios.setdefault(curve[0].scenario, {}).update((row.snr_db, row) for row in curve)
        colours.setdefault(curve[0].scenario, series_style(index)["color"])
        if measured := chart.positive(curve, "mse"):
            chart.add_curve(index, label, measured, "mse")
    for column, (label, dashes) in BOUND_STYLES.items():
        style: dict[str, Any] = {"linestyle": dashes, "linewidth": 1}
        drawn = False
        for scenario, by_snr in scenarios.items():
            rows = chart.positive([by_snr[snr_db] for snr_db in sorted(by_snr)], column)
            if rows and (column == "bcrb" or rows[0].bcrb != rows[0].bcrb_data_aided):
                colour = colours[scenario] if len(scenarios) > 1 else "0.2"
                chart.axes.plot(
                    *chart.points(rows, column), color=colour, marker="_" * (len(rows) == 1), **style
                )
                drawn = True
        if drawn:
            chart.legend += chart.axes.plot([], [], color="0.2", label=label, **style)
    return chart.finished()


def save_curves(sweeps: Sweeps, folder: Path, *, ebn0: bool = False) -> list[Path]:
    """Write `ser` and `mse` as PNG and PDF, leaving out a figure that has nothing to show."""
    figures = {"ser": plot_ser(sweeps, ebn0=ebn0), "mse": plot_mse(sweeps, ebn0=ebn0)}
    return [
        path
        for name, figure in figures.items()
        if figure.axes[0].has_data()
        for path in save_figure(figure, folder / name)
    ]
