"""The iterating receiver, on tracked frames."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pnjax.codes.dvbs2_frames import Mode
from pnjax.codes.link import CodedLink, dvbs2_link
from pnjax.estimators.ep import EP
from pnjax.model.oscillators import Flicker
from pnjax.receiver.turbo_api import receive_coded
from pnjax.recovery.dvbs2.carrier import Tracked, TrackedFrame, sent_pilots
from pnjax.recovery.spans import in_groups

_MOST_FRAMES_AT_ONCE = 16
# How far, in radians, a line through a frame's track may be out at its end.
_LINE_ERROR = 0.2


class DecodedFrame(NamedTuple):
    tracked: TrackedFrame
    bits: np.ndarray
    llrs: np.ndarray
    """The decoder's, for the whole codeword."""
    phase: np.ndarray
    passes: int
    is_ok: bool


def _line(phase: np.ndarray) -> np.ndarray:
    times = np.arange(len(phase))
    return np.polyval(np.polyfit(times, phase, 1), times)


def _attempt(
    link: CodedLink, pilots: np.ndarray, frames: list[TrackedFrame], guides: list[np.ndarray], size: int
) -> Iterator[DecodedFrame]:
    """The receiver estimates what is left of each frame's phase after its guide.

    Every call has `size` rows, so that a mode compiles once.
    """
    for group in in_groups(list(zip(frames, guides, strict=True)), size):
        rows = np.array([frame.samples * np.exp(-1j * guide) for frame, guide in group], np.complex64)
        noise = np.array([[frame.noise_variance] for frame, _ in group], np.float32)
        shape = size, link.block_length
        out = receive_coded(EP(), link, np.resize(rows, shape), pilots, np.resize(noise, (size, 1)))
        results = map(np.asarray, (out.bits, out.llrs, out.phase, out.passes, out.converged))
        for (frame, guide), bits, llrs, phase, passes, is_ok in zip(group, *results, strict=False):
            yield DecodedFrame(frame, bits, llrs, guide + phase, int(passes), bool(is_ok))


def _decode_mode(tracked: Tracked, mode: Mode) -> Iterator[DecodedFrame]:
    """A frame is tried from a straight line, which cannot slip. If it fails, it is tried from its track,
    which has followed the phase from frame to frame and needs no pilots to start."""
    frames = [each for each in tracked.frames if each.frame.mode == mode]
    pilots, size = sent_pilots(mode) * tracked.pilot_size, min(len(frames), _MOST_FRAMES_AT_ONCE)
    oscillator = tracked.oscillator + Flicker((_LINE_ERROR / len(pilots)) ** 2)
    link, failed = dvbs2_link(oscillator, mode.modcod, mode.frame, mode.pilots), []
    for decoded in _attempt(link, pilots, frames, [_line(each.phase) for each in frames], size):
        if decoded.is_ok:
            yield decoded
        else:
            failed.append(decoded)
    frames = [each.tracked for each in failed]
    retried = _attempt(link, pilots, frames, [each.phase for each in frames], size)
    for first, second in zip(failed, retried, strict=True):
        yield second._replace(passes=first.passes + second.passes)


def decode_frames(tracked: Tracked) -> Iterator[DecodedFrame]:
    """In no set order."""
    for mode in dict.fromkeys(each.frame.mode for each in tracked.frames):
        yield from _decode_mode(tracked, mode)
