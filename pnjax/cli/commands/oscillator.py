"""`pnjax oscillator`: what was read, and what it means for a link."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from pnjax.cli import oscillator_options as options
from pnjax.cli.options import option
from pnjax.cli.runtime import start_jax
from pnjax.errors import InputError

REPORT = "Report"
PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_SPACING = "Give OFDM's common and inter-carrier power at this spacing."
_FFT = "Its samples a symbol. [default: 1024, or what --symbol-rate gives]"
_USUAL_FFT = 1024


def _sampling(spacing: str | None, fft: int | None, symbol_rate: str | None) -> tuple[int | None, str | None]:
    """The FFT size and the symbol rate."""
    from pnjax.formats.text.numbers import parse_frequency

    if spacing is None:
        if fft is not None:
            raise InputError("--fft is for OFDM; add --subcarrier-spacing")
        return None, symbol_rate
    hertz = parse_frequency(spacing, "the subcarrier spacing")
    if symbol_rate is None:
        return fft or _USUAL_FFT, repr(hertz * (fft or _USUAL_FFT))
    size = parse_frequency(symbol_rate, "the symbol rate") / hertz
    if abs(size / (fft or max(round(size), 2)) - 1) > 1e-9:
        raise InputError("--symbol-rate is not the spacing times the FFT size; leave it out, and give --fft")
    return round(size), symbol_rate


def _parse_band(text: str) -> tuple[float, float]:
    from pnjax.formats.text.numbers import parse_frequency

    low, colon, high = text.partition(":")
    if not colon:
        raise InputError(f"--band takes LOW:HIGH, as in 12k:20M, not {text!r}")
    return parse_frequency(low, "the band's start"), parse_frequency(high, "the band's end")


def oscillator(
    spec: Annotated[str, typer.Argument(metavar="SPEC_OR_FILE", help=options.SPEC_HELP)],
    symbol_rate: options.SymbolRate = None,
    carrier: options.Carrier = None,
    both_ends: options.BothEnds = False,
    bandwidth: options.Bandwidth = None,
    remove_spurs: options.RemoveSpurs = False,
    trace: options.TraceChoices = None,
    band: Annotated[
        str | None, option("--band", "LOW:HIGH", "Offsets for the RMS phase, the jitter and the fit.", REPORT)
    ] = None,
    lags: Annotated[
        int, option("--lags", "N", "Lags of R(l) in the JSON and the plot.", REPORT, min=11, max=2**20)
    ] = 101,
    spacing: Annotated[str | None, option("--subcarrier-spacing", "HZ", _SPACING, REPORT)] = None,
    fft: Annotated[int | None, option("--fft", "N", _FFT, REPORT, min=2, max=2**16)] = None,
    as_json: Annotated[
        bool, option("--json", "", "Print JSON, and nothing else, on stdout.", REPORT)
    ] = False,
    plot: Annotated[
        Path | None, option("--plot", "FILE", "Draw it in a .png, .pdf or .svg file.", REPORT)
    ] = None,
) -> None:
    """Show an oscillator: its RMS phase and jitter, R(l), a power-law fit, and a white receiver's loss."""
    if plot is not None and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(
            f"cannot tell a picture format from {plot}; end --plot with {', '.join(PLOT_SUFFIXES)}"
        )
    start_jax()
    from pnjax.cli.oscillator_output import report_data, report_text
    from pnjax.formats.oscillators.loader import add_sources, load_sources
    from pnjax.studies.oscillator_report import report_oscillator

    fft, symbol_rate = _sampling(spacing, fft, symbol_rate)
    sources = load_sources(spec, symbol_rate, carrier, both_ends, bandwidth, remove_spurs, trace)
    rates = {source.symbol_rate for source in sources} - {None}
    carriers = {source.carrier for source in sources} - {None}
    report = report_oscillator(
        add_sources(sources),
        symbol_rate=rates.pop() if rates else None,
        carrier=carriers.pop() if len(carriers) == 1 else None,
        band=None if band is None else _parse_band(band),
        num_lags=lags,
        fft=fft,
    )
    if plot is not None:
        from pnjax.plots.oscillator import oscillator_figure
        from pnjax.plots.style import save_figure
        from pnjax.studies.simulated_spectrum import simulated_spectrum

        figure = oscillator_figure(report, sources, simulated_spectrum(report.oscillator))
        save_figure(figure, plot.with_suffix(""), [plot.suffix[1:]])
        print(f"pnjax: wrote {plot}", file=sys.stderr)
    data = report_data(report, sources) if as_json else None
    print(report_text(report, sources) if data is None else json.dumps(data, allow_nan=False))


def register(app: typer.Typer) -> None:
    app.command()(oscillator)
