"""From whatever describes an oscillator (a name, a table, a trace, a saved model) to an `Oscillator`."""

import functools
import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pnjax.errors import InputError, quoted, unknown_name
from pnjax.formats.files import MAX_TEXT_BYTES, checked_file
from pnjax.formats.oscillators.ends import note_held_level, note_what_is_left_out
from pnjax.formats.oscillators.named import MODELS, Request, build_named
from pnjax.formats.oscillators.specs import Term, parse_points, parse_spec
from pnjax.formats.saved.models import is_saved_model, read_model
from pnjax.formats.text.numbers import parse_frequency, parse_quantity
from pnjax.formats.traces.meaning import unit_of_levels
from pnjax.formats.traces.points import Segment
from pnjax.formats.traces.reader import Trace, build_trace, read_trace
from pnjax.formats.traces.statements import Statements, level_label
from pnjax.formats.traces.units import HERTZ
from pnjax.model.oscillators import CarrierOffset, Oscillator
from pnjax.model.spectra import Measured, Spectrum
from pnjax.model.standards import STANDARDS
from pnjax.model.synthesiser import Synthesiser
from pnjax.settings import BARE, check_keys, parse_settings

TraceChoices = str | int | Sequence[str] | Mapping[str, str | float] | None

ADJUSTMENT_KEYS = ("carrier", "measured_at", "bandwidth", "gain")
_MOST_GAIN_DB = 200
TABLE_KEYS = ("levels", "centre", "rbw", "carrier_power", "spurs")
FILE_KEYS = ("pick", "unit", "decimal", *TABLE_KEYS)
SPUR_CHOICES = ("keep", "remove")


@dataclass(frozen=True)
class Source:
    """One term of a spec, as it was read."""

    name: str
    oscillator: Oscillator  # with `gain_db` applied
    trace: Trace | None = None  # without it
    carrier: float | None = None
    symbol_rate: float | None = None
    gain_db: float = 0.0

    def scaled(self, factor: float) -> "Source":
        gain_db = self.gain_db + 10 * math.log10(factor)
        return replace(self, oscillator=self.oscillator * factor, gain_db=gain_db)


def _trace_choices(trace: TraceChoices) -> dict[str, str]:
    if trace is None:
        return {}
    if isinstance(trace, Mapping):
        trace = [f"{key}={value}" for key, value in trace.items()]
    choices: dict[str, str] = {}
    for text in [trace] if isinstance(trace, str | int) else trace:
        for key, value in parse_settings(str(text)).items():
            if choices.setdefault(key or "pick", value) != value:
                raise InputError(
                    f"--trace gives {key or 'pick'} twice; keep one, or write it in each source's spec"
                )
    check_keys(choices, (*FILE_KEYS, "measured_at"), "--trace")
    return choices


def _read_trace(term: Term, defaults: dict[str, str], own: dict[str, str]) -> Trace:
    keys = TABLE_KEYS if term.file is None else FILE_KEYS
    points, units = parse_points(own.pop(BARE, "") if term.file is None else "")
    if BARE in own:
        own["pick"] = own.pop(BARE)
    check_keys(own, keys + ADJUSTMENT_KEYS, "trace")
    choices = {key: value for key, value in (defaults | own).items() if key in keys}
    if measured_at := (defaults | term.settings).get("measured_at"):
        choices["measured_at"] = measured_at
    spurs = choices.pop("spurs", "keep")
    if spurs not in SPUR_CHOICES:
        raise unknown_name("choice for spurs", spurs, SPUR_CHOICES)
    if term.file is not None:
        return read_trace(term.file, remove_spurs=spurs == "remove", **choices)
    said = Statements([level_label(unit, "its levels", is_unit=True) for unit in units])
    unit = unit_of_levels(said, choices.get("levels"), "rbw" in choices, "the table")
    typed = unit and replace(unit, source="choice"), replace(HERTZ, source="choice")
    segment = Segment(np.reshape([(*point, 0.0) for point in points], (-1, 3)).T, *typed)
    return build_trace([segment], "the table", None, remove_spurs=spurs == "remove", **choices)


def _read_source(
    term: Term,
    symbol_rate: float | None,
    bandwidth: float | None,
    defaults: dict[str, str],
    is_for_link: bool,
) -> Source:
    own = {key: value for key, value in term.settings.items() if key not in ADJUSTMENT_KEYS}
    if term.name is not None:
        oscillator = build_named(Request(term.name, own, symbol_rate, bandwidth), ADJUSTMENT_KEYS)
        carrier = STANDARDS[term.name].carrier if term.name in STANDARDS else None
        if isinstance(oscillator, Measured):
            note_held_level(oscillator, term.name)
        carrier = oscillator.output if isinstance(oscillator, Synthesiser) else carrier
        return Source(term.text, oscillator, carrier=carrier, symbol_rate=symbol_rate)
    if term.file is not None and is_saved_model(file := checked_file(term.file, MAX_TEXT_BYTES)):
        check_keys(own, ADJUSTMENT_KEYS, "saved model")
        oscillator, stored_rate = read_model(file, symbol_rate)
        return Source(term.text, oscillator, symbol_rate=symbol_rate or stored_rate)
    name = str(term.file or "the table")
    rate = Request(name, own, symbol_rate, bandwidth).rate
    trace = _read_trace(term, defaults, own)
    oscillator = Measured(trace.offsets, trace.levels, rate, bandwidth)
    note_held_level(oscillator, name)
    if is_for_link:
        note_what_is_left_out(oscillator, trace.spurs, name)
    return Source(term.text, oscillator, trace, trace.carrier, rate)


def _load_source(
    term: Term, symbol_rate: float | None, defaults: dict[str, str], is_for_link: bool
) -> tuple[Source, set[str]]:
    """The source at its carrier, and the settings that it could use."""
    settings = defaults | term.settings
    carrier, measured_at, bandwidth = (
        parse_frequency(settings[key], key) if key in settings else None for key in ADJUSTMENT_KEYS[:3]
    )
    source = _read_source(term, symbol_rate, bandwidth, defaults, is_for_link)
    unscaled = source.oscillator
    if abs(gain_db := parse_quantity(term.settings.get("gain", 0), "gain")) > _MOST_GAIN_DB:
        raise InputError(f"gain is {gain_db:g} dB; keep within ±{_MOST_GAIN_DB}")
    source, usable = source.scaled(10 ** (gain_db / 10)) if gain_db else source, {"carrier", "measured_at"}
    if source.trace is not None:
        usable |= {"bandwidth", *(FILE_KEYS if term.file else TABLE_KEYS)}
    elif term.name is not None and isinstance(unscaled, Spectrum):
        usable.add("bandwidth")
    elif "bandwidth" in term.settings:
        raise InputError(f"{quoted(term.text)} has no bandwidth to set; remove that setting")
    if isinstance(unscaled, CarrierOffset):  # it is given at the link's carrier, whatever that is
        return source, usable
    measured_at = measured_at or source.carrier
    if carrier is not None:
        if measured_at is None:
            raise InputError(
                f"{quoted(term.text)} states no carrier of its own to move from; add --trace measured_at=HZ"
            )
        source = source.scaled((carrier / measured_at) ** 2)
    return replace(source, carrier=carrier or measured_at), usable


def load_sources(
    spec_or_path: str | Path,
    symbol_rate: float | str | None = None,
    carrier: float | str | None = None,
    both_ends: bool = False,
    bandwidth: float | str | None = None,
    remove_spurs: bool = False,
    trace: TraceChoices = None,
    is_for_link: bool = True,
) -> list[Source]:
    """The terms that `load_oscillator` adds up, with what was read for each.

    Unless it `is_for_link`, only the spectrum is wanted, so nothing is said of R(l).
    """
    if not isinstance(spec_or_path, str | Path):
        raise InputError(f"an oscillator is given by text or a path, not by a {type(spec_or_path).__name__}")
    rate = None if symbol_rate is None else parse_frequency(symbol_rate, "the symbol rate")
    flags = {"carrier": carrier, "bandwidth": bandwidth, "spurs": "remove" if remove_spurs else None}
    defaults = _trace_choices(trace) | {key: str(value) for key, value in flags.items() if value is not None}
    if isinstance(spec_or_path, Path):
        terms = [Term(str(spec_or_path), {}, file=spec_or_path)]
    else:
        terms = parse_spec(spec_or_path, MODELS)
    sources, usable = zip(*(_load_source(term, rate, defaults, is_for_link) for term in terms), strict=True)
    for key in sorted(defaults.keys() - set().union(*usable)):
        flag = {"bandwidth": "--bandwidth", "spurs": "--remove-spurs"}.get(key, f"--trace {key}")
        raise InputError(f"{flag} has no effect on {quoted(spec_or_path)}; remove it")
    return [source.scaled(2.0) if both_ends else source for source in sources]


def add_sources(sources: Sequence[Source]) -> Oscillator:
    return functools.reduce(operator.add, (source.oscillator for source in sources))


def load_oscillator(
    spec_or_path: str | Path,
    symbol_rate: float | str | None = None,
    *,
    carrier: float | str | None = None,
    both_ends: bool = False,
    bandwidth: float | str | None = None,
    remove_spurs: bool = False,
    trace: TraceChoices = None,
) -> Oscillator:
    """The oscillator of a spec such as `flicker+wiener:variance=1e-5` or `1k:-80,1M:-130`, or of a file.

    Frequencies are in Hz, as numbers or as text such as "28 GHz". Assumptions give an `InputWarning`.

    Args:
        spec_or_path: a model, a standard, a table of offset:level pairs or a file, or several joined by "+".
        symbol_rate: needed by every source that is given in Hz.
        carrier: move to this carrier, adding 20·log10 of its ratio to the source's own.
        both_ends: the transmitter and the receiver each have such an oscillator, which doubles the noise.
        bandwidth: integrate a trace or a standard up to this offset, not to half the symbol rate.
        remove_spurs: cut a trace's narrow peaks down to the noise around them.
        trace: the keywords of `read_trace`, as a mapping or as text such as "pick=2,unit=kHz".

    Returns:
        An `Oscillator`.

    Raises:
        InputError: for an unknown name, a file that is unreadable or ambiguous, or a missing symbol rate.

    Example:
        >>> oscillator = pnjax.load_oscillator("10k:-80,5M:-134", symbol_rate="10M")
        >>> print(f"{10 * np.log10(oscillator.spectrum(1e5 / 1e7) / 1e7):.0f} dBc/Hz at 100 kHz")
        -100 dBc/Hz at 100 kHz
    """
    sources = load_sources(spec_or_path, symbol_rate, carrier, both_ends, bandwidth, remove_spurs, trace)
    return add_sources(sources)
