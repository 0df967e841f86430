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
    """A segment of symbols with its own gain, phase and verdict. The other fields are as in `Recovery`."""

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
        """The verdict: under 1 % of the symbols are wrong, or under three times what noise alone causes."""
        return self.problem is None


@dataclass(frozen=True, eq=False)
class Recovery:
    """What `recover` returns. `corrected * exp(-1j * phase) / gain` lies near `symbols`.

    Of several bursts, the longest locked one gives `gain`, `oscillator`, `dc_offset`, `inverted` and
    `shaping`. `snr_db`, `evm` and `frequency_offset` are means over the locked ones.

    Attributes:
        phase: in radians, unwrapped and with the frequency offset in it, of shape (symbols,).
        symbols: the decided points, with the pilots in place and zero in the gaps, of shape (symbols,).
        llrs: log P(bit 0) / P(bit 1), of shape (symbols, bits), the most significant bit first, with any
            shaping in them. They are zero at pilots and gaps, and do not allow for slips or `ambiguity`.
        gain: of the samples over the symbols.
        frequency_offset: the slope of a line through `phase`, in cycles a symbol. It includes the
            oscillator's own mean drift, but not a raw recording's centre.
        snr_db: Es/N0 by maximum likelihood, from -20 to 60 dB, after the corrections and without the gaps.
        evm: the RMS distance from the decided points, as a ratio. Wrong decisions flatter it at a low SNR.
        oscillator: the one given, or else a `PowerLaw` that holds at the capture's symbol rate only.
        ambiguity: the symbols may be rotated by any multiple of 2π over this. It is 1 if pilots settle that.
        slips: the positions near which the phase jumped or may have slipped, or the symbol clock broke.
        locked_share: of all the samples that are not shown to be idle, the share over which the track holds.
        problem: why the result is not to be trusted, or None if the receiver locked.
        corrected: the symbol-spaced samples without DC, inversion, distortion or changes of level. It is
            computed as it is sliced, from the samples that were given; `numpy.asarray` gives all of it.
        bursts: each with its `start`, `stop`, `locked`, `taps` and `image_taps`, and its own figures.
        frequency_range: offsets that differ by twice this look the same. The one nearest the centre is taken.
        dc_offset: the mean of what was taken out, in the units of the symbol-spaced samples.
        inverted: whether the pilots showed I and Q to be swapped, so that the samples were conjugated.
        shaping: each point's probability, given or learned, or None if all are equal.
        front_end: for a raw recording, what `to_symbols` returned.
    """

    phase: np.ndarray
    symbols: np.ndarray
    llrs: np.ndarray
    gain: float
    frequency_offset: float
    snr_db: float
    evm: float
    oscillator: Oscillator
    ambiguity: int
    slips: np.ndarray
    locked_share: float
    problem: str | None
    corrected: Sliceable | None = None
    bursts: tuple[Burst, ...] = ()
    frequency_range: float = 0.5
    dc_offset: complex = 0j
    inverted: bool = False
    shaping: np.ndarray | None = None
    front_end: Synchronised | None = None

    @property
    def locked(self) -> bool:
        """The verdict: under 1 % of the symbols are wrong, or under three times what noise alone causes."""
        return self.problem is None
