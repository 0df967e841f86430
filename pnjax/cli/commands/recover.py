"""`pnjax recover`: phase, symbols and LLRs from a recording."""

import json
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from pnjax.cli import oscillator_options as source
from pnjax.cli.options import option
from pnjax.cli.runtime import start_jax
from pnjax.errors import InputError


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


def _check_flags(flags: dict[str, Any], needed: str, is_given: bool) -> None:
    for flag, value in flags.items():
        if not is_given and value is not None and value is not False:
            raise InputError(f"{flag} has no effect without {needed}; add that, or remove it")


def recover(
    capture: Annotated[
        Path,
        typer.Argument(
            metavar="CAPTURE", help="One complex sample a symbol: SigMF, .npy, .npz, .mat, or raw I/Q."
        ),
    ],
    modulation: Annotated[str | None, option("--modulation", "NAME", "Such as 16qam, qpsk or 8psk.")] = None,
    constellation: Annotated[
        Path | None, option("--constellation", "FILE", "Your own points, in label order.")
    ] = None,
    pilots: Annotated[
        str | None,
        option(
            "--pilots",
            "FILE",
            "An array as long as the capture: the known symbols in place, and zero elsewhere. "
            "With --pilot-spacing, the sequence to repeat.",
        ),
    ] = None,
    pilot_spacing: Annotated[int | None, option("--pilot-spacing", "D", "A pilot every D symbols.")] = None,
    pilot_start: Annotated[
        int | None, option("--pilot-start", "N", "The first pilot's position. [default: 0]")
    ] = None,
    oscillator: Annotated[
        str | None, option("--oscillator", "SPEC", f"{source.SPEC_HELP} [default: learn it]")
    ] = None,
    symbol_rate: source.SymbolRate = None,
    carrier: source.Carrier = None,
    both_ends: source.BothEnds = False,
    bandwidth: source.Bandwidth = None,
    remove_spurs: source.RemoveSpurs = False,
    trace: source.TraceChoices = None,
    format: Annotated[
        str | None,
        option("--format", "NAME", "sigmf, npy, npz, mat, complex64, complex128 or int16. [default: detect]"),
    ] = None,
    variable: Annotated[
        str | None, option("--variable", "NAME", "The array in a .npz or .mat file; I,Q joins two.")
    ] = None,
    out: Annotated[
        Path | None, option("--out", "FILE.npz", "Write phase, symbols and LLRs, and a plot in FILE.png.")
    ] = None,
    save_oscillator: Annotated[
        Path | None, option("--save-oscillator", "FILE.json", "Save the oscillator, for --oscillator.")
    ] = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Do not draw the plot.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")] = False,
) -> None:
    """Recover the carrier of a recording, with pilots or blind.

    The gain, the frequency offset and the noise level are found from the samples. Matched filtering and
    timing recovery must have been done already.
    """
    if (modulation is None) == (constellation is None):
        raise InputError("give either --modulation, as in --modulation 16qam, or --constellation FILE")
    _check_flags({"--pilot-spacing": pilot_spacing}, "--pilots FILE, the sequence", pilots is not None)
    _check_flags({"--pilot-start": pilot_start}, "--pilot-spacing", pilot_spacing is not None)
    adjustments: dict[str, Any] = {
        "carrier": carrier,
        "both_ends": both_ends,
        "bandwidth": bandwidth,
        "remove_spurs": remove_spurs,
        "trace": trace or None,
    }
    flags = {f"--{name.replace('_', '-')}": value for name, value in adjustments.items()}
    _check_flags(flags, "--oscillator", oscillator is not None)
    out, save_oscillator = (path and path.expanduser() for path in (out, save_oscillator))
    if out is not None and out.suffix.lower() != ".npz":
        raise InputError(f"--out names a .npz file, not {out}; end it with .npz")
    picture = None if out is None or no_plots else out.with_suffix(".png")
    outputs = [path for path in (out, picture, save_oscillator) if path is not None]
    named = [str(text) for text in (capture, constellation, pilots, oscillator) if text is not None]
    # A file's name may be followed by a colon and a choice within it.
    inputs = [Path(name).expanduser() for text in named for name in (text, text.rpartition(":")[0]) if name]
    _check_outputs(outputs, inputs, overwrite)

    from pnjax.formats.captures.reader import read_capture, read_symbols
    from pnjax.formats.text.numbers import parse_frequency

    recorded = read_capture(capture, format=format, variable=variable)
    known = None if pilots is None else read_symbols(pilots)
    rate = recorded.sample_rate if symbol_rate is None else parse_frequency(symbol_rate, "the symbol rate")

    start_jax()
    from pnjax.cli.recovery_output import report_data, report_text
    from pnjax.formats.oscillators.loader import load_oscillator
    from pnjax.formats.saved.models import save_model
    from pnjax.formats.saved.recovered import save_recovery
    from pnjax.recovery import api
    from pnjax.recovery.recording import repeating_pilots
    from pnjax.sweep.progress import progress_bar

    if known is not None and pilot_spacing is not None:
        known = repeating_pilots(len(recorded.samples), pilot_spacing, known, pilot_start or 0)
    points = str(modulation) if constellation is None else read_symbols(constellation)
    model = None if oscillator is None else load_oscillator(oscillator, rate, **adjustments)
    with progress_bar() as show:
        recovery = api.recover(
            recorded.samples,
            points,
            pilots=known,
            oscillator=model,
            progress=lambda share: show(share, "recovered"),
        )

    for path in outputs:
        path.parent.mkdir(parents=True, exist_ok=True)
    if out is not None:
        save_recovery(recovery, out)
    if picture is not None:
        from pnjax.plots.recovery import recovery_figure
        from pnjax.plots.style import save_figure

        save_figure(
            recovery_figure(recorded.samples, recovery, capture.name), picture.with_suffix(""), ["png"]
        )
    if save_oscillator is not None and recovery.locked:
        save_model(recovery.oscillator, save_oscillator)
    elif save_oscillator is not None:
        outputs.remove(save_oscillator)
        print(f"pnjax: note: without lock, no oscillator is saved in {save_oscillator}", file=sys.stderr)
    if as_json:
        print(json.dumps(report_data(recovery), allow_nan=False))
    else:
        print(report_text(recovery, rate, oscillator_given=model is not None))
    written = f"wrote {', '.join(map(str, outputs))}" if outputs else "add --out FILE.npz to keep the results"
    print(f"pnjax: {written}", file=sys.stderr)


def register(app: typer.Typer) -> None:
    app.command()(recover)
