"""The iterating receiver, on frames whose phase is roughly known."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from pnjax.codes.dvbs2_frames import Mode, scrambling
from pnjax.codes.link import dvbs2_link
from pnjax.device.forms import jit_for_tiles
from pnjax.estimators.contract import Fit, JointEstimator, Setting
from pnjax.estimators.ep import refine
from pnjax.inference.evidence import Observations
from pnjax.inference.kalman import Modal, fitted_dynamics
from pnjax.model.oscillators import Wiener
from pnjax.numerics.arrays import Track
from pnjax.receiver.turbo.loop import TurboReceiver
from pnjax.receiver.turbo.schedule import Outcome, Progress, Turbo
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

    def track(self, prepared: tuple[Modal, Track], frame: Observations) -> Fit:
        return refine(prepared[0], frame, prepared[1], _REFINEMENTS)


@functools.partial(jit_for_tiles, static_argnames=())
def _in_passes(
    receiver: TurboReceiver, samples: Array, pilots: Array, noise: Array, start: Array, wanted: Array
) -> tuple[Array, ...]:
    """The arrays have a row for each frame. A first pass is a later one with no feedback, to compile once."""

    def step(numbers: Array, wanted: Array, before: Outcome | None) -> Outcome:
        assert before is not None
        start = before.kept[0]
        received, known = ((values[numbers].real.T, values[numbers].imag.T) for values in (samples, pilots))
        rx = Observations(receiver.mapping.link, received, known, noise[numbers].T)
        from_start = dataclasses.replace(receiver, later_state=(receiver.later_state, start.T))
        now = from_start.one_pass(rx, wanted, before.progress)
        phase = jnp.where(now.finite[:, None], now.fit.phase.T, start)
        return Outcome(now.progress, (phase, now.decoded.bits, now.decoded.llrs, now.decoded.converged))

    code, none = receiver.mapping.code, jnp.zeros(len(wanted), jnp.int32)
    bits, llrs = jnp.zeros((len(wanted), code.k), jnp.int32), jnp.zeros((len(wanted), code.n), start.dtype)
    first = Outcome(Progress(llrs, none, none, ~wanted), (start, bits, llrs, none > 0))
    return receiver.later_passes(step, first).kept


def _decoded(
    receiver: TurboReceiver, pilots: np.ndarray, group: list[TrackedFrame], starts: list[np.ndarray]
) -> Iterator[DecodedFrame]:
    """The group is filled with copies, so that a mode has one program."""
    size, times = receiver.later_group, np.arange(len(pilots))

    def rows(values: ArrayLike, dtype: type) -> np.ndarray:
        return np.resize(np.array(values, dtype), (size, len(pilots)))

    lines = np.array([np.polyval(np.polyfit(times, start, 1), times) for start in starts])
    samples = [each.samples for each in group] * np.exp(-1j * lines) * scrambling(len(pilots)).conj()
    noise = [np.full(len(pilots), each.noise_variance) for each in group]
    complex_rows = rows(samples, np.complex64), rows(pilots, np.complex64)
    real_rows = rows(noise, np.float32), rows(starts - lines, np.float32)
    results = _in_passes(receiver, *complex_rows, *real_rows, np.arange(size) < len(group))
    for tracked, line, phase, bits, llrs, is_ok in zip(group, lines, *map(np.asarray, results), strict=False):
        yield DecodedFrame(tracked, bits, llrs, line + phase, bool(is_ok))


def _decode_mode(tracked: Tracked, mode: Mode) -> Iterator[DecodedFrame]:
    """A frame that fails from the tracker's phase, which may have slipped, starts again from its pilots'."""
    waiting = [each for each in tracked.frames if each.frame.mode == mode]
    pilots, size = mode.known_symbols * tracked.pilot_size, min(len(waiting), _MOST_FRAMES_AT_ONCE)
    walk = Wiener(_LEAST_WALK * float(np.median([each.noise_variance for each in waiting])))
    link = dvbs2_link(tracked.oscillator + walk, mode.modcod, mode.frame, mode.pilots)
    receiver = TurboReceiver.of(_FromStart(), link, Turbo(), 1, np.float32)
    receiver = dataclasses.replace(receiver, later_group=size)
    for is_retry in (False, True):
        groups, waiting = list(in_groups(waiting, size)), []
        for group in groups:
            starts = [each.pilots_phase() if is_retry else each.phase for each in group]
            for decoded in _decoded(receiver, pilots, group, starts):
                if decoded.is_ok or is_retry:
                    yield decoded
                else:
                    waiting.append(decoded.tracked)


def decode_frames(tracked: Tracked) -> Iterator[DecodedFrame]:
    """In no set order."""
    for mode in dict.fromkeys(each.frame.mode for each in tracked.frames):
        yield from _decode_mode(tracked, mode)
