"""`to_symbols`: the front end's row of stages."""

from collections.abc import Callable
from numbers import Real
from typing import Literal

import numpy as np

from pnjax.errors import InputError
from pnjax.recovery.conditioning.corrected import Trend
from pnjax.recovery.conditioning.offset import without_offset
from pnjax.recovery.front_end.matched_filter import matched_samples
from pnjax.recovery.front_end.result import Synchronised
from pnjax.recovery.front_end.signal_search import FEWEST_SYMBOLS, Hints, find_waveform, no_signal
from pnjax.recovery.front_end.timing import follow_clock
from pnjax.recovery.front_end.waveform import LEAST_ROLLOFF, LONGEST_PERIOD, SHORTEST_PERIOD, Rolloff
from pnjax.recovery.recording import checked_sequence
from pnjax.recovery.spans import Sliceable, rising

# The share of the time that goes before the matched filter, roughly.
_TIMING_SHARE = 0.65
# In symbol rates. A smaller offset is left to the phase tracker, so that the rest of a DC offset stays at DC.
_SMALL_OFFSET = 0.02


def _within(name: str, value: object, low: float, high: float, otherwise: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}{otherwise}, not {value!r}")
    return float(value)


def _hints(samples_per_symbol: float | str, rolloff: Rolloff | None, centre: float | None) -> Hints:
    rate = None
    if not (isinstance(samples_per_symbol, str) and samples_per_symbol == "auto"):
        limits = SHORTEST_PERIOD, LONGEST_PERIOD
        otherwise = ", or 'auto' (leave it out for a symbol-spaced capture)"
        rate = 1 / _within("the samples per symbol", samples_per_symbol, *limits, otherwise)
    if rolloff is not None and not (isinstance(rolloff, str) and rolloff == "rect"):
        rolloff = _within("the roll-off", rolloff, LEAST_ROLLOFF, 1, ", or 'rect'")
    if centre is not None:
        centre = _within("the centre", centre, -0.5, 0.5, " times the sample rate")
    return Hints(rate, rolloff, centre)


def _level_db(offset: Trend, symbols: np.ndarray) -> float:
    power = np.mean(np.abs(symbols[:: 1 + len(symbols) // 2**16].astype(complex)) ** 2)
    return float(20 * np.log10(np.abs(offset.values).max() / np.sqrt(power)))


def to_symbols(
    samples: Sliceable,
    samples_per_symbol: float | Literal["auto"],
    *,
    rolloff: Rolloff | None = None,
    centre: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Synchronised:
    """Mix a raw recording down, take out its DC offset, filter it, and sample it once a symbol.

    Args:
        samples: complex I + jQ, or real with the signal on a carrier. It is read a part at a time.
        samples_per_symbol: from 2 to 1024, whole or not, or "auto". The clock may be 5,000 ppm off it.
        rolloff: of the root raised cosine, or "rect" for rectangular pulses. By default it is found.
        centre: the carrier, in cycles a sample. By default the strongest signal's is found.
        progress: called now and then with the share of the work that is done.

    Returns:
        An object with `samples`, complex64 at one a symbol and at the signal's own level; the measured
        `samples_per_symbol`, `clock_ppm`, `rolloff`, `centre` and `dc_db`; `breaks`, rows of two symbols
        between which the clock jumps; and `positions(k)`, the middles of symbols k in raw samples.

    Raises:
        InputError: if there is no single-carrier PSK, QAM or APSK signal to be found.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> raw = np.repeat(rng.choice(pnjax.qam(16).points, 3000), 8) + rng.normal(0, 0.1, 24_000)
        >>> timed = pnjax.to_symbols(raw, "auto")
        >>> print(f"{timed.samples_per_symbol:.2f}", timed.rolloff)
        8.00 rect

    References:
        Godard (1978); Oerder and Meyr (1988).
    """
    hints, report = _hints(samples_per_symbol, rolloff, centre), rising(progress)
    samples = checked_sequence(samples, "the recording", allow_real=True)
    if len(samples) < (fewest := round(FEWEST_SYMBOLS / (hints.rate or 1 / SHORTEST_PERIOD))):
        raise InputError(
            f"the recording has {len(samples):,} samples; timing needs {FEWEST_SYMBOLS} symbols, so record "
            f"at least {fewest:,}"
        )

    report(0.0)
    waveform = find_waveform(samples, hints)
    centred = without_offset(samples, waveform.rate)
    if (followed := follow_clock(centred, waveform)) is None:
        raise no_signal(hints)
    clock, breaks = followed
    is_small = hints.centre is None and abs(waveform.centre) < _SMALL_OFFSET * waveform.rate
    carrier = 0.0 if is_small else float(waveform.centre)
    symbols = matched_samples(centred, waveform, clock, carrier, rising(report, _TIMING_SHARE))
    ppm = None if hints.rate is None else 1e6 * (1 / (hints.rate * clock.mean_period) - 1)
    dc_db = centred.offset and _level_db(centred.offset, symbols)
    return Synchronised(symbols, waveform.rolloff, carrier, ppm, dc_db, clock, breaks)
