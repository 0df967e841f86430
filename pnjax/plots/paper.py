"""The paper's six figures."""

from collections.abc import Sequence
from typing import Literal

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.markers import CARETDOWNBASE

from pnjax.plots.style import Style, new_figure, series_style
from pnjax.studies.paper import design as paper
from pnjax.studies.paper.curves import Point

Handles = list[Artist | Container]
Corner = Literal["upper right", "upper center", "lower left"]

SNR_LABEL, MSE_LABEL = "$E_s/N_0$ (dB)", "Phase MSE (rad²)"
REFERENCE_STYLE: Style = {"color": "black", "linestyle": "--", "linewidth": 1.1, "zorder": 4}
# A method looks the same in every figure. AR(5) would hide behind AR(6), so it is only in the data.
STYLES: dict[str, Style] = {
    paper.OUR_MAP: {"label": "MAP", **series_style(0), "zorder": 3},
    paper.PAPER_MAP: {"label": "MAP, the paper's start", **series_style(0), "marker": "x", "linestyle": ":"},
    paper.EKS_6: {"label": "EKS, AR(6)", **series_style(1)},
    paper.EKS_1: {"label": "EKS, AR(1)", **series_style(2)},
    paper.WHITE_EKS: {"label": "EKS, white", **series_style(3)},
    paper.DCT_FIT: {"label": "DCT", **series_style(4)},
    paper.LOOP: {"label": "Second-order loop", **series_style(5)},
    paper.SUM_PRODUCT: {"label": "Sum-product", "marker": "*", "color": "0.4"},
}
LIMIT_STYLE: Style = {"linestyle": "none", "marker": CARETDOWNBASE}
BAR_STYLE: Style = {"elinewidth": 0.7, "capsize": 1.5}
CURVE_STYLE: Style = {"markersize": 5, "fillstyle": "none", "linewidth": 1.1, **BAR_STYLE}


def _column(points: Sequence[Point], name: str) -> list[float]:
    return [getattr(point, name) for point in points]


def _draw_curves(axes: Axes, points: Sequence[Point], name: str) -> Handles:
    handles: Handles = []
    for method, style in STYLES.items():
        if any(point.estimator == method for point in points):
            own = [point for point in points if point.estimator == method and getattr(point, name)]
            below = [getattr(point, name) - getattr(point, f"{name}_low") for point in own]
            above = [getattr(point, f"{name}_high") - getattr(point, name) for point in own]
            place = _column(own, "snr_db"), _column(own, name)
            handles.append(axes.errorbar(*place, [below, above], **CURVE_STYLE | style))
    return handles


def _reference(axes: Axes, points: Sequence[Point], name: str, label: str) -> Handles:
    by_snr = {point.snr_db: getattr(point, name) for point in points}
    return [*axes.plot(list(by_snr), list(by_snr.values()), label=label, **REFERENCE_STYLE)]


def _finish(axes: Axes, handles: Handles, title: str, corner: Corner) -> None:
    axes.set_title(title, fontsize="medium")
    axes.legend(handles=handles, loc=corner, fontsize="small", labelspacing=0.3)


def plot_paper_mse(points: Sequence[Point], density: int) -> Figure:
    figure, axes = new_figure()
    axes.set(yscale="log", xlabel=SNR_LABEL, ylabel=MSE_LABEL)
    handles = _draw_curves(axes, points, "mse") + _reference(axes, points, "bcrb", "BCRB")
    _finish(axes, handles, f"{density} % pilots, one estimation", "upper right")
    return figure


def plot_paper_positions(points: Sequence[Point]) -> Figure:
    figure, axes = new_figure()
    axes.set(xlabel="Position in the block", ylabel=MSE_LABEL, xmargin=0.01)
    axes.ticklabel_format(axis="y", scilimits=(0, 0), useMathText=True)
    positions, colour = _column(points, "position"), series_style(0)["color"]
    limits = _column(points, "mse_low"), _column(points, "mse_high")
    pilots = [point for point in points if point.is_pilot]
    at_pilots = _column(pilots, "position"), _column(pilots, "mse")
    dots = {"linestyle": "none", "color": colour, "marker": "o"}
    handles: Handles = [
        *axes.plot(positions, _column(points, "mse"), label="MAP", markersize=2.5, **dots),
        *axes.plot(*at_pilots, label="at a pilot", fillstyle="none", **dots),
        axes.fill_between(positions, *limits, color=colour, alpha=0.2, linewidth=0, label="95 % interval"),
        *axes.plot(positions, _column(points, "bcrb"), label="BCRB", **REFERENCE_STYLE),
    ]
    case = paper.BY_POSITION
    _finish(axes, handles, f"{case.density} % pilots, {case.snr_db:g} dB", "upper center")
    return figure


def plot_paper_ser(points: Sequence[Point], density: int) -> Figure:
    figure, axes = new_figure()
    axes.set(yscale="log", xlabel=SNR_LABEL, ylabel="Symbol error rate")
    handles = _draw_curves(axes, points, "ser")
    if limits := [point for point in points if not point.ser]:
        for point in limits:
            axes.plot(point.snr_db, point.ser_high, color=STYLES[point.estimator]["color"], **LIMIT_STYLE)
        handles += axes.plot([], [], color="black", label="no errors: upper limit", **LIMIT_STYLE)
    handles += _reference(axes, points, "ser_known_phase", "Known phase")
    # The closed form falls far below anything that was measured.
    axes.set_ylim(min(point.ser or point.ser_high for point in points) / 4, 1)
    _finish(axes, handles, f"{paper.QAM_ORDER}-QAM, {density} % pilots, {paper.ROUNDS} rounds", "lower left")
    return figure
