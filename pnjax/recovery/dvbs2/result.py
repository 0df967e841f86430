"""What `recover_dvbs2` returns, and its account of the frames."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from pnjax.codes.dvbs2_frames import Mode
from pnjax.recovery.result import Recovery

_SHOWN_FAILURES = 8


def _name(mode: Mode) -> str:
    return f"{mode.modcod}, {mode.frame}, {'with' if mode.pilots else 'no'} pilots"


@dataclass(frozen=True, eq=False)
class Frames:
    """The whole data frames of a capture, in order. Dummy frames, and those cut short, are left out."""

    bits: np.ndarray
    """Each frame's LDPC message, a bit a byte, of shape (frames, greatest k). Zeros fill a shorter row."""
    frame_ok: np.ndarray
    """Every parity check of the frame holds."""
    frame_start: np.ndarray
    """The symbol at which its header starts."""
    frame_snr_db: np.ndarray
    """Against the decoded symbols. For a frame that failed, it is the phase tracker's."""
    modes: tuple[Mode, ...]
    """What each header says: `modcod`, `frame` and `pilots`."""
    num_dummies: int
    pilot_size: float
    """Of header and pilots in the commonest constellation, over the standard's."""
    num_taps: int
    """Of its equaliser."""
    recovery: Recovery
    """Over the whole capture. Its `symbols` and `llrs` are the decoder's, and zero outside these frames."""

    @property
    def frame_bits(self) -> np.ndarray:
        """How many of each row of `bits` are the message."""
        return np.array([mode.code.k for mode in self.modes])

    def _by_frame(self) -> dict[str, np.ndarray]:
        names = ("frame_ok", "frame_start", "frame_bits", "frame_snr_db")
        return {name: getattr(self, name) for name in names} | {
            "frame_modcod": np.array([mode.modcod for mode in self.modes]),
            "frame_size": np.array([mode.frame for mode in self.modes]),
            "frame_pilots": np.array([mode.pilots for mode in self.modes]),
        }

    def arrays(self) -> dict[str, np.ndarray]:
        return {"bits": self.bits} | self._by_frame()

    def summary(self) -> dict[str, object]:
        decoded = int(self.frame_ok.sum())
        counts = {"frames": len(self.modes), "frames_ok": decoded, "dummy_frames": self.num_dummies}
        return counts | {name: values.tolist() for name, values in self._by_frame().items()}

    def describe(self) -> list[tuple[str, str]]:
        """The rows of a report, each a label and a text."""
        dummies = f", beside {self.num_dummies:,} dummy" * bool(self.num_dummies)
        rows = [("Frames", f"{sum(self.frame_ok):,} of {len(self.modes):,} pass every parity check{dummies}")]
        passed = Counter(mode for mode, is_ok in zip(self.modes, self.frame_ok, strict=True) if is_ok)
        rows += [("", f"{_name(x)}: {passed[x]:,} of {n:,}") for x, n in Counter(self.modes).most_common()]
        if len(failed := self.frame_start[~self.frame_ok]):
            places = ", ".join(map(str, failed[:_SHOWN_FAILURES])) + ", ..." * (len(failed) > _SHOWN_FAILURES)
            rows.append(("Failed", f"those from symbols {places}"))
        if self.pilot_size != 1:
            rows.append(("Pilots", f"on the outer ring, at {self.pilot_size:.3g} times the data's RMS size"))
        if self.num_taps > 1:
            rows.append(("Equaliser", f"{self.num_taps} taps"))
        return rows
