"""`pnjax recover`: phase, symbols and LLRs from a recording."""

import json
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pnjax.cli import oscillator_options as source
from pnjax.cli import recovery_options as flags
from pnjax.cli.runtime import start_jax
from pnjax.cli.sweep.words import parse_shaping
from pnjax.errors import InputError

if TYPE_CHECKING:
    from pnjax.recovery.result import Recovery


def _check_outputs(outputs: list[Path], inputs: list[Path], overwrite: bool) -> None:
    """Before any work, so that a long run does not end with nowhere to go."""
    for index, path in enumerate(outputs):
        if path.resolve() in [other.resolve() for other in (*inputs, *outputs[:index])]:
            raise InputError(f"{path} is also an input or another output; choose another name")
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file in it")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already; choose another name, or add --overwrite")
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(
                f"{path} cannot be written, as {folder} is not a writable folder; choose another"
            )


def _check_flags(given: dict[str, object], needed: str, is_given: bool) -> None:
    for flag, value in given.items():
        if not is_given and value is not None and value is not False:
            raise InputError(f"{flag} has no effect without {needed}; add that, or remove it")


def _save_oscillator(recovery: "Recovery", path: Path) -> bool:
    from pnjax.formats.saved.models import save_model

    if recovery.locked:
        save_model(recovery.oscillator, path)
    else:
        print(f"pnjax: note: without lock, no oscillator is saved in {path}", file=sys.stderr)
    return recovery.locked


def recover(
    capture: Annotated[
        Path, typer.Argument(metavar="CAPTURE", help="SigMF, WAV, .npy, .npz, .mat, HDF5, or raw I/Q.")
    ],
    modulation: flags.Modulation = None,
    constellation: flags.Constellation = None,
    standard: flags.Standard = None,
    shaping: flags.Shaping = None,
    centre: flags.Centre = None,
    no_equaliser: flags.NoEqualiser = False,
    samples_per_symbol: flags.SamplesPerSymbol = None,
    rolloff: flags.Rolloff = None,
    pilots: flags.Pilots = None,
    pilot_spacing: flags.PilotSpacing = None,
    pilot_start: flags.PilotStart = None,
    oscillator: flags.Oscillator = None,
    symbol_rate: source.SymbolRate = None,
    carrier: source.Carrier = None,
    both_ends: source.BothEnds = False,
    bandwidth: source.Bandwidth = None,
    remove_spurs: source.RemoveSpurs = False,
    trace: source.TraceChoices = None,
    format: flags.Format = None,
    variable: flags.Variable = None,
    row: flags.Row = None,
    sample_rate: flags.SampleRate = None,
    out: flags.Out = None,
    save_oscillator: flags.SaveOscillator = None,
    no_plots: flags.NoPlots = False,
    overwrite: flags.Overwrite = False,
    as_json: flags.AsJson = False,
) -> None:
    """Recover the symbols of a recording, with pilots or blind, and say whether to trust them.

    The bursts, the gain, the frequency offset, the noise level and the oscillator are found from the samples.
    Give --samples-per-symbol for a raw recording; without it, each sample is taken as one symbol.
    """
    told = {"--modulation": modulation, "--constellation": constellation}
    flags.check_signal(standard, told | {"--pilots": pilots, "--shaping": shaping})
    is_raw = samples_per_symbol is not None and samples_per_symbol.strip() not in ("1", "1.0")
    _check_flags({"--pilot-spacing": pilot_spacing}, "--pilots FILE, the sequence", pilots is not None)
    _check_flags({"--pilot-start": pilot_start}, "--pilot-spacing", pilot_spacing is not None)
    _check_flags({"--rolloff": rolloff}, "--samples-per-symbol of 2 or more", is_raw)
    _check_flags({"--centre": centre}, "--samples-per-symbol, under --standard", is_raw or standard is None)
    adjustments: dict[str, Any] = {
        "carrier": carrier,
        "both_ends": both_ends,
        "bandwidth": bandwidth,
        "remove_spurs": remove_spurs,
        "trace": trace or None,
    }
    as_flags = {f"--{name.replace('_', '-')}": value for name, value in adjustments.items()}
    _check_flags(as_flags, "--oscillator", oscillator is not None)
    period: Any = flags.number_or("auto", "--samples-per-symbol", samples_per_symbol or "1")
    pulse = None if rolloff is None else flags.number_or("rect", "--rolloff", rolloff)
    out, save_oscillator = (path and path.expanduser() for path in (out, save_oscillator))
    if out is not None and out.suffix.lower() != ".npz":
        raise InputError(f"--out names a .npz file, not {out}; end it with .npz")
    picture = None if out is None or no_plots else out.with_suffix(".png")
    outputs = [path for path in (out, picture, save_oscillator) if path is not None]
    named = [str(text) for text in (capture, constellation, pilots, oscillator, shaping) if text is not None]
    # A file's name may be followed by a colon and a choice within it.
    inputs = [Path(name).expanduser() for text in named for name in (text, text.rpartition(":")[0]) if name]
    _check_outputs(outputs, inputs, overwrite)

    from pnjax.formats.captures.reader import read_capture, read_constellation, read_symbols
    from pnjax.formats.text.numbers import parse_frequency

    recorded = read_capture(capture, format=format, variable=variable, row=row, allow_real=is_raw)
    if recorded.is_real and not is_raw:
        raise InputError(f"{capture} is real-valued audio; add --samples-per-symbol auto to mix it down")
    known = None if pilots is None else read_symbols(pilots)
    shares = None if shaping is None else parse_shaping(shaping)
    rate = None if symbol_rate is None else parse_frequency(symbol_rate, "the symbol rate")
    sampling = recorded.sample_rate
    if sample_rate is not None:
        sampling = parse_frequency(sample_rate, "the sample rate")
    if rate is not None and period != "auto" and not (is_raw and sampling):
        sampling = rate * period
    cycles = None if centre is None else flags.centre_in_cycles(centre, sampling)

    start_jax()
    from pnjax.cli.recovery_output import report_data, report_rows
    from pnjax.formats.oscillators.loader import load_oscillator
    from pnjax.formats.saved.recovered import save_recovery
    from pnjax.model.constellations import as_constellation
    from pnjax.recovery.api import FRONT_END_SHARE, symbol_spaced
    from pnjax.recovery.dvbs2.api import recover_dvbs2
    from pnjax.recovery.recording import repeating_pilots
    from pnjax.recovery.source import checked_source
    from pnjax.sweep.progress import progress_bar

    sent, frames = None, None
    if standard is None:
        points = str(modulation) if constellation is None else read_constellation(constellation)
        sent = checked_source(as_constellation(points), shares)
    with progress_bar() as show:

        def report(share: float) -> None:
            show(share, "timing" if is_raw and share < FRONT_END_SHARE else "recovering")

        spaced = symbol_spaced(recorded.samples, period, pulse, cycles, report)
        samples, timed = spaced.samples, spaced.front_end
        rate = rate or (sampling and sampling / (timed.samples_per_symbol if timed else 1))
        model = None if oscillator is None else load_oscillator(oscillator, rate, **adjustments)
        if known is not None and pilot_spacing is not None:
            known = repeating_pilots(len(samples), pilot_spacing, known, pilot_start or 0)
        if sent is None:
            frames = recover_dvbs2(
                samples, oscillator=model, equalise=not no_equaliser, progress=spaced.progress
            )
            recovery = replace(frames.recovery, front_end=timed)
        else:
            recovery = spaced.recover(sent, known, model, not no_equaliser)

    for path in outputs:
        path.parent.mkdir(parents=True, exist_ok=True)
    if out is not None:
        save_recovery(recovery, out, frames.arrays() if frames else None)
    if picture is not None:
        from pnjax.plots.recovery import recovery_figure
        from pnjax.plots.style import save_figure

        save_figure(recovery_figure(samples, recovery, capture.name), picture.with_suffix(""), ["png"])
    if save_oscillator is not None and not _save_oscillator(recovery, save_oscillator):
        outputs.remove(save_oscillator)
    if as_json:
        print(json.dumps(report_data(recovery) | (frames.summary() if frames else {}), allow_nan=False))
    else:
        rows = report_rows(recovery, rate, oscillator_given=model is not None)
        rows[1:1] = frames.describe() if frames else []
        print("\n".join(f"{label:<13}{text}" for label, text in rows))
    written = f"wrote {', '.join(map(str, outputs))}" if outputs else "add --out FILE.npz to keep the results"
    print(f"pnjax: {written}", file=sys.stderr)


def register(app: typer.Typer) -> None:
    app.command()(recover)
