"""The segments without a known symbol, and whether the phase can slip a cycle over one."""

from typing import NamedTuple

import numpy as np

from pnjax.numerics.arrays import Values


class Gaps(NamedTuple):
    """The longest of each kind, in symbols."""

    between: int
    """From one known symbol to the next."""
    at_ends: int
    """From an end of the block to the nearest known symbol."""

    @classmethod
    def of(cls, known: np.ndarray) -> "Gaps":
        """Over every row of a mask."""
        ends = np.maximum(known.argmax(axis=-1), known[..., ::-1].argmax(axis=-1))
        ends = np.where(known.any(axis=-1), ends, known.shape[-1])
        return cls(int(np.diff(np.nonzero(known)[-1]).max(initial=1)), int(ends.max()))

    @property
    def widest(self) -> int:
        """As if a known symbol lay just past each end."""
        return max(self.between, self.at_ends + 1)

    @property
    def mirrored(self) -> int:
        """As if the block were mirrored at its ends, which is how hard it is to extrapolate there."""
        return max(self.between, 2 * self.at_ends)


def may_slip(variance: Values) -> Values:
    """Whether half a turn is under five deviations of a pilot's phase, predicted with this variance."""
    return variance > (np.pi / 5) ** 2
