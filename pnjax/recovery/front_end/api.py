"""`to_symbols`: the front end's row of stages."""

from collections.abc import Callable
from numbers import Real
from typing import Literal

from pnjax.errors import InputError
from pnjax.recovery.front_end.dc_offset import without_dc
from pnjax.recovery.front_end.matched_filter import matched_samples
from pnjax.recovery.front_end.result import Synchronised
from pnjax.recovery.front_end.survey import FEWEST_SYMBOLS, Told, no_signal, survey
from pnjax.recovery.front_end.timing import follow_clock
from pnjax.recovery.front_end.waveform import (
    FEWEST_SAMPLES_PER_SYMBOL,
    LEAST_ROLLOFF,
    MOST_SAMPLES_PER_SYMBOL,
    Rolloff,
)
from pnjax.recovery.recording import Sliceable, checked_sequence

# The share of the time that goes before the matched filter, roughly.
_TIMING_SHARE = 0.65


def _within(name: str, value: object, low: float, high: float, otherwise: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}{otherwise}, not {value!r}")
    return float(value)


def _told(samples_per_symbol: float | str, rolloff: Rolloff | None, centre: float | None) -> Told:
    rate = None
    if not (isinstance(samples_per_symbol, str) and samples_per_symbol == "auto"):
        limits = FEWEST_SAMPLES_PER_SYMBOL, MOST_SAMPLES_PER_SYMBOL
        otherwise = ", or 'auto' (leave it out for a symbol-spaced capture)"
        rate = 1 / _within("the samples per symbol", samples_per_symbol, *limits, otherwise)
    if rolloff is not None and not (isinstance(rolloff, str) and rolloff == "rect"):
        rolloff = _within("the roll-off", rolloff, LEAST_ROLLOFF, 1, ", or 'rect'")
    if centre is not None:
        centre = _within("the centre", centre, -0.5, 0.5, " times the sample rate")
    return Told(rate, rolloff, centre)


def to_symbols(
    samples: Sliceable,
    samples_per_symbol: float | Literal["auto"],
    *,
    rolloff: Rolloff | None = None,
    centre: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Synchronised:
    """Mix a raw recording down, take out its DC offset, filter it, and sample it once a symbol.

    It raises `InputError` if there is no single-carrier PSK, QAM or APSK signal to be found.

    Args:
        samples: complex I + jQ, or real with the signal on a carrier. It is read a part at a time.
        samples_per_symbol: from 2 to 1024, whole or not, or "auto". The clock may be 5,000 ppm off it.
        rolloff: of the root raised cosine, or "rect" for rectangular pulses. By default it is found.
        centre: the carrier, in cycles a sample. By default the strongest signal's is found.
        progress: called now and then with the share of the work that is done.
    """
    told, report = _told(samples_per_symbol, rolloff, centre), progress or (lambda _: None)
    samples = checked_sequence(samples, "the recording", allow_real=True)
    if len(samples) < (fewest := round(FEWEST_SYMBOLS / (told.rate or 1 / FEWEST_SAMPLES_PER_SYMBOL))):
        raise InputError(
            f"the recording has {len(samples):,} samples; timing needs {FEWEST_SYMBOLS} symbols, so record "
            f"at least {fewest:,}"
        )

    report(0.0)
    waveform = survey(samples, told)
    centred = without_dc(samples, waveform.rate)
    clock = follow_clock(centred, waveform)
    if clock is None:
        raise no_signal(told)
    symbols = matched_samples(
        centred, waveform, clock, lambda done: report(1 - (1 - _TIMING_SHARE) * (1 - done / len(samples)))
    )
    ppm = None if told.rate is None else 1e6 * (1 / (told.rate * clock.mean_period) - 1)
    return Synchronised(symbols, waveform.rolloff, float(waveform.centre), ppm, centred.largest_db, clock)
