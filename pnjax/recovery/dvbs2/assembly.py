"""Puts decoded frames, which come in no set order, into arrays over the whole capture."""

import itertools
from typing import NamedTuple

import numpy as np

from pnjax.codes.dvbs2_frames import scrambling
from pnjax.model.oscillators import Oscillator
from pnjax.recovery.dvbs2.carrier import DataFrame, Tracked, sent_pilots
from pnjax.recovery.dvbs2.decoding import DecodedFrame
from pnjax.recovery.dvbs2.framing import Framed
from pnjax.recovery.dvbs2.result import Frames
from pnjax.recovery.result import Recovery
from pnjax.recovery.tracking.streaming import Outputs

# A capture is called locked only if no more of its frames' symbols than this are in frames that fail.
_HARMLESS_SHARE = 0.01


class _Levels(NamedTuple):
    """Of the first batch, which has the commonest constellation."""

    gain: float
    pilot_size: float
    oscillator: Oscillator
    num_taps: int


class Assembly:
    def __init__(self, framed: Framed, frames: list[DataFrame]) -> None:
        modes, length = {frame.mode for frame in frames}, len(framed.samples)
        self.framed, self.frames = framed, frames
        self.outputs = Outputs.zeros(length, max(mode.constellation.bits_per_symbol for mode in modes))
        self.corrected = np.zeros(length, np.complex64)
        self.bits = np.zeros((len(frames), max(mode.code.k for mode in modes)), np.uint8)
        self.is_ok = np.zeros(len(frames), bool)
        self.noise, self.squared_error, self.frequency = np.zeros((3, len(frames)))
        self.levels: _Levels | None = None

    def add(self, tracked: Tracked, decoded: DecodedFrame) -> None:
        self.levels = self.levels or _Levels(*tracked[1:])
        (number, header, mode, _), samples = decoded.tracked[:2]
        place, symbols = self.outputs.part(header.start, header.stop), sent_pilots(mode) * tracked.pilot_size
        is_data, llrs = symbols == 0, decoded.llrs[mode.bit_order]
        labels = (llrs < 0) @ 2 ** np.arange(llrs.shape[1])[::-1]
        symbols[is_data] = np.asarray(mode.constellation.points)[labels] * scrambling(len(symbols))[is_data]
        place.phase[:], place.symbols[:], place.llrs[:] = decoded.phase, symbols, 0
        place.llrs[is_data, : llrs.shape[1]] = llrs
        self.corrected[header.start : header.stop] = samples * self.levels.gain
        self.bits[number, : len(decoded.bits)], self.is_ok[number] = decoded.bits, decoded.is_ok
        error = np.mean(np.abs(samples * np.exp(-1j * decoded.phase) - symbols) ** 2)
        self.noise[number] = error if decoded.is_ok else decoded.tracked.noise_variance
        self.squared_error[number] = error
        self.frequency[number] = (decoded.phase[-1] - decoded.phase[0]) / (len(symbols) - 1) / (2 * np.pi)

    def _join_phases(self) -> None:
        """Each frame takes the whole turns that best continue the last. Between them the phase runs on."""
        phase, steps = self.outputs.phase, 2 * np.pi * self.frequency
        first, final = self.frames[0].header.start, self.frames[-1].header.stop
        phase[:first] = phase[first] + steps[0] * np.arange(-first, 0)
        for last, frame in itertools.pairwise(self.frames):
            start, stop = frame.header.start, frame.header.stop
            known = min(last.header.stop, start) - 1
            expected = phase[known] + (steps[last.number] + steps[frame.number]) / 2 * (start - known)
            phase[start:stop] += 2 * np.pi * np.rint((expected - phase[start]) / (2 * np.pi))
            phase[known : start + 1] = np.linspace(phase[known], phase[start], start - known + 1)
        phase[final:] = phase[final - 1] + steps[-1] * np.arange(1, len(phase) - final + 1)

    def _problem(self, failed_share: float) -> str | None:
        if failed_share <= _HARMLESS_SHARE:
            return None
        snr_db = -10 * np.log10(np.median(self.noise[~self.is_ok]))
        count = f"{np.sum(~self.is_ok):,} of {len(self.is_ok):,} frames fail their checks, at {snr_db:.1f} dB"
        if self.is_ok.any():
            return f"{count}; keep those that frame_ok marks"
        return f"{count}; that is too low for the MODCOD, or it is DVB-S2X, or its Gold code is not 0"

    def result(self) -> Frames:
        assert self.levels is not None
        self._join_phases()
        lengths = np.array([frame.header.says.length for frame in self.frames])
        trusted, share = lengths * (self.is_ok | ~self.is_ok.any()), np.average(self.is_ok, weights=lengths)
        recovery = Recovery(
            *self.outputs,
            gain=self.levels.gain,
            frequency_offset=float(np.average(self.frequency, weights=trusted)),
            snr_db=float(-10 * np.log10(np.average(self.noise, weights=trusted))),
            evm=float(np.sqrt(np.average(self.squared_error, weights=trusted))),
            oscillator=self.levels.oscillator,
            ambiguity=1,
            slips=np.empty(0, int),
            locked_share=float(share),
            problem=self._problem(1 - share),
            corrected=self.corrected,
            inverted=self.framed.inverted,
        )
        return Frames(
            bits=self.bits,
            frame_ok=self.is_ok,
            frame_start=np.array([frame.header.start for frame in self.frames]),
            frame_snr_db=-10 * np.log10(self.noise),
            modes=tuple(frame.mode for frame in self.frames),
            num_dummies=len(self.framed.whole) - len(self.frames),
            pilot_size=self.levels.pilot_size,
            num_taps=self.levels.num_taps,
            recovery=recovery,
        )
