"""The look that all figures share. Nothing here touches pyplot or leaves a matplotlib setting changed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

Style = dict[str, Any]  # keyword arguments of matplotlib

# The Okabe-Ito colours, without the yellow that vanishes on white paper.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
PANEL_INCHES = (6.0, 4.2)
ZERO_WIDTH_SPACE = "\u200b"


def new_figure(
    nrows: int = 1, ncols: int = 1, size: tuple[float, float] | None = None, **subplot_options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, shaped as `pyplot.subplots` returns them. `size` is in inches."""
    figure = Figure(figsize=size or (PANEL_INCHES[0] * ncols, PANEL_INCHES[1] * nrows), layout="constrained")
    axes = figure.subplots(nrows, ncols, **subplot_options)
    for panel in figure.axes:
        style_axes(panel)
    return figure, axes


def style_axes(axes: Axes) -> Axes:
    axes.set_prop_cycle(color=COLOURS)
    axes.set_axisbelow(True)
    axes.grid(which="major", color="0.85", linewidth=0.6)
    axes.grid(which="minor", color="0.94", linewidth=0.4)
    axes.tick_params(which="both", direction="in", top=True, right=True)
    return axes


def series_style(index: int, count: int = 0) -> Style:
    """The `color` and `marker` of one of `count` curves. No two share a colour."""
    is_crowded = max(count, index + 1) > len(COLOURS)
    colour = (
        to_hex(mpl.colormaps["turbo"]((index + 0.5) / max(count, index + 1)))
        if is_crowded
        else COLOURS[index]
    )
    return {"color": colour, "marker": MARKERS[index % len(MARKERS)]}


def plain(text: object) -> str:
    """Text that matplotlib draws as typed: `$` starts no formula, and `_` hides no legend entry."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text)).replace("$", r"\$")
    return ZERO_WIDTH_SPACE + shown if shown.startswith("_") else shown


def save_figure(figure: Figure, path_stem: str | Path, formats: Sequence[str] = ("png", "pdf")) -> list[Path]:
    """Write `path_stem.png`, `path_stem.pdf` and so on, and return the paths."""
    paths = [Path(f"{path_stem}.{suffix}") for suffix in formats]
    # Journals refuse matplotlib's default Type 3 fonts; 42 embeds TrueType.
    with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
            undated = {"CreationDate": None} if path.suffix == ".pdf" else None
            figure.savefig(path, dpi=200, metadata=undated)
            figure.set_layout_engine("none")  # the layout is slow, and the same in every format
    return paths
