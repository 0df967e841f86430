"""Puts decoded frames, which come in no set order, into arrays over the whole capture."""

import itertools

import numpy as np

from pnjax.codes.dvbs2_frames import scrambling
from pnjax.recovery.dvbs2.carrier import DataFrame, Tracked, sent_pilots
from pnjax.recovery.dvbs2.decoding import DecodedFrame
from pnjax.recovery.dvbs2.framing import Framed
from pnjax.recovery.dvbs2.result import Frames
from pnjax.recovery.result import Recovery
from pnjax.recovery.tracking.streaming import Outputs

# Locked promises that no more of the signal than this is in frames that fail, or in none.
_HARMLESS_SHARE = 0.01


class Assembly:
    def __init__(self, framed: Framed, frames: list[DataFrame], dc_offset: complex) -> None:
        modes, length = {frame.mode for frame in frames}, len(framed.samples)
        self.framed, self.frames, self.dc_offset = framed, frames, dc_offset
        self.outputs = Outputs.zeros(length, max(mode.constellation.bits_per_symbol for mode in modes))
        self.corrected = np.zeros(length, np.complex64)
        self.bits = np.zeros((len(frames), max(mode.code.k for mode in modes)), np.uint8)
        self.is_ok = np.zeros(len(frames), bool)
        self.noise, self.squared_error, self.frequency = np.zeros((3, len(frames)))
        self.levels: Tracked | None = None  # of the first batch, which has the commonest constellation

    def add(self, tracked: Tracked, decoded: DecodedFrame) -> None:
        self.levels = self.levels or tracked._replace(frames=[])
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

    def _unframed(self, gain: float) -> int:
        """How many symbols between frames have a power nearer to theirs than to the noise's."""
        holes = (range(one.stop, two.start) for one, two in itertools.pairwise(self.framed.headers))
        halfway = gain**2 * (0.5 + np.median(self.noise))
        return sum(len(x) for x in holes if x and self.framed.upright(x.start, x.stop).var() > halfway)

    def _problem(self, failed_share: float, unframed: int) -> str | None:
        if failed_share <= _HARMLESS_SHARE:
            return None
        if self.is_ok.all():
            return f"{unframed:,} symbols between the frames hold a signal in which no header was found"
        snr_db = -10 * np.log10(np.median(self.noise[~self.is_ok]))
        count = f"{np.sum(~self.is_ok):,} of {len(self.is_ok):,} frames fail their checks, at {snr_db:.1f} dB"
        if self.is_ok.any():
            return f"{count}; keep those that frame_ok marks"
        return f"{count}; that is too low for the MODCOD, or it is DVB-S2X, or its Gold code is not 0"

    def result(self) -> Frames:
        assert self.levels is not None
        self._join_phases()
        lengths = np.array([frame.header.says.length for frame in self.frames])
        trusted, unframed = lengths * (self.is_ok | ~self.is_ok.any()), self._unframed(self.levels.gain)
        share, left = lengths @ self.is_ok / (lengths.sum() + unframed), self.levels.dc_offset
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
            problem=self._problem(1 - share, unframed),
            corrected=self.corrected,
            frequency_range=0.25,  # half a cycle away, a header reads as inverted
            dc_offset=self.dc_offset + (left.conjugate() if self.framed.inverted else left),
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
