"""The public plots. Importing this module does not load matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from pnjax.errors import InputError, unknown_name
from pnjax.studies.budget.result import Budget
from pnjax.sweep.store.rows import SweepRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from pnjax.plots.curves import Sweeps


def plot_sweep(
    rows: Sweeps, ax: Axes | None = None, *, quantity: str | None = None, ebn0: bool = False
) -> Axes:
    """Draw a sweep's curves with their 95 % intervals.

    A point with no errors is drawn as an upper limit, and one from splitting has an open marker.

    Args:
        rows: from `run_sweep` or `load_sweep`. A mapping of names to rows overlays several sweeps.
        ax: matplotlib axes. The default is a new pyplot figure.
        quantity: "fer", "coded_ber", "ser", "ber" or "mse". The default is the rows' headline.
        ebn0: put Eb/N0 on the abscissa in place of Es/N0.

    Returns:
        The axes.

    Raises:
        InputError: if there are no rows, or none has that quantity.
    """
    from matplotlib.axes import Axes

    from pnjax.plots.curves import QUANTITIES, draw_curves
    from pnjax.plots.style import PANEL_INCHES, style_axes

    try:
        named = {name: list(own) for name, own in (rows if isinstance(rows, Mapping) else {"": rows}).items()}
    except TypeError:
        named = {}
    every = [row for own in named.values() for row in own]
    if not every or not all(isinstance(row, SweepRow) for row in every):
        raise InputError("there are no sweep rows to plot; give those of run_sweep or load_sweep")
    present = [name for name in QUANTITIES if any(getattr(row, name) is not None for row in every)]
    headlines = [name for name in present if any(row.headline == name for row in every)]
    quantity = quantity or [*headlines, *present, "ser"][0]
    if quantity not in present:
        raise unknown_name("quantity for these rows", quantity, present)
    if ax is None:
        from matplotlib import pyplot  # a notebook shows only the figures that pyplot knows

        ax = style_axes(pyplot.subplots(figsize=PANEL_INCHES, layout="constrained")[1])
    elif not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}; give one matplotlib Axes")
    ax.legend(handles=draw_curves(ax, named, quantity, ebn0), fontsize="small")
    return ax


def plot_budget(rows: Sequence[Budget]) -> Figure:
    """Draw a budget on one page, as `pnjax budget` does.

    Args:
        rows: from `run_budget`.

    Returns:
        A matplotlib figure, to be saved with its `savefig`.

    Raises:
        InputError: if there are no such rows.
    """
    from pnjax.plots.budget import budget_figure

    if not (isinstance(rows, Sequence) and rows and all(isinstance(row, Budget) for row in rows)):
        raise InputError("there is no budget to plot; give the list that run_budget returns")
    return budget_figure(rows)
