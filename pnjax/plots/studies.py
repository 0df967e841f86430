"""The figures of the AR-order and pilot studies."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pnjax.plots.style import new_figure, series_style
from pnjax.studies.ar_order.study import AROrderRow, AROrderStudy
from pnjax.studies.pilots.study import PilotRow, PilotStudy

_MOST_SNRS = 3
_METHODS = {"levinson": "Levinson", "trained": "Trained"}
_SIMULATED_LABELS = {"mse": "Simulated phase MSE (rad²)", "ser": "Simulated SER"}
_LINEAR_BELOW_LOSS = 0.01
_LOG_ABOVE_RANGE = 10


def _shown_snrs(rows: Sequence[AROrderRow | PilotRow]) -> list[float]:
    """All of a few, or else the lowest, the middle and the highest."""
    snrs = sorted({row.snr_db for row in rows})
    return [snrs[index] for index in np.linspace(0, len(snrs) - 1, min(len(snrs), _MOST_SNRS), dtype=int)]


def _against_order(axes: Axes, rows: Sequence[AROrderRow], name: str) -> None:
    for index, (method, label) in enumerate(_METHODS.items()):
        own = [row for row in rows if row.method == method]
        orders, values = np.array([(row.order, getattr(row, name)) for row in own]).T
        axes.plot(orders, values, label=label, fillstyle="none", **series_style(index))
        if name in _SIMULATED_LABELS:
            low, high = ([getattr(row, f"{name}_{end}") for row in own] for end in ("low", "high"))
            axes.vlines(orders, low, high, color=series_style(index)["color"], linewidth=0.8)
    reference = next(row for row in rows if row.method == "map")
    axes.axhline(getattr(reference, name), label="MAP", color="black", linestyle="--", linewidth=1.1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("AR order")


def _loss_panel(axes: Axes, rows: Sequence[AROrderRow], max_loss: float) -> None:
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW_LOSS, linscale=0.5, subs=range(2, 10))
    _against_order(axes, rows, "loss")
    axes.axhline(max_loss, label="Allowed loss", color="0.4", linestyle=":")
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_ylim(-_LINEAR_BELOW_LOSS / 5, 2 * max(max_loss, _LINEAR_BELOW_LOSS, *(row.loss for row in rows)))
    axes.set_ylabel("Linearised MSE above the BCRB")
    axes.legend(fontsize="small")


def ar_order_figure(study: AROrderStudy) -> Figure:
    """A row of panels for each SNR shown."""
    snrs = _shown_snrs(study.rows)
    labels = _SIMULATED_LABELS | {"ns_per_symbol": "Cost (ns a symbol)"}
    names = [name for name in labels if all(getattr(row, name) is not None for row in study.rows)]
    size = 1 + 3.6 * (1 + len(names)), 3.6 * len(snrs)
    figure, grid = new_figure(len(snrs), 1 + len(names), size, squeeze=False)
    for snr, panels in zip(snrs, grid, strict=True):
        rows = [row for row in study.rows if row.snr_db == snr]
        _loss_panel(panels[0], rows, study.max_loss)
        panels[0].set_title(f"{snr:g} dB, pilots alone", fontsize="medium")
        for name, axes in zip(names, panels[1:], strict=True):
            _against_order(axes, rows, name)
            axes.set_ylabel(labels[name])
            values = [getattr(row, name) for row in rows]
            if name not in _SIMULATED_LABELS:
                axes.set_ylim(0, 1.1 * max(values))
                continue
            axes.set_title(f"{snr:g} dB, last round, 95 % intervals", fontsize="medium")
            if 0 < _LOG_ABOVE_RANGE * min(values) < max(values):
                axes.set_yscale("log")
    return figure


def pilots_figure(study: PilotStudy) -> Figure:
    """The BCRB along the block for both layouts, in a panel for each SNR shown."""
    snrs = _shown_snrs(study.rows)
    figure, grid = new_figure(len(snrs), 1, (7.0, 0.6 + 3.2 * len(snrs)), squeeze=False)
    for snr, (axes,) in zip(snrs, grid, strict=True):
        pairs = [pair for pair in zip(study.rows, study.bounds, strict=True) if pair[0].snr_db == snr]
        for index, (row, bound) in enumerate(pairs):
            label = f"{row.layout.capitalize()}: mean {row.bcrb:.3g}"
            axes.plot(bound, markevery=list(row.positions), label=label, **series_style(index))
        axes.set(xlabel="Position in the block", ylabel="BCRB (rad²)", xmargin=0.01)
        axes.set_ylim(0, 1.25 * max(bound.max() for _, bound in pairs))
        axes.set_title(f"{snr:g} dB; the marks are pilots", fontsize="medium")
        axes.legend(loc="upper center", ncols=2, fontsize="small")
    return figure
