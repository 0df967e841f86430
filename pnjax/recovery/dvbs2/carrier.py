"""Runs the stages of `recover` on the frames of one constellation, with headers and pilots as its pilots.

Scrambling maps each of DVB-S2's constellations onto itself, so the frames go in as they were sent.
"""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pnjax.codes.dvbs2_frames import HEADER_SYMBOLS, Mode, scrambling
from pnjax.model.oscillators import Oscillator
from pnjax.recovery.assembly import recover_symbols
from pnjax.recovery.dvbs2.framing import Framed
from pnjax.recovery.dvbs2.headers import Header
from pnjax.recovery.recording import Recording
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import Report

_SYMBOLS_AT_ONCE = 2**20
_BREAK_SYMBOLS = 256
_SIGNIFICANT_ERRORS = 4.0
_SLOPE_SPAN = 256


class DataFrame(NamedTuple):
    number: int
    """Among the capture's whole data frames."""
    header: Header
    mode: Mode
    following: Header | None
    """The header at its end, if that was read."""


class TrackedFrame(NamedTuple):
    frame: DataFrame
    samples: np.ndarray
    """Upright and equalised, with data of unit mean energy."""
    phase: np.ndarray
    """Found without the code's help."""
    noise_variance: float
    phase_to_next: float | None
    """The phase of the following header less that of its own, up to whole turns."""

    def pilots_phase(self) -> np.ndarray:
        """Straight from each block of known symbols to the next. Only whole turns come from the tracker."""
        pilots, times = sent_pilots(self.frame.mode), np.arange(len(self.phase))
        slope = np.median(self.phase[_SLOPE_SPAN:] - self.phase[:-_SLOPE_SPAN]) / _SLOPE_SPAN
        firsts, stops = np.flatnonzero(np.diff(pilots != 0, prepend=False)).reshape(-1, 2).T
        angles = np.angle(np.add.reduceat(self.samples * pilots.conj() * np.exp(-1j * slope * times), firsts))
        middles = (firsts + stops - 1) / 2
        if self.phase_to_next is not None:
            angles = np.append(angles, angles[0] + self.phase_to_next - slope * len(times))
            middles = np.append(middles, middles[0] + len(times))
        return slope * times + np.interp(times, middles, np.unwrap(angles))


class Tracked(NamedTuple):
    frames: list[TrackedFrame]
    gain: float
    pilot_size: float
    """Some transmitters put header and pilots on the outer ring."""
    oscillator: Oscillator
    num_taps: int
    dc_offset: complex
    """What was left of it in the upright samples."""


@functools.lru_cache(maxsize=16)
def sent_pilots(mode: Mode) -> np.ndarray:
    """A frame's header and pilots as they are sent, with zero at the data."""
    known = mode.known_symbols
    return (known * scrambling(len(known))).astype(np.complex64)


def data_frames(framed: Framed) -> list[DataFrame]:
    read = {header.start: header for header in framed.headers if header.nats > 0}
    modes = [(header, mode) for header in framed.whole if (mode := header.says.mode) is not None]
    return [DataFrame(n, header, mode, read.get(header.stop)) for n, (header, mode) in enumerate(modes)]


def batches(frames: list[DataFrame]) -> Iterator[list[DataFrame]]:
    """Each has one constellation, the commonest first, and is small enough to hold several copies of."""
    for modulation, _ in Counter(frame.mode.modulation for frame in frames).most_common():
        alike = [frame for frame in frames if frame.mode.modulation == modulation]
        count = -(-sum(frame.header.says.length for frame in alike) // _SYMBOLS_AT_ONCE)
        for numbers in np.array_split(np.arange(len(alike)), count):
            yield alike[numbers[0] : numbers[-1] + 1]


def _header_phase(framed: Framed, header: Header) -> float:
    rotated = header.says.symbols * np.exp(2j * np.pi * framed.frequency * np.arange(HEADER_SYMBOLS))
    return float(np.angle(np.vdot(rotated, framed.upright(header.start, header.start + HEADER_SYMBOLS))))


def _phase_to_next(framed: Framed, frame: DataFrame) -> float | None:
    if frame.following is None:
        return None
    return _header_phase(framed, frame.following) - _header_phase(framed, frame.header)


def _spliced(framed: Framed, batch: list[DataFrame]) -> tuple[list[slice], list[float]]:
    """Each frame's place in one capture of them all, and the rotation that makes it continue the last one."""
    places, rotations, stop, rotation = [], [], 0, 0.0
    for last, frame in zip([None, *batch], batch, strict=False):
        if last is not None and last.header.stop != frame.header.start:
            if last.following is None:
                stop += _BREAK_SYMBOLS
            else:
                rotation += _header_phase(framed, last.following) - _header_phase(framed, frame.header)
        places.append(slice(stop, stop := stop + frame.header.says.length))
        rotations.append(rotation)
    return places, rotations


def _pilot_size(mode: Mode, power: float) -> float:
    """The standard's, or the outer ring's if that is nearer."""
    outer = float(np.abs(mode.constellation.points).max())
    return outer if outer > 1.01 and power > outer else 1.0


def _own_noise(errors: np.ndarray, shared: float) -> float:
    """The capture's noise level, unless a frame's known symbols plainly show another."""
    own = float(np.mean(np.abs(errors) ** 2))
    is_plain = own > 0 and abs(np.log(own / shared)) * np.sqrt(len(errors)) > _SIGNIFICANT_ERRORS
    return own if is_plain else shared


def track(
    framed: Framed, batch: list[DataFrame], oscillator: Oscillator | None, equalise: bool, report: Report
) -> Tracked:
    places, rotations = _spliced(framed, batch)
    samples, pilots = np.zeros((2, places[-1].stop), np.complex64)
    for frame, place, rotation in zip(batch, places, rotations, strict=True):
        samples[place] = framed.upright(frame.header.start, frame.header.stop) * np.exp(1j * rotation)
        pilots[place] = sent_pilots(frame.mode)
    recording = replace(Recording.of(samples, pilots), centre=framed.frequency, may_equalise=equalise)
    found = recover_symbols(recording, SymbolSource(batch[0].mode.constellation), oscillator, report)

    corrected, is_known = np.asarray(found.corrected) / np.float32(found.gain), pilots != 0
    derotated = corrected * np.exp(-1j * found.phase)
    noise, powers = 10 ** (-found.snr_db / 10), np.abs(corrected[is_known]) ** 2
    size = _pilot_size(batch[0].mode, float(powers.mean(dtype=float)) - noise)
    errors, frames = derotated - size * pilots, []
    for frame, place, rotation in zip(batch, places, rotations, strict=True):
        own = _own_noise(errors[place][is_known[place]], noise)
        unspliced = corrected[place] * np.exp(-1j * rotation), found.phase[place] - rotation
        frames.append(TrackedFrame(frame, *unspliced, own, _phase_to_next(framed, frame)))
    num_taps = len(max(found.bursts, key=len).taps)
    return Tracked(frames, found.gain, size, found.oscillator, num_taps, found.dc_offset)
