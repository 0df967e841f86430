"""An oscillator's figure: its trace, the power-law fit and the spectrum of simulated phase; and R(l)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pnjax.formats.oscillators.loader import Source
from pnjax.learning.power_law_fit import level_db
from pnjax.plots.style import COLOURS, new_figure, plain
from pnjax.studies.oscillator_report import OscillatorReport, contributions

TITLE_LENGTH = 90


def _draw_traces(axes: Axes, sources: Sequence[Source]) -> None:
    labels = {"trace": "Trace as read", "spurs": "Spurs"}
    for source in sources:
        if (trace := source.trace) is None:
            continue
        is_sparse = len(trace.offsets) < 50
        label = labels.pop("trace", None)
        if label and source.gain_db:
            label = f"Trace {source.gain_db:+.1f} dB"
        style = "s" if is_sparse else "-"
        axes.plot(trace.offsets, trace.levels + source.gain_db, style, color="0.72", lw=3.0, label=label)
        if trace.spurs:
            offsets, levels, _ = np.transpose(trace.spurs)
            label = labels.pop("spurs", None)
            axes.plot(offsets, levels + source.gain_db, "v", color=COLOURS[3], markersize=5, label=label)


def _draw_spectrum(
    axes: Axes, report: OscillatorReport, simulated: tuple[np.ndarray, np.ndarray] | None
) -> None:
    rate, offsets = report.fit.model.symbol_rate, np.geomspace(*report.band, 4000)
    model = level_db(report.oscillator, offsets, rate)
    axes.plot(offsets, model, color=COLOURS[0], linewidth=1.0 + bool(report.shares), label="Model")
    for colour, (name, power) in zip(
        COLOURS[1:], contributions(report.oscillator, offsets).items(), strict=False
    ):
        levels, label = 10 * np.log10(power + 1e-30), f"{name}, {report.shares[name]:.1%} of the variance"
        axes.plot(offsets, levels, color=colour, linewidth=1.0, label=label)
        axes.set_ylim(model.min() - 20, model.max() + 10)
    if not report.shares:
        label = f"$K_0 + K_2/f^2 + K_3/f^3$ fit, {report.fit.rms_residual_db:.1f} dB RMS off"
        axes.plot(offsets, level_db(report.fit.model, offsets, rate), "--", color=COLOURS[1], label=label)
    if simulated:
        frequencies, spectrum = simulated[0] * rate, simulated[1] / rate
        shown = (frequencies >= report.band[0]) & (frequencies <= report.band[1]) & (spectrum > 0)
        levels = 10 * np.log10(spectrum[shown])
        axes.plot(frequencies[shown], levels, "ko", markersize=4, fillstyle="none", label="Simulated phase")
    axes.set_xscale("log")
    if report.symbol_rate or not simulated:
        axes.set(xlabel="Offset from the carrier (Hz)", ylabel="$L(f)$ (dBc/Hz)")
    else:
        axes.set(xlabel="Offset (cycles a symbol)", ylabel="$S(f)$ (dB rad² per cycle/symbol)")
    axes.legend()


def _draw_autocorrelation(axes: Axes, acf: np.ndarray) -> None:
    axes.axhline(0, color="0.5", linewidth=0.8)
    axes.plot(acf / acf[0], ".-" if len(acf) <= 128 else "-", linewidth=0.8, markersize=4)
    axes.set(xlabel="Lag $l$ (symbols)", ylabel="$R(l)/R(0)$")
    axes.text(0.96, 0.95, f"$R(0)$ = {acf[0]:.3g} rad²", transform=axes.transAxes, ha="right", va="top")


def oscillator_figure(
    report: OscillatorReport, sources: Sequence[Source], simulated: tuple[np.ndarray, np.ndarray] | None
) -> Figure:
    """`simulated` is what `simulated_spectrum` returns. Without a symbol rate there is none, and no R(l)."""
    ratios = (1.9, 1) if simulated else (1,)
    figure, ((spectrum_axes, *acf_axes),) = new_figure(
        1, len(ratios), (10.5, 4.4), width_ratios=ratios, squeeze=False
    )
    _draw_traces(spectrum_axes, sources)
    _draw_spectrum(spectrum_axes, report, simulated)
    for axes in acf_axes:
        _draw_autocorrelation(axes, report.acf)
    title = " + ".join(source.name for source in sources)
    shortened = title if len(title) <= TITLE_LENGTH else "..." + title[-TITLE_LENGTH:]
    figure.suptitle(plain(shortened), fontsize=11)
    return figure
