"""Where a signal lies in a recording's spectrum, and the shape of its pulses."""

from typing import Literal, NamedTuple

import numpy as np

Rolloff = float | Literal["rect"]
LEAST_ROLLOFF = 0.02
# In samples a symbol.
SHORTEST_PERIOD, LONGEST_PERIOD = 2, 1024
# In symbol rates. Beyond it a rectangular pulse has 0.6 % of its energy.
_RECTANGLE_BANDWIDTH = 32


class Waveform(NamedTuple):
    centre: float
    """The carrier, in cycles a sample."""
    rate: float
    """In symbols a sample."""
    rolloff: Rolloff
    is_real: bool
    """A real recording holds the signal twice. The copy at positive frequencies is the one used."""

    @property
    def edge_width(self) -> float:
        """In symbol rates: how much of the spectrum overlaps its own copy one symbol rate away."""
        return 1.0 if isinstance(self.rolloff, str) else self.rolloff

    @property
    def bandwidth(self) -> float:
        """In cycles a sample, from edge to edge."""
        return min(self.rate * (_RECTANGLE_BANDWIDTH if self.rolloff == "rect" else 1 + self.edge_width), 1)

    def response(self, offsets: np.ndarray) -> np.ndarray:
        """The pulse's spectrum, which is 1 at the carrier, at these offsets from it in cycles a sample."""
        if isinstance(self.rolloff, str):
            # The divisor makes it exact for a symbol that is held for a whole number of samples.
            return np.sinc(offsets / self.rate) / np.sinc(np.clip(offsets, -0.5, 0.5))
        along_edge = np.clip((np.abs(offsets) / self.rate - 0.5) / self.rolloff + 0.5, 0, 1)
        return np.cos(np.pi / 2 * along_edge)
