"""The public plots. Importing this module does not load matplotlib."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from pnjax.errors import InputError, unknown_name
from pnjax.sweep.store.rows import SweepRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pnjax.plots.curves import Sweeps


def plot_sweep(
    rows: Sweeps, ax: Axes | None = None, *, quantity: str | None = None, ebn0: bool = False
) -> Axes:
    """Draw a sweep's curves and 95 % intervals on `ax`, or on a new pyplot figure, and return the axes.

    `rows` come from `run_sweep` or `load_sweep`; a mapping of names to rows overlays several sweeps.
    `quantity` is "fer", "coded_ber", "ser", "ber" or "mse", by default the rows' headline. The
    abscissa is Es/N0 in dB, or Eb/N0 with `ebn0`. A point with no errors is drawn as an upper limit, and
    one that was estimated by splitting has an open marker.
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
        raise InputError(
            "there are no sweep rows to plot; give the list that run_sweep or load_sweep returns"
        )
    held = [name for name in QUANTITIES if any(getattr(row, name) is not None for row in every)]
    headlines = [name for name in held if any(row.headline == name for row in every)]
    quantity = quantity or [*headlines, *held, "ser"][0]
    if quantity not in held:
        raise unknown_name("quantity for these rows", quantity, held)
    if ax is None:
        from matplotlib import pyplot  # a notebook shows only the figures that pyplot knows

        ax = style_axes(pyplot.subplots(figsize=PANEL_INCHES, layout="constrained")[1])
    elif not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}; give one matplotlib Axes")
    ax.legend(handles=draw_curves(ax, named, quantity, ebn0), fontsize="small")
    return ax
