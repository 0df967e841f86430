"""What an OFDM transmitter and its receiver agree on."""

from typing import Any

import numpy as np

from pnjax.codes.mcs import OVERHEADS, scheme, transport_block_size
from pnjax.codes.transport import TransportBlock
from pnjax.errors import InputError, unknown_name
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.model.oscillators import Oscillator, checked_oscillator, symbol_rates
from pnjax.numerics.arrays import Values, namespace
from pnjax.numerics.checks import checked_count, checked_vector
from pnjax.numerics.node import Node, static, traced
from pnjax.ofdm.channel.fading import FLAT, Fading
from pnjax.ofdm.transmitter.reference_signals import Numbers, reference_of
from pnjax.ofdm.transmitter.waveform import OFDM, PRB

CHANNEL_ESTIMATES = ("known", "dmrs", "practical")
MOST_LAYERS, MOST_ANTENNAS = 2, 4
LARGEST_OFFSET = 0.1
"""In subcarrier spacings."""


def _check_rate(oscillator: Oscillator, waveform: OFDM) -> None:
    for rate in symbol_rates(oscillator):
        if abs(rate / waveform.sample_rate - 1) > 1e-9:
            raise InputError(
                f"an oscillator is sampled at {rate:g} Hz and the waveform at {waveform.sample_rate:g}; "
                "load it with waveform.sample_rate as its symbol rate"
            )


class OFDMLink(Node):
    """An NR slot, with one oscillator at each end. `run_sweep` takes it as it does a `Link`.

    Args:
        waveform: an `OFDM`.
        oscillator: the receiver's, with the waveform's sample rate as its symbol rate, or None.
        modulation: of an uncoded link: a constellation or its name. Its points can be differentiated.
        mcs: in its place, the index of a transport block's scheme in 3GPP TS 38.214.
        mcs_table: 1, or 2 for 256-QAM.
        tx_oscillator: the transmitter's, or None.
        channel: a `Fading`, such as `tdl("a", 10e-9)`. By default it is flat, with a gain of 1.
        channel_estimate: "known"; "dmrs", the LMMSE estimate under the channel's delay profile; or
            "practical", which alone is told neither the channel nor the next two errors.
        timing_error: the seconds by which a simulated slot is late, within a prefix either way.
        frequency_offset: of its carrier in Hz, within a tenth of the spacing either way.
        layers: 1, or 2 on CP-OFDM. They share unit power.
        rx_antennas: from the number of layers to 4. They fade independently.
        overhead: the elements of a PRB that the transport block's size leaves out: 0, 6, 12 or 18.

    Raises:
        InputError: without any oscillator, for one at another sample rate, unless exactly one of `modulation`
            and `mcs` is given, or for a value out of range.
    """

    optional_from = "timing_error"
    waveform: OFDM = static()
    oscillator: Oscillator | None = traced()
    modulation: Any = None
    mcs: int | None = static(None)
    mcs_table: int = static(1)
    tx_oscillator: Oscillator | None = None
    channel: Fading = static(FLAT)
    channel_estimate: str = static("known")
    timing_error: float = static(0.0)
    frequency_offset: float = static(0.0)
    layers: int = static(1)
    rx_antennas: int = static(1)
    overhead: int = static(0)

    def __post_init__(self) -> None:
        for name, value, kind in (("waveform", self.waveform, OFDM), ("channel", self.channel, Fading)):
            if not isinstance(value, kind):
                raise InputError(f"the {name} must be a pnjax.{kind.__name__}, not a {type(value).__name__}")
        if self.oscillator is None and self.tx_oscillator is None:
            raise InputError("the link has no oscillator; give one, and take `perfect` to leave it out")
        _check_rate(self.both_oscillators, self.waveform)
        if self.channel_estimate not in CHANNEL_ESTIMATES:
            raise unknown_name("channel estimate", str(self.channel_estimate), CHANNEL_ESTIMATES)
        if (self.modulation is None) == (self.mcs is None):
            raise InputError("give an OFDM link either a modulation, or an MCS, which sets its own")
        self._check_channel()
        if self.overhead not in (OVERHEADS if self.modulation is None else (0,)):
            raise InputError(f"the overhead is {self.overhead!r}; a transport block takes 0, 6, 12 or 18")
        self._set(overhead=int(self.overhead))
        if self.transport is None:
            self._set(modulation=(points := as_constellation(self.modulation)))
            if points.probabilities is not None or points.size != 2**points.bits_per_symbol:
                raise InputError("OFDM takes equally likely points, whose number is a power of 2")

    def _check_channel(self) -> None:
        waveform, layers = self.waveform, checked_count("the layers", self.layers, 1, MOST_LAYERS)
        antennas = checked_count("the receive antennas", self.rx_antennas, 1, MOST_ANTENNAS)
        if layers > 1 and waveform.dft_spread:
            raise InputError("DFT-s-OFDM has one layer; take CP-OFDM for two")
        if layers > antennas:
            raise InputError("two layers need two receive antennas or more")
        late, offset = checked_vector(
            "the timing error and the offset", [self.timing_error, self.frequency_offset]
        )
        waveform.check_within_prefix("the timing error", late)
        if abs(offset) > (most := LARGEST_OFFSET * waveform.spacing) * (1 + 1e-9):
            raise InputError(
                f"the frequency offset is {offset:g} Hz; the limit is a tenth of the spacing, {most:g}"
            )
        if (latest := self.channel.delays.max()) * waveform.spacing > 0.5:
            raise InputError(f"a tap is {latest:.3g} s late, over half a symbol; delays are in seconds")
        self._set(
            layers=layers, rx_antennas=antennas, timing_error=float(late), frequency_offset=float(offset)
        )

    @property
    def both_oscillators(self) -> Oscillator:
        ends = [checked_oscillator(end) for end in (self.tx_oscillator, self.oscillator) if end is not None]
        return sum(ends[1:], ends[0])

    @property
    def transport(self) -> TransportBlock | None:
        if self.mcs is None:
            return None
        waveform, (bits, rate) = self.waveform, scheme(self.mcs, self.mcs_table, self.waveform.dft_spread)
        elements = PRB * (len(waveform.allocated) - len(waveform.dmrs_symbols)) - self.overhead
        if elements <= 0:
            raise InputError(f"an overhead of {self.overhead} leaves this allocation no element for data")
        size = transport_block_size(waveform.prbs * self.layers, elements, bits, rate)
        return TransportBlock(size, rate, self.num_data // self.layers, bits, self.layers)

    @property
    def constellation(self) -> AnyConstellation:
        if (transport := self.transport) is None:
            return self.modulation
        return as_constellation(transport.modulation)

    @property
    def corner(self) -> Values:
        """The amplitude of the outermost points."""
        return namespace(self.constellation).abs(self.constellation.points).max()

    @property
    def num_data(self) -> int:
        """The data symbols of a slot, on all its layers."""
        return int(self.waveform.data_mask.sum()) * self.layers

    @property
    def payload_bits(self) -> int:
        """The transport block's size, or all the bits of an uncoded slot."""
        transport = self.transport
        return transport.size if transport else self.num_data * self.modulation.bits_per_symbol

    @property
    def reference_signals(self) -> np.ndarray:
        """The DM-RS and the PT-RS, of shape (14, subcarriers), or (2, 14, subcarriers) on two layers.

        DFT-s-OFDM's PT-RS stand as before its DFT.
        """
        waveform = self.waveform
        reference = reference_of(waveform, Numbers.of(waveform), self.layers, self.corner)
        grid = waveform.by_layer(reference.known)[0]
        if waveform.dft_spread:
            rows, is_even = list(waveform.dmrs_symbols), np.arange(waveform.subcarriers) % 2 == 0
            grid[:, rows] = np.fft.fft(grid[:, rows], norm="ortho") * is_even
        return grid if self.layers > 1 else grid[0]


def checked_link(link: object) -> OFDMLink:
    if not isinstance(link, OFDMLink):
        raise InputError(f"expected a pnjax.OFDMLink, not a {type(link).__name__}")
    return link
