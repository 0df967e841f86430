"""`recover`: from symbol-spaced samples to phase, symbols and LLRs."""

import os
import warnings
from collections.abc import Callable

from jax.typing import ArrayLike
from jaxtyping import Num

from pnjax.errors import InputError, InputWarning
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.model.oscillators import Oscillator, checked_oscillator, increment_acf
from pnjax.recovery.acquisition.first_track import first_track
from pnjax.recovery.acquisition.survey import survey
from pnjax.recovery.recording import BLOCK_LENGTH, Sliceable, checked_recording
from pnjax.recovery.result import Recovery
from pnjax.recovery.tracking.learning import learn
from pnjax.recovery.tracking.streaming import stream
from pnjax.recovery.verdict import judge

# The first track's share of the time, roughly.
_FIRST_TRACK_SHARE = 0.6
_WORKING_BYTES_PER_SYMBOL = 48


def _check_memory(length: int, constellation: AnyConstellation) -> None:
    needed = length * (_WORKING_BYTES_PER_SYMBOL + 4 * constellation.bits_per_symbol)
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"):
        raise InputError(
            f"the results for {length:,} symbols need {needed / 1e9:.0f} GB, more memory than this machine "
            "has; split the capture into parts"
        )


def recover(
    samples: Sliceable,
    modulation: AnyConstellation | str | Num[ArrayLike, " points"],
    *,
    pilots: Sliceable | None = None,
    oscillator: Oscillator | None = None,
    progress: Callable[[float], None] | None = None,
) -> Recovery:
    """Recover the carrier of a capture, finding its gain, frequency offset and noise level.

    Check `locked` on the result. A capture that does not lock gives an `InputWarning`, not an error.

    Args:
        samples: one complex sample a symbol, after matched filtering and timing recovery. A memory map, or
            the `samples` of `read_capture`, is read a part at a time.
        modulation: a name such as "16qam", a constellation, or its points in label order.
        pilots: as long as `samples`, with the known symbols in place and zero elsewhere.
        oscillator: the phase noise of both ends together. By default it is learned from the capture.
        progress: called now and then with the share of the work that is done.
    """
    constellation = as_constellation(modulation)
    if hasattr(samples, "shape"):
        _check_memory(max(samples.shape, default=1), constellation)
    recording = checked_recording(samples, pilots)
    length, report = len(recording), progress or (lambda _: None)
    if oscillator is not None:
        increment_acf(checked_oscillator(oscillator), BLOCK_LENGTH)

    report(0.0)
    surveyed = survey(recording, constellation)
    track = first_track(surveyed, lambda done: report(_FIRST_TRACK_SHARE * done / length))
    learned = learn(track, oscillator)
    streamed = stream(learned, lambda done: report(1 - (1 - _FIRST_TRACK_SHARE) * (1 - done / length)))
    recovery = judge(streamed)
    if not recovery.locked:
        warnings.warn(f"not locked: {recovery.problem}", InputWarning, stacklevel=2)
    elif (scale := surveyed.recording.pilot_scale) != 1:
        message = f"the pilots are taken at {scale:.3g} times the size given, beside data of unit mean energy"
        warnings.warn(message, InputWarning, stacklevel=2)
    return recovery
