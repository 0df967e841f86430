"""What `recover` returns."""

from dataclasses import dataclass

import numpy as np

from pnjax.model.oscillators import Oscillator
from pnjax.recovery.conditioning.corrected import Modulator
from pnjax.recovery.front_end.result import Synchronised
from pnjax.recovery.spans import Sliceable

# What the report and the saved file list of each burst.
BURST_FIELDS = (
    *("start", "stop", "locked", "problem", "gain", "frequency_offset", "snr_db", "evm", "ambiguity"),
    *("dc_offset", "inverted"),
)


@dataclass(frozen=True, eq=False)
class Burst:
    """A stretch of symbols with its own gain, phase and verdict. The other fields are as in `Recovery`."""

    start: int
    stop: int
    gain: float
    frequency_offset: float
    frequency_range: float
    snr_db: float
    evm: float
    ambiguity: int
    dc_offset: complex
    inverted: bool
    taps: np.ndarray
    """The equaliser, centred, to be convolved with the samples. It is [1] where none was needed."""
    modulator: Modulator
    """The transmitter's carrier `leak` and I/Q `image`, at unit gain."""
    pilot_scale: float
    """The size at which the pilots were found, over the size given."""
    problem: str | None
    image_taps: np.ndarray
    """The equaliser's taps on the samples' mirror image. They are [0] unless I and Q were unlike."""

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def locked(self) -> bool:
        return self.problem is None


@dataclass(frozen=True, eq=False)
class Recovery:
    """Each array has an entry a symbol, and `corrected * exp(-1j * phase) / gain` is near `symbols`."""

    phase: np.ndarray
    """In radians, unwrapped, with the frequency offset in it."""
    symbols: np.ndarray
    """The decided points, with the pilots in place. Zero in the gaps."""
    llrs: np.ndarray
    """log P(bit 0) / P(bit 1), of shape (samples, bits), most significant bit first. Zero at the pilots."""
    gain: float
    """Of the longest locked burst, as are `oscillator`, `dc_offset`, `inverted` and `shaping`."""
    frequency_offset: float
    """The slope of a line through `phase`, in cycles a symbol."""
    snr_db: float
    """Es/N0 by maximum likelihood. Unlike the EVM, wrong decisions do not flatter it."""
    evm: float
    """The RMS distance from the decided points, over the signal's RMS size."""
    oscillator: Oscillator
    """The one given, or else a `PowerLaw` learned from the capture."""
    ambiguity: int
    """The symbols may be turned by any multiple of 2π over this. It is 1 when pilots settle the rotation."""
    slips: np.ndarray
    """The positions near which the phase may have slipped."""
    locked_share: float
    """Of all the samples that are not shown to be idle, the share over which the track holds."""
    problem: str | None
    """Why the result is not to be trusted, or None if the receiver locked."""
    corrected: Sliceable | None = None
    """The symbol-spaced samples without DC, inversion, distortion or changes of level. It is computed as it
    is sliced, from the samples that were given; `numpy.asarray` gives all of it."""
    bursts: tuple[Burst, ...] = ()
    """One for a continuous signal. `snr_db`, `evm` and `frequency_offset` are means over the locked ones."""
    frequency_range: float = 0.5
    """Offsets that differ by twice this look the same. The one nearest to the centre is taken."""
    dc_offset: complex = 0j
    """The mean of what was taken out, in the units of the symbol-spaced samples."""
    inverted: bool = False
    """Whether the pilots showed I and Q to be swapped, so that the samples were conjugated."""
    shaping: np.ndarray | None = None
    """Each point's probability, given or learned. None if all are equal."""
    front_end: Synchronised | None = None
    """For a raw recording: its `samples` at one a symbol, `samples_per_symbol`, `rolloff` and `centre`."""

    @property
    def locked(self) -> bool:
        return self.problem is None
