"""What the front end hands on, and its account of what it found."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pnjax.recovery.front_end.timing import Clock
from pnjax.recovery.front_end.waveform import Rolloff


@dataclass(frozen=True, eq=False)
class Synchronised:
    """A recording at one sample a symbol."""

    samples: np.ndarray
    """Matched-filtered, complex64. Idle gaps stay as noise, and runs of exact zeros as zeros."""
    rolloff: Rolloff
    """Of the root raised cosine, or "rect"."""
    centre: float
    """The carrier that was taken out, in cycles a raw sample. Its phase is zero at raw sample 0."""
    clock_ppm: float | None
    """How much faster the symbols come than was said. None with "auto"."""
    dc_db: float | None
    """The DC offset at its largest, over the mean power of `samples`. None if none was found."""
    clock: Clock
    breaks: np.ndarray
    """Rows of two symbols between which the clock jumps, as a new burst's does, or when samples are lost."""

    @property
    def samples_per_symbol(self) -> float:
        """As measured: the mean over the parts that have a signal."""
        return self.clock.mean_period

    def positions(self, symbols: ArrayLike) -> np.ndarray:
        """Where the middles of the symbols with these numbers lie, in raw samples."""
        return self.clock.positions(np.asarray(symbols))

    def summary(self) -> dict[str, float | str | None]:
        names = ("samples_per_symbol", "rolloff", "centre", "clock_ppm", "dc_db")
        return {**{name: getattr(self, name) for name in names}, "timed_share": self.clock.timed_share}

    def describe(self, sample_rate: float | None) -> list[tuple[str, str]]:
        """The rows of a report, each a label and a text."""
        timing = f"{self.samples_per_symbol:.7g} samples a symbol"
        centre = f"{self.centre:.5g} cycles a sample"
        if sample_rate:
            timing += f" ({sample_rate / self.samples_per_symbol:,.1f} Bd)"
            centre += f" ({sample_rate * self.centre:,.1f} Hz)"
        if self.clock_ppm is not None:
            timing += f", clock {self.clock_ppm:+,.1f} ppm"
        timing += f", seen over {self.clock.timed_share:.0%} of the recording"
        shape, dc = self.rolloff, self.dc_db
        pulse = "rectangular" if shape == "rect" else f"root raised cosine, roll-off {shape:.2f}"
        offset = "none found" if dc is None else f"removed, up to {dc:+.1f} dB against the symbols"
        return [("Timing", timing), ("Pulse", pulse), ("Centre", centre), ("Raw DC", offset)]
