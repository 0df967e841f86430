"""What `pnjax oscillator` prints, as JSON-ready data and as text."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict

from pnjax.formats.oscillators.loader import Source
from pnjax.formats.text.numbers import format_hertz
from pnjax.model.oscillators import leaves_of
from pnjax.model.synthesiser import Synthesiser
from pnjax.studies.oscillator_report import BLOCK_LENGTH, OscillatorReport

SHOWN_LAGS = (0, 1, 2, 3, 5, 10, 20, 50, 100)
SHOWN_SPURS = 10
UNIT_SOURCES = {"file": "from the file", "choice": "as given", "default": "by default"}


def _source_data(source: Source) -> dict[str, object]:
    data: dict[str, object] = {"name": source.name, "carrier": source.carrier, "gain_db": source.gain_db}
    if trace := source.trace:
        data["offsets"], data["levels"] = trace.offsets.tolist(), trace.levels.tolist()
        for key in ("unit", "unit_source", "offset_unit", "offset_unit_source"):
            data[key] = getattr(trace, key)
        data["spurs"] = [spur._asdict() for spur in trace.spurs]
    if isinstance(synthesiser := leaves_of(source.oscillator)[0][0], Synthesiser):
        data |= zip(("loop_bandwidth", "phase_margin"), synthesiser.crossover(), strict=True)
    return data


def _fit_spec(report: OscillatorReport) -> str:
    model = report.fit.model
    return f"powerlaw:k0={model.k0:.4g},k2={model.k2:.4g},k3={model.k3:.4g},cutoff={model.cutoff:.3g}"


def report_data(report: OscillatorReport, sources: Sequence[Source]) -> dict[str, object]:
    fit = report.fit
    return (
        {
            "symbol_rate": report.symbol_rate,
            "carrier": report.carrier,
            "band": list(report.band),
            "rms_phase": report.rms_phase,
            "rms_jitter": report.rms_jitter,
            "acf": report.acf.tolist(),
            "fit": {name: getattr(fit.model, name) for name in ("k0", "k2", "k3", "cutoff")}
            | {"rms_residual_db": fit.rms_residual_db, "max_residual_db": fit.max_residual_db},
            "white_loss": [asdict(loss) for loss in report.white_losses],
            "sources": [_source_data(source) for source in sources],
        }
        | ({"ofdm": asdict(report.leakage)} if report.leakage else {})
        | ({"shares": report.shares} if report.shares else {})
    )


def _field(name: str, value: str) -> str:
    return f"{name:<13}{value}"


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _unit_line(name: str, unit: str, source: str) -> str:
    return _field(name, f"{_printable(unit)}, {UNIT_SOURCES.get(source, 'in part by default')}")


def _source_lines(source: Source) -> Iterator[str]:
    yield _field("Source", _printable(source.name))
    if trace := source.trace:
        ends = [f"{format_hertz(trace.offsets[end])} ({trace.levels[end]:.2f} dBc/Hz)" for end in (0, -1)]
        yield _field("  read", f"{len(trace.offsets)} points from {ends[0]} to {ends[1]}")
        yield _unit_line("  levels in", trace.unit, trace.unit_source)
        yield _unit_line("  offsets in", trace.offset_unit, trace.offset_unit_source)
        tallest = sorted(trace.spurs, key=lambda spur: -spur.height)[:SHOWN_SPURS]
        for spur in sorted(tallest):
            peak = f"{spur.level:.1f} dBc/Hz, {spur.height:.0f} dB over the noise"
            yield _field("  spur", f"{format_hertz(spur.offset)}: {peak}")
        if len(trace.spurs) > SHOWN_SPURS:
            yield _field("", f"and {len(trace.spurs) - SHOWN_SPURS} smaller ones, which --json lists")
    if isinstance(synthesiser := leaves_of(source.oscillator)[0][0], Synthesiser):
        crossing, margin = synthesiser.crossover()
        yield _field(
            "  loop", f"{format_hertz(float(f'{crossing:.4g}'))}, with a phase margin of {margin:.1f} deg"
        )
    if source.carrier:
        yield _field("  carrier", format_hertz(source.carrier))
    if source.gain_db:
        yield _field("  adjusted", f"{source.gain_db:+.2f} dB")


def _seconds(time: float) -> str:
    units = (("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9), ("ps", 1e-12), ("fs", 1e-15))
    unit, scale = next((pair for pair in units if time >= pair[1]), units[-1])
    return f"{time / scale:.4g} {unit}"


def _summary_lines(report: OscillatorReport) -> Iterator[str]:
    low, high = report.band
    if report.symbol_rate:
        yield _field("Symbol rate", format_hertz(report.symbol_rate).replace("Hz", "Bd"))
    if is_in_hertz := report.symbol_rate or not len(report.acf):
        yield _field("Band", f"{format_hertz(low)} to {format_hertz(high)}")
    else:
        yield _field("Band", f"{low:g} to {high:g} cycles a symbol (--symbol-rate gives Hz)")
    yield _field("RMS phase", f"{report.rms_phase:.4g} rad ({math.degrees(report.rms_phase):.4g} deg)")
    jitter = report.rms_jitter
    unknown = "needs the carrier: add --trace measured_at=HZ, or --carrier to bring sources to one"
    yield _field("RMS jitter", unknown if jitter is None else _seconds(jitter))
    for name, share in sorted(report.shares.items(), key=lambda pair: -pair[1]):
        yield _field(f"  {name}", f"{100 * share:.1f} % of its variance")
    yield _field("K0/K2/K3 fit", _fit_spec(report) + ("" if is_in_hertz else " at --symbol-rate 1"))
    fit = report.fit
    yield _field("  residual", f"{fit.rms_residual_db:.2f} dB RMS, {fit.max_residual_db:.2f} dB at most")
    if leak := report.leakage:
        yield _field("OFDM", f"a spacing of {format_hertz(leak.spacing)}, over all {leak.fft} FFT points")
        yield _field("  common", f"{leak.common_power:.6f} of a subcarrier's power stays on it")
        yield _field("  ICI", f"{10 * math.log10(max(leak.ici_power, 1e-300)):.2f} dB leaks to the others")


def _table_lines(report: OscillatorReport) -> Iterator[str]:
    if not len(report.acf):
        yield "\nWith --symbol-rate, R(l) and a white receiver's loss follow."
        return
    yield "\nAutocorrelation of the phase increments"
    yield f"{'lag':>9}{'R(l) rad^2':>14}{'R(l)/R(0)':>12}"
    for lag in (lag for lag in SHOWN_LAGS if lag < len(report.acf)):
        yield f"{lag:>9}{report.acf[lag]:>14.4e}{report.acf[lag] / report.acf[0]:>12.4f}"
    yield f"\nPhase MSE lost by a receiver assuming white increments ({BLOCK_LENGTH} symbols, by pilots)"
    yield f"{'spacing':>9}{'SNR dB':>8}{'bound rad^2':>14}{'loss dB':>10}{'best tuned':>12}"
    for loss in report.white_losses:
        point = f"{loss.pilot_spacing:>9}{loss.snr_db:>8.0f}{loss.bound:>14.3e}"
        yield f"{point}{loss.loss_db:>10.2f}{loss.tuned_loss_db:>12.2f}"


def report_text(report: OscillatorReport, sources: Sequence[Source]) -> str:
    read = [line for source in sources for line in _source_lines(source)]
    return "\n".join([*read, *_summary_lines(report), *_table_lines(report)])
