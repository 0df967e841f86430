"""`pnjax recover`: phase, symbols and LLRs from a recording."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pnjax.cli.options import check_writable, taking
from pnjax.cli.recovery_options import RecoveryFlags, centre_in_cycles, number_or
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
        check_writable(path.parent, "name")


def _save_oscillator(recovery: "Recovery", path: Path) -> bool:
    from pnjax.formats.saved.models import save_model

    if recovery.locked:
        save_model(recovery.oscillator, path)
    else:
        print(f"pnjax: note: without lock, no oscillator is saved in {path}", file=sys.stderr)
    return recovery.locked


@taking(RecoveryFlags)
def recover(given: dict[str, Any]) -> None:
    """Recover the symbols of a recording, with pilots or blind, and say whether to trust them.

    The bursts, the gain, the frequency offset, the noise level and the oscillator are found from the samples.
    Give --samples-per-symbol for a raw recording; without it, each sample is taken as one symbol.
    """
    flags = RecoveryFlags(**given)
    period = number_or("auto", "--samples-per-symbol", flags.samples_per_symbol or "1")
    pulse = None if flags.rolloff is None else number_or("rect", "--rolloff", flags.rolloff)
    out, save_oscillator = (path and path.expanduser() for path in (flags.out, flags.save_oscillator))
    if out is not None and out.suffix.lower() != ".npz":
        raise InputError(f"--out names a .npz file, not {out}; end it with .npz")
    picture = None if out is None or flags.no_plots else out.with_suffix(".png")
    outputs = [path for path in (out, picture, save_oscillator) if path is not None]
    read = flags.capture, flags.constellation, flags.pilots, flags.oscillator, flags.shaping
    named = [str(text) for text in read if text is not None]
    # A file's name may be followed by a colon and a choice within it.
    inputs = [Path(name).expanduser() for text in named for name in (text, text.rpartition(":")[0]) if name]
    _check_outputs(outputs, inputs, flags.overwrite)

    from pnjax.formats.captures.reader import read_capture, read_constellation, read_symbols
    from pnjax.formats.text.numbers import parse_frequency

    choices = {name: given[name] for name in ("format", "variable", "row")}
    recorded = read_capture(flags.capture, **choices, allow_real=flags.is_raw)
    if recorded.is_real and not flags.is_raw:
        raise InputError(f"{flags.capture} is real-valued audio; add --samples-per-symbol auto to mix down")
    known = None if flags.pilots is None else read_symbols(flags.pilots)
    shares = None if flags.shaping is None else parse_shaping(flags.shaping)
    rate = None if flags.symbol_rate is None else parse_frequency(flags.symbol_rate, "the symbol rate")
    sampling = recorded.sample_rate
    if flags.sample_rate is not None:
        sampling = parse_frequency(flags.sample_rate, "the sample rate")
    if rate is not None and period != "auto" and not (flags.is_raw and sampling):
        sampling = rate * period
    cycles = None if flags.centre is None else centre_in_cycles(flags.centre, sampling)

    start_jax()
    from pnjax.cli.recovery_output import report_data, report_rows
    from pnjax.formats.saved.recovered import save_recovery
    from pnjax.model.constellations import as_constellation
    from pnjax.recovery.api import FRONT_END_SHARE, symbol_spaced
    from pnjax.recovery.dvbs2.api import recover_dvbs2
    from pnjax.recovery.recording import repeating_pilots
    from pnjax.recovery.source import checked_source
    from pnjax.sweep.progress import progress_bar

    sent, frames, equalise = None, None, not flags.no_equaliser
    if flags.standard is None:
        points = read_constellation(flags.constellation) if flags.constellation else str(flags.modulation)
        sent = checked_source(as_constellation(points), shares)
    with progress_bar() as show:

        def report(share: float) -> None:
            show(share, "timing" if flags.is_raw and share < FRONT_END_SHARE else "recovering")

        spaced = symbol_spaced(recorded.samples, period, pulse, cycles, report)
        samples, timed = spaced.samples, spaced.front_end
        rate = rate or (sampling and sampling / (timed.samples_per_symbol if timed else 1))
        model = None if flags.oscillator is None else flags.load(flags.oscillator, symbol_rate=rate)
        if known is not None and flags.pilot_spacing is not None:
            known = repeating_pilots(len(samples), flags.pilot_spacing, known, flags.pilot_start or 0)
        if sent is None:
            frames = recover_dvbs2(samples, oscillator=model, equalise=equalise, progress=spaced.progress)
            recovery = replace(frames.recovery, front_end=timed)
        else:
            recovery = spaced.recover(sent, known, model, equalise)

    for path in outputs:
        path.parent.mkdir(parents=True, exist_ok=True)
    if out is not None:
        save_recovery(recovery, out, frames.arrays() if frames else None)
    if picture is not None:
        from pnjax.plots.recovery import recovery_figure
        from pnjax.plots.style import save_figure

        save_figure(recovery_figure(samples, recovery, flags.capture.name), picture.with_suffix(""), ["png"])
    if save_oscillator is not None and not _save_oscillator(recovery, save_oscillator):
        outputs.remove(save_oscillator)
    if flags.as_json:
        print(json.dumps(report_data(recovery) | (frames.summary() if frames else {}), allow_nan=False))
    else:
        rows = report_rows(recovery, rate, oscillator_given=model is not None)
        rows[1:1] = frames.describe() if frames else []
        print("\n".join(f"{label:<13}{text}" for label, text in rows))
    written = f"wrote {', '.join(map(str, outputs))}" if outputs else "add --out FILE.npz to keep the results"
    print(f"pnjax: {written}", file=sys.stderr)
