"""What `recover` returns."""

from dataclasses import dataclass

import numpy as np

from pnjax.model.oscillators import Oscillator


@dataclass(frozen=True, eq=False)
class Recovery:
    """The arrays have an entry for each sample, and `samples * exp(-1j * phase) / gain` is near `symbols`."""

    phase: np.ndarray
    """In radians, unwrapped, with the frequency offset in it."""
    symbols: np.ndarray
    """The decided points, with the pilots in place."""
    llrs: np.ndarray
    """log P(bit 0) / P(bit 1), of shape (samples, bits), most significant bit first. Zero at the pilots."""
    gain: float
    frequency_offset: float
    """The slope of a line through `phase`, in cycles a symbol."""
    snr_db: float
    """Es/N0 by maximum likelihood. Unlike the EVM, wrong decisions do not flatter it."""
    evm: float
    """The RMS distance from the decided points, over the constellation's RMS size."""
    oscillator: Oscillator
    """The one given, or else a `PowerLaw` learned from the capture."""
    ambiguity: int
    """The symbols may be turned by any multiple of 2π over this. It is 1 when pilots settle the rotation."""
    slips: np.ndarray
    """The positions near which the phase may have slipped."""
    locked_share: float
    """The share of the capture over which the track holds."""
    problem: str | None
    """Why the result is not to be trusted, or None if the receiver locked."""

    @property
    def locked(self) -> bool:
        return self.problem is None
