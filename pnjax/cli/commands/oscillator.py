"""`pnjax oscillator`: what was read, and what it means for a link."""

import json
import re
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from pnjax.cli.options import Word, option, taking
from pnjax.cli.oscillator_options import SPEC_HELP, Adjustments
from pnjax.cli.runtime import start_jax
from pnjax.errors import InputError

shown = partial(option, heading="Report")
PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_SPACING = "Give OFDM's common and inter-carrier power at this spacing."
_FFT = "Its samples a symbol. [default: 1024, or what --symbol-rate gives]"
_BAND = "Offsets for the RMS phase, the jitter and the fit."
_LAGS = "Lags of R(l) in the JSON and the plot."
_USUAL_FFT = 1024
# As datasheets have it.
_SYNTHESISERS_BAND = 1e3, 1e8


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


def _parse_band(text: str) -> tuple[tuple[float, float], bool]:
    """With whether it is in Hz. One that ends at a bare 0.5 or less is in cycles a symbol."""
    from pnjax.formats.text.numbers import is_in_cycles, parse_frequency

    low, colon, high = text.partition(":")
    if not colon:
        raise InputError(f"--band takes LOW:HIGH, as in 12k:20M, not {text!r}")
    band = parse_frequency(low, "the band's start"), parse_frequency(high, "the band's end")
    return band, not is_in_cycles(high)


def _sources(flags: "ReportFlags", band: tuple[float, float] | None) -> tuple[list[Any], bool]:
    """With whether they have a symbol rate. Over a `band` in Hz, spectra need none."""
    from pnjax.formats.oscillators.loader import load_sources
    from pnjax.formats.oscillators.named import MissingRateError
    from pnjax.model.oscillators import symbol_rates

    try:
        return load_sources(flags.spec, **flags.adjustments()), True
    except MissingRateError:
        if band is None:
            raise
        adjustments: dict[str, Any] = flags.adjustments() | {"symbol_rate": 2 * band[1]}
        sources = load_sources(flags.spec, **adjustments, is_for_link=False)
        if not all(symbol_rates(source.oscillator) for source in sources):
            raise
        return sources, False


@dataclass(kw_only=True)
class ReportFlags(Adjustments):
    spec: Annotated[str, typer.Argument(metavar="SPEC_OR_FILE", help=SPEC_HELP)]
    band: Annotated[Word, shown("--band", "LOW:HIGH", _BAND)] = None
    lags: Annotated[int, shown("--lags", "N", _LAGS, min=11, max=2**20)] = 101
    spacing: Annotated[Word, shown("--subcarrier-spacing", "HZ", _SPACING)] = None
    fft: Annotated[int | None, shown("--fft", "N", _FFT, min=2, max=2**16)] = None
    as_json: Annotated[bool, shown("--json", "", "Print JSON, and nothing else, on stdout.")] = False
    plot: Annotated[Path | None, shown("--plot", "FILE", "Draw it in a .png, .pdf or .svg file.")] = None


@taking(ReportFlags)
def oscillator(given: dict[str, Any]) -> None:
    """Show an oscillator: its RMS phase and jitter, R(l), a power-law fit, and a white receiver's loss."""
    flags = ReportFlags(**given)
    if (plot := flags.plot) is not None and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"cannot tell a format from {plot}; end --plot with {', '.join(PLOT_SUFFIXES)}")
    start_jax()
    from pnjax.cli.oscillator_output import report_data, report_text
    from pnjax.formats.oscillators.loader import add_sources
    from pnjax.studies.oscillator_report import report_oscillator

    fft, flags.symbol_rate = _sampling(flags.spacing, flags.fft, flags.symbol_rate)
    band, is_in_hertz = (None, False) if flags.band is None else _parse_band(flags.band)
    if band is None and flags.symbol_rate is None and re.search(r"(?i)(^|\+) *synth:", flags.spec):
        band, is_in_hertz = _SYNTHESISERS_BAND, True
    sources, has_rate = _sources(flags, band if is_in_hertz else None)
    rate = max({source.symbol_rate for source in sources} - {None}, default=None)
    if band and is_in_hertz and not rate:
        raise InputError("--band is in Hz, so this oscillator needs a symbol rate; add --symbol-rate HZ")
    if band and rate and not is_in_hertz:
        raise InputError(
            "--band seems to be in cycles a symbol; beside a symbol rate give Hz, as in 0.1Hz:0.5Hz"
        )
    carriers = {source.carrier for source in sources} - {None}
    carrier = carriers.pop() if len(carriers) == 1 else None
    report = report_oscillator(add_sources(sources), rate, carrier, band, flags.lags * has_rate, fft)
    if plot is not None:
        from pnjax.plots.oscillator import oscillator_figure
        from pnjax.plots.style import save_figure
        from pnjax.studies.simulated_spectrum import simulated_spectrum

        figure = oscillator_figure(
            report, sources, simulated_spectrum(report.oscillator) if has_rate else None
        )
        save_figure(figure, plot.with_suffix(""), [plot.suffix[1:]])
        print(f"pnjax: wrote {plot}", file=sys.stderr)
    data = report_data(report, sources) if flags.as_json else None
    print(report_text(report, sources) if data is None else json.dumps(data, allow_nan=False))
