"""A budget on one page: spectra over masks, the harm by offset, any varied parameter, and the settings."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pnjax
from pnjax.learning.power_law_fit import level_db
from pnjax.plots.style import plain, series_style, style_axes
from pnjax.studies.budget.result import Budget, fitting_text, with_limits

_WIDTH, _PLOTS_HEIGHT, _LINE_HEIGHT, _LINE_LETTERS = 11.0, 6.4, 0.165, 165


def _draw_spectrum(axes: Axes, row: Budget, colour: str, number: int) -> None:
    ends = (
        (row.symbol_rate * 1e-5, row.symbol_rate / 2) if row.band_edges is None else row.band_edges[[0, -1]]
    )
    offsets = np.geomspace(ends[0], ends[1], 3000)
    axes.semilogx(
        offsets, level_db(row.spectrum, offsets, row.symbol_rate), color=colour, label=f"row {number}"
    )
    if row.mask is not None:
        held = np.append(row.mask.offsets, ends[1]), np.append(row.mask.levels, row.mask.levels[-1])
        axes.plot(
            *held, "--o", color=colour, markersize=4, markevery=slice(-1), linewidth=1, label="its mask"
        )


def _draw_curve(axes: Axes, row: Budget, colour: str) -> None:
    assert row.curve is not None
    values, loss, low, high, charged = row.curve.T
    axes.errorbar(
        values, loss, np.abs([loss - low, high - loss]), fmt="-o", color=colour, markersize=3, capsize=2
    )
    if len({round(gap, 6) for gap in charged - loss if gap >= 0}) > 1:
        axes.plot(values, charged, ":", color=colour, label="with the pilots charged")
    axes.set(xscale="log" if 0 < 5 * values[0] < values[-1] else "linear", xlabel=plain(row.varied))


def _lines(rows: Sequence[Budget]) -> list[str]:
    first = rows[0]
    texts = [f"Link: {first.settings}. Seed {first.seed}, pnjax {pnjax.__version__}. Limits are at 95 %."]
    for number, row in enumerate(rows, 1):
        found = f"loss {with_limits(row, 'penalty')} dB, margin {with_limits(row, 'margin', '+.1f')} dB"
        texts.append(f"Row {number}: {'; '.join(filter(None, [row.oscillator, row.estimator, row.link]))}")
        margin, mask = (with_limits(row, name) for name in ("margin_check", "mask_check"))
        checks = f"On other blocks the margin loses {margin} dB, and the mask {mask} dB."
        rest = [
            checks if row.margin_db is not None else "",
            fitting_text(row) * (row.curve is not None),
            row.note,
        ]
        texts.append(" ".join(filter(None, [f"    {row.verdict}: {found}.", *rest])))
    texts.append(
        "A mask is for one end. It shares the loss evenly among offsets; other shapes cost the same."
    )
    return [line for text in texts for line in textwrap.wrap(text, _LINE_LETTERS, subsequent_indent="    ")]


def budget_figure(rows: Sequence[Budget]) -> Figure:
    lines, is_varied = _lines(rows), any(row.curve is not None for row in rows)
    heights = _PLOTS_HEIGHT, _LINE_HEIGHT * (len(lines) + 1)
    figure = Figure(figsize=(_WIDTH, sum(heights)), layout="constrained")
    above, below = figure.subfigures(2, height_ratios=heights, squeeze=False)[:, 0]
    layout = [[name, name, "curve"][: 2 + is_varied] for name in ("spectra", "spectra", "harm")]
    panels = {name: style_axes(axes) for name, axes in above.subplot_mosaic(layout).items()}
    spectra, harm = panels["spectra"], panels["harm"]
    harm.sharex(spectra)
    for number, row in enumerate(rows):
        colour = series_style(number, len(rows))["color"]
        _draw_spectrum(spectra, row, colour, number + 1)
        if row.harm is not None:
            harm.stairs(100 * row.harm, row.band_edges, color=colour, linewidth=1.5)
        if row.curve is not None:
            _draw_curve(panels["curve"], row, colour)
    spectra.set_ylabel("$L(f)$ of one end (dBc/Hz)")
    spectra.legend(fontsize="small", ncols=min(len(rows), 4), loc="upper right")
    harm.set(xlabel="Offset from the carrier (Hz)", ylabel="Share of the harm (%)")
    if is_varied:
        panels["curve"].axhline(rows[0].max_loss_db, color="0.3", linestyle="--", label="the budget")
        panels["curve"].set(
            ylabel="Loss (dB)", ylim=(0, min(panels["curve"].get_ylim()[1], 5 * rows[0].max_loss_db))
        )
        panels["curve"].legend(fontsize="small")
    figure.suptitle(f"Oscillator budget: {rows[0].max_loss_db:g} dB at {rows[0].target}")
    below.text(0.01, 0.95, "\n".join(map(plain, lines)), fontsize=8, va="top", linespacing=1.4)
    return figure
