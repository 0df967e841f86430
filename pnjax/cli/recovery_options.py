"""The flags of `pnjax recover`, under their headings, and the reading of those that are not plain numbers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, TypeVar

from pnjax.cli import oscillator_options
from pnjax.cli.options import option
from pnjax.errors import InputError, unknown_name

FILE, SIGNAL, RAW, PILOTS, OUTPUT = "Reading the file", "Signal", "Raw recordings", "Pilots", "Output"
Text = str | None
Word = TypeVar("Word", bound=str)

Format = Annotated[
    Text,
    option(
        "--format",
        "NAME",
        "sigmf, wav, npy, npz, mat, hdf5, or raw complex64, complex128, int16, int8 or uint8. "
        "[default: detect]",
        FILE,
    ),
]
Variable = Annotated[
    Text, option("--variable", "NAME", "The array or recording in a file of several; I,Q joins two.", FILE)
]
Row = Annotated[int | None, option("--row", "N", "One channel of an array of several, from 0.", FILE)]
SampleRate = Annotated[Text, option("--sample-rate", "HZ", "Samples a second. [default: the file's]", FILE)]

Modulation = Annotated[Text, option("--modulation", "NAME", "Such as 16qam, 32qam, qpsk or 8psk.", SIGNAL)]
Constellation = Annotated[
    Path | None, option("--constellation", "FILE", "Your own points, in label order.", SIGNAL)
]
Standard = Annotated[
    Text,
    option(
        "--standard", "NAME", "dvb-s2: find the frames and their modulation, and decode them to bits.", SIGNAL
    ),
]
Shaping = Annotated[
    Text,
    option(
        "--shaping",
        "BITS|FILE|none",
        "How often each point is sent: the entropy of Maxwell-Boltzmann shaping, or a file of probabilities. "
        "[default: learn it]",
        SIGNAL,
    ),
]
Centre = Annotated[
    Text,
    option(
        "--centre",
        "HZ",
        "Roughly where the carrier lies; in cycles a sample if no rate is known. [default: find it]",
        SIGNAL,
    ),
]
NoEqualiser = Annotated[bool, option("--no-equaliser", "", "Leave linear distortion in, as noise.", SIGNAL)]

SamplesPerSymbol = Annotated[
    Text,
    option("--samples-per-symbol", "N|auto", "2 or more, whole or not. [default: one, already timed]", RAW),
]
Rolloff = Annotated[
    Text,
    option("--rolloff", "B|rect", "Of the root raised cosine, or square pulses. [default: find it]", RAW),
]

Pilots = Annotated[
    Text,
    option(
        "--pilots",
        "FILE",
        "An entry for each symbol: the known ones in place, and zero elsewhere. With --pilot-spacing, the "
        "sequence to repeat.",
        PILOTS,
    ),
]
PilotSpacing = Annotated[int | None, option("--pilot-spacing", "D", "A pilot every D symbols.", PILOTS)]
PilotStart = Annotated[
    int | None, option("--pilot-start", "N", "The first pilot's position. [default: 0]", PILOTS)
]

Oscillator = Annotated[
    Text,
    option(
        "--oscillator",
        "SPEC",
        f"{oscillator_options.SPEC_HELP} [default: learn it]",
        oscillator_options.HEADING,
    ),
]

Out = Annotated[
    Path | None, option("--out", "FILE.npz", "Write phase, symbols and LLRs, and a plot in FILE.png.", OUTPUT)
]
SaveOscillator = Annotated[
    Path | None, option("--save-oscillator", "FILE.json", "Save the oscillator, for --oscillator.", OUTPUT)
]
NoPlots = Annotated[bool, option("--no-plots", "", "Do not draw the plot.", OUTPUT)]
Overwrite = Annotated[bool, option("--overwrite", "", "Replace files that exist.", OUTPUT)]
AsJson = Annotated[bool, option("--json", "", "Print JSON, and nothing else, on stdout.", OUTPUT)]


def number_or(word: Word, flag: str, text: str) -> float | Word:
    try:
        return word if text.strip().lower() == word else float(text)
    except ValueError:
        raise InputError(f"{flag} takes a number or '{word}', not {text!r}") from None


def check_signal(standard: str | None, told: Mapping[str, object]) -> None:
    """`told` holds the flags that describe the signal."""
    if standard is None:
        if (told["--modulation"] is None) == (told["--constellation"] is None):
            raise InputError(
                "give one of --modulation, as in --modulation 16qam, --constellation FILE and --standard"
            )
    elif "ofdm" in standard.lower() or standard.lower() in ("nr", "5g"):
        raise InputError("recover takes a single carrier, and no OFDM recording; see pnjax.receive_ofdm")
    elif standard.lower().replace("-", "") != "dvbs2":
        raise unknown_name("standard", standard, ["dvb-s2"])
    elif given := [flag for flag, value in told.items() if value is not None]:
        raise InputError(f"--standard reads the modulation and the pilots from each frame; remove {given[0]}")


def centre_in_cycles(text: str, sample_rate: float | None) -> float:
    from pnjax.formats.text.numbers import parse_quantity

    centre = parse_quantity(text, "the centre") / (sample_rate or 1)
    if abs(centre) <= 0.5:
        return centre
    if sample_rate is None:
        raise InputError("--centre is in Hz, but the file states no sample rate; add --sample-rate")
    raise InputError(
        f"--centre must lie within ±{sample_rate / 2:,.6g} Hz, half the sample rate; give the carrier's "
        "offset in the recording, not its radio frequency"
    )
