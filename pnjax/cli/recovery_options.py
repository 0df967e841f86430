"""The flags of `pnjax recover`, under their headings, and the reading of those that are not plain numbers."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from pnjax.cli.options import Word, flag_of, option
from pnjax.cli.oscillator_options import SPEC_HELP, Adjustments, source
from pnjax.errors import InputError, unknown_name

reading, signal, raw, known, output = (
    partial(option, heading=heading)
    for heading in ("Reading the file", "Signal", "Raw recordings", "Pilots", "Output")
)
_CAPTURE = typer.Argument(metavar="CAPTURE", help="SigMF, WAV, .npy, .npz, .mat, HDF5, or raw I/Q.")
_FORMATS = "sigmf, wav, npy, npz, mat, hdf5, complex64, complex128, int16, int8 or uint8. [default: detect]"
_VARIABLE = "The array or recording in a file of several; I,Q joins two."
_POINTS = "Your own points, in label order."
_STANDARD = "dvb-s2: find the frames and their modulation, and decode them to bits."
_SHAPING = "The entropy of Maxwell-Boltzmann shaping, or a file of probabilities. [default: learn it]"
_CENTRE = (
    "Roughly where the carrier lies. A bare number within ±0.5 is in cycles a sample. [default: find it]"
)
_PERIOD = "2 or more, whole or not. [default: one, already timed]"
_ROLLOFF = "Of the root raised cosine, or square pulses. [default: find it]"
_PILOTS = "The known symbols in place, and zero elsewhere. With --pilot-spacing, the sequence to repeat."
_FIRST_PILOT = "The first pilot's position. [default: 0]"
_SAMPLE_RATE = "Samples a second. [default: the file's]"
_OUT = "Write phase, symbols and LLRs, and a plot in FILE.png."
_SAVE = "Save the oscillator, for --oscillator."


@dataclass(kw_only=True)
class RecoveryFlags(Adjustments):
    capture: Annotated[Path, _CAPTURE]
    modulation: Annotated[Word, signal("--modulation", "NAME", "Such as 16qam, 32qam, qpsk or 8psk.")] = None
    constellation: Annotated[Path | None, signal("--constellation", "FILE", _POINTS)] = None
    standard: Annotated[Word, signal("--standard", "NAME", _STANDARD)] = None
    shaping: Annotated[Word, signal("--shaping", "BITS|FILE|none", _SHAPING)] = None
    centre: Annotated[Word, signal("--centre", "HZ", _CENTRE)] = None
    no_equaliser: Annotated[bool, signal("--no-equaliser", "", "Leave distortion in, as noise.")] = False
    samples_per_symbol: Annotated[Word, raw("--samples-per-symbol", "N|auto", _PERIOD)] = None
    rolloff: Annotated[Word, raw("--rolloff", "B|rect", _ROLLOFF)] = None
    pilots: Annotated[Word, known("--pilots", "FILE", _PILOTS)] = None
    pilot_spacing: Annotated[int | None, known("--pilot-spacing", "D", "A pilot every D symbols.")] = None
    pilot_start: Annotated[int | None, known("--pilot-start", "N", _FIRST_PILOT)] = None
    oscillator: Annotated[Word, source("--oscillator", "SPEC", f"{SPEC_HELP} [default: learn it]")] = None
    format: Annotated[Word, reading("--format", "NAME", _FORMATS)] = None
    variable: Annotated[Word, reading("--variable", "NAME", _VARIABLE)] = None
    row: Annotated[int | None, reading("--row", "N", "One channel of an array of several, from 0.")] = None
    sample_rate: Annotated[Word, reading("--sample-rate", "HZ", _SAMPLE_RATE)] = None
    out: Annotated[Path | None, output("--out", "FILE.npz", _OUT)] = None
    save_oscillator: Annotated[Path | None, output("--save-oscillator", "FILE.json", _SAVE)] = None
    no_plots: Annotated[bool, output("--no-plots", "", "Do not draw the plot.")] = False
    overwrite: Annotated[bool, output("--overwrite", "", "Replace files that exist.")] = False
    as_json: Annotated[bool, output("--json", "", "Print JSON, and nothing else, on stdout.")] = False

    def __post_init__(self) -> None:
        self._check_signal()
        self.is_raw = (self.samples_per_symbol or "1").strip() not in ("1", "1.0")
        for names, needed, is_given in (
            (["pilot_spacing"], "--pilots FILE, the sequence", self.pilots is not None),
            (["pilot_start"], "--pilot-spacing", self.pilot_spacing is not None),
            (["rolloff"], "--samples-per-symbol of 2 or more", self.is_raw),
            (["centre"], "--samples-per-symbol, under --standard", self.is_raw or self.standard is None),
            ([*self.adjustments()][1:], "--oscillator", self.oscillator is not None),
        ):
            if not is_given and (flags := self._given(*names)):
                raise InputError(f"{flags[0]} has no effect without {needed}; add that, or remove it")

    def _given(self, *names: str) -> list[str]:
        values = {flag_of(name): getattr(self, name) for name in names}
        return [flag for flag, value in values.items() if value is not None and value is not False]

    def _check_signal(self) -> None:
        if (standard := self.standard) is None:
            if len(self._given("modulation", "constellation")) != 1:
                raise InputError(
                    "give one of --modulation, as in --modulation 16qam, --constellation FILE and --standard"
                )
        elif "ofdm" in standard.lower() or standard.lower() in ("nr", "5g"):
            raise InputError("recover takes a single carrier, and no OFDM recording; see pnjax.receive_ofdm")
        elif standard.lower().replace("-", "") != "dvbs2":
            raise unknown_name("standard", standard, ["dvb-s2"])
        elif given := self._given("modulation", "constellation", "pilots", "shaping"):
            raise InputError(f"--standard reads the modulation and pilots from frames; remove {given[0]}")


def number_or(word: str, flag: str, text: str) -> Any:
    try:
        return word if text.strip().lower() == word else float(text)
    except ValueError:
        raise InputError(f"{flag} takes a number or '{word}', not {text!r}") from None


def centre_in_cycles(text: str, sample_rate: float | None) -> float:
    from pnjax.formats.text.numbers import parse_cycles

    if abs(centre := parse_cycles(text, "--centre", sample_rate, "sample")) <= 0.5 or sample_rate is None:
        return centre
    raise InputError(
        f"--centre must lie within ±{sample_rate / 2:,.6g} Hz, half the sample rate; give the carrier's "
        "offset in the recording, not its radio frequency"
    )
