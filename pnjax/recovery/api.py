"""`recover`: from symbol-spaced samples to phase, symbols and LLRs."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from pnjax.errors import InputError, InputWarning
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.model.oscillators import Oscillator, checked_oscillator, increment_acf
from pnjax.recovery.acquisition import acquire, probe_starts
from pnjax.recovery.first_track import first_track
from pnjax.recovery.learning import learn
from pnjax.recovery.lock import coverage_problem, find_doubts, tracking_problem
from pnjax.recovery.mismatch import find_mismatch
from pnjax.recovery.recording import BLOCK_LENGTH, checked_recording
from pnjax.recovery.result import Recovery
from pnjax.recovery.streaming import stream

# The first track's share of the time, roughly.
_FIRST_TRACK_SHARE = 0.6
_WORKING_BYTES_PER_SYMBOL = 48
_FITTED_POSITIONS = 2**16


def _check_memory(length: int, constellation: AnyConstellation) -> None:
    needed = length * (_WORKING_BYTES_PER_SYMBOL + 4 * constellation.bits_per_symbol)
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"):
        raise InputError(
            f"the results for {length:,} symbols need {needed / 1e9:.0f} GB, more memory than this machine "
            "has; split the capture into parts"
        )


def _mean_frequency(phase: np.ndarray) -> float:
    positions = np.arange(0, len(phase), 1 + len(phase) // _FITTED_POSITIONS)
    return float(np.polyfit(positions, phase[positions], 1)[0] / (2 * np.pi))


def recover(
    samples: Any,
    modulation: Any,
    *,
    pilots: Any = None,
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
    acf = (
        None
        if oscillator is None
        else np.asarray(increment_acf(checked_oscillator(oscillator), BLOCK_LENGTH))
    )

    report(0.0)
    probes = probe_starts(recording)
    found = acquire(recording, probes, constellation)
    mismatch = find_mismatch(found.recording, probes, constellation)
    track = first_track(found, lambda done: report(_FIRST_TRACK_SHARE * done / length))
    learned = learn(found, track.phase, probes, constellation, acf)
    streamed = stream(
        learned,
        track.phase,
        constellation,
        lambda done: report(1 - (1 - _FIRST_TRACK_SHARE) * (1 - done / length)),
    )

    doubts = find_doubts(streamed.evidence, track.at_risk)
    data_nats = float(streamed.evidence.sum(dtype=float)) - streamed.pilot_nats
    failure = mismatch or tracking_problem(found.evidence, streamed.pilot_nats, data_nats)
    problem = failure or coverage_problem(doubts.locked_share)
    if problem is not None:
        warnings.warn(f"not locked: {problem}", InputWarning, stacklevel=2)
    elif (scale := found.recording.pilot_scale) != 1:
        message = f"the pilots are taken at {scale:.3g} times the size given, beside data of unit mean energy"
        warnings.warn(message, InputWarning, stacklevel=2)
    return Recovery(
        phase=streamed.phase,
        symbols=streamed.symbols,
        llrs=streamed.llrs,
        gain=learned.recording.gain,
        frequency_offset=_mean_frequency(streamed.phase),
        snr_db=float(-10 * np.log10(learned.noise_variance)),
        evm=streamed.evm,
        oscillator=learned.power_law or checked_oscillator(oscillator),
        ambiguity=found.table.symmetry if pilots is None else 1,
        slips=doubts.slips,
        locked_share=0.0 if failure else doubts.locked_share,
        problem=problem,
    )
