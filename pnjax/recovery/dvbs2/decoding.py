"""The iterating receiver, on frames whose phase is roughly known."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from pnjax.codes.dvbs2_frames import Mode, scrambling
from pnjax.codes.link import dvbs2_link
from pnjax.estimators.contract import Fit, JointEstimator, Setting
from pnjax.estimators.ep import refine
from pnjax.inference.evidence import Frame
from pnjax.inference.kalman import Modal, fitted_dynamics
from pnjax.model.oscillators import Wiener
from pnjax.numerics.arrays import Track
from pnjax.numerics.xla import jit_for_tiles
from pnjax.receiver.turbo import Progress, Turbo, TurboReceiver
from pnjax.recovery.dvbs2.carrier import Tracked, TrackedFrame
from pnjax.recovery.spans import in_groups

_MOST_FRAMES_AT_ONCE = 16
_REFINEMENTS = 6
# How far, in radians, a line through a frame's first track may be out at its end.
_LINE_ERROR = 0.2
# Over the noise variance. At a low SNR only the decoder reveals phase noise, so this much is always allowed
# for. Where there is none it costs about 0.01 dB.
_LEAST_WALK = 2e-5


class DecodedFrame(NamedTuple):
    tracked: TrackedFrame
    bits: np.ndarray
    llrs: np.ndarray
    """The decoder's, for the whole codeword."""
    phase: np.ndarray
    is_ok: bool


class _FromStart(JointEstimator):
    """EP from a given track. A header alone is too little for it to find one by itself."""

    def prepare(self, setting: Setting) -> Modal:
        return fitted_dynamics(setting.acf() + (_LINE_ERROR / setting.block_length) ** 2)

    def track(self, prepared: tuple[Modal, Track], frame: Frame) -> Fit:
        return refine(prepared[0], frame, prepared[1], _REFINEMENTS)


class _Attempt(NamedTuple):
    """A frame between two passes."""

    tracked: TrackedFrame
    line: np.ndarray
    phase: np.ndarray
    """Less the line."""
    feedback: np.ndarray

    @classmethod
    def starting(cls, tracked: TrackedFrame, start: np.ndarray) -> "_Attempt":
        times = np.arange(len(start))
        line = np.polyval(np.polyfit(times, start, 1), times)
        return cls(tracked, line, start - line, np.zeros(tracked.frame.mode.code.n))


@functools.partial(jit_for_tiles, static_argnames=())
def _one_pass(
    receiver: TurboReceiver,
    samples: Array,
    pilots: Array,
    noise: Array,
    start: Array,
    feedback: Array,
    wanted: Array,
) -> tuple[Array, ...]:
    """The arrays have a row for each frame. A first pass is a later one with no feedback, to compile once."""
    receiver = dataclasses.replace(receiver, later_state=(receiver.later_state, start.T))
    received, known = ((values.real.T, values.imag.T) for values in (samples, pilots))
    frame, none = Frame(receiver.mapping.link, received, known, noise.T), wanted.astype(np.int32) * 0
    now = receiver.one_pass(frame, wanted, Progress(feedback, none, none, ~wanted))
    return now.decoded.bits, now.decoded.llrs, now.fit.phase.T, now.progress.feedback, now.decoded.converged


def _passed(
    receiver: TurboReceiver, pilots: np.ndarray, group: list[_Attempt], size: int
) -> Iterator[tuple[_Attempt, DecodedFrame]]:
    """One pass. The group is filled to `size` with copies, so that a mode has one program."""

    def rows(values: list[np.ndarray], dtype: type) -> np.ndarray:
        return np.resize(np.array(values, dtype), (size, len(values[0])))

    unscrambling = scrambling(len(pilots)).conj()
    results = _one_pass(
        receiver,
        rows([each.tracked.samples * np.exp(-1j * each.line) * unscrambling for each in group], np.complex64),
        rows([pilots], np.complex64),
        rows([np.full(len(pilots), each.tracked.noise_variance) for each in group], np.float32),
        rows([each.phase for each in group], np.float32),
        rows([each.feedback for each in group], np.float32),
        np.arange(size) < len(group),
    )
    for attempt, bits, llrs, phase, feedback, is_ok in zip(group, *map(np.asarray, results), strict=False):
        phase = phase if np.isfinite(phase).all() else attempt.phase
        decoded = DecodedFrame(attempt.tracked, bits, llrs, attempt.line + phase, bool(is_ok))
        yield attempt._replace(phase=phase, feedback=feedback), decoded


def _decode_mode(tracked: Tracked, mode: Mode) -> Iterator[DecodedFrame]:
    """A frame that fails from the tracker's phase, which may have slipped, starts again from its pilots'."""
    waiting = [each for each in tracked.frames if each.frame.mode == mode]
    pilots, size = mode.known_symbols * tracked.pilot_size, min(len(waiting), _MOST_FRAMES_AT_ONCE)
    walk = Wiener(_LEAST_WALK * float(np.median([each.noise_variance for each in waiting])))
    link, turbo = dvbs2_link(tracked.oscillator + walk, mode.modcod, mode.frame, mode.pilots), Turbo()
    receiver = TurboReceiver.of(_FromStart(), link, turbo, 1, jax.default_backend(), np.float32)
    failed: list[DecodedFrame] = []
    for is_retry in (False, True):
        attempts = [
            _Attempt.starting(each, each.pilots_phase() if is_retry else each.phase) for each in waiting
        ]
        for _ in range(turbo.passes):
            groups, attempts, failed = list(in_groups(attempts, size)), [], []
            for group in groups:
                for attempt, decoded in _passed(receiver, pilots, group, size):
                    if decoded.is_ok:
                        yield decoded
                    else:
                        attempts.append(attempt)
                        failed.append(decoded)
        waiting = [each.tracked for each in failed]
    yield from failed


def decode_frames(tracked: Tracked) -> Iterator[DecodedFrame]:
    """In no set order."""
    for mode in dict.fromkeys(each.frame.mode for each in tracked.frames):
        yield from _decode_mode(tracked, mode)
