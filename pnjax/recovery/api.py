"""`recover`: from symbol-spaced samples to phase, symbols and LLRs."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from pnjax.errors import InputError, InputWarning
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.model.oscillators import Oscillator, checked_oscillator
from pnjax.recovery.acquisition import acquire, probe_starts
from pnjax.recovery.first_track import first_track
from pnjax.recovery.learning import learn
from pnjax.recovery.lock import find_doubts, likelier_modulation, lock_problem
from pnjax.recovery.recording import checked_recording
from pnjax.recovery.refinement import block_dynamics
from pnjax.recovery.result import Recovery
from pnjax.recovery.streaming import stream

# The first track's share of the time, roughly.
_FIRST_TRACK_SHARE = 0.25
_WORKING_BYTES_PER_SYMBOL = 48


def _check_memory(length: int, constellation: AnyConstellation) -> None:
    needed = length * (_WORKING_BYTES_PER_SYMBOL + 4 * constellation.bits_per_symbol)
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"):
        raise InputError(
            f"the results for {length:,} symbols need {needed / 1e9:.0f} GB, more memory than this machine "
            "has; split the capture into parts"
        )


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
    if oscillator is not None:
        block_dynamics(checked_oscillator(oscillator), length)  # refuses a bad one before the long work

    report(0.0)
    probes = probe_starts(recording)
    found = acquire(recording, probes, constellation)
    rival = likelier_modulation(found.recording, probes, constellation)
    track = first_track(found, lambda done: report(_FIRST_TRACK_SHARE * done / length))
    learned = learn(found, track.phase, probes, constellation, oscillator)
    streamed = stream(
        learned,
        track.phase,
        constellation,
        lambda done: report(1 - (1 - _FIRST_TRACK_SHARE) * (1 - done / length)),
    )

    doubts = find_doubts(streamed.evidence, track.at_risk)
    data_nats = float(streamed.evidence.sum(dtype=float)) - streamed.pilot_nats
    problem = lock_problem(found.evidence, rival, streamed.pilot_nats, data_nats, doubts.locked_share)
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
        frequency_offset=float(streamed.phase[-1] - streamed.phase[0]) / (2 * np.pi * (length - 1)),
        snr_db=float(-10 * np.log10(learned.noise_variance)),
        evm=streamed.evm,
        oscillator=learned.oscillator,
        ambiguity=found.table.symmetry if pilots is None else 1,
        slips=doubts.slips,
        locked_share=doubts.locked_share,
        problem=problem,
    )
