"""What an OFDM transmitter and its receiver agree on."""

from typing import Any

import numpy as np

from pnjax.codes.mcs import scheme, transport_block_size
from pnjax.codes.transport import TransportBlock
from pnjax.errors import InputError, unknown_name
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.model.oscillators import Oscillator, checked_oscillator, symbol_rates
from pnjax.numerics.arrays import is_traced
from pnjax.numerics.node import Node, static, traced
from pnjax.ofdm.fading import FLAT, Fading, Taps
from pnjax.ofdm.reference_signals import reference_grid
from pnjax.ofdm.waveform import OFDM, PRB, SYMBOLS

CHANNEL_ESTIMATES = ("known", "dmrs")


def _check_rate(oscillator: Oscillator, waveform: OFDM) -> None:
    for rate in symbol_rates(oscillator):
        if abs(rate / waveform.sample_rate - 1) > 1e-9:
            raise InputError(
                f"an oscillator is sampled at {rate:g} Hz and the waveform at {waveform.sample_rate:g}; "
                "load it with waveform.sample_rate as its symbol rate"
            )


class OFDMLink(Node):
    """An NR slot from one antenna to another. `run_sweep` takes it as it does a `Link`.

    Args:
        waveform: an `OFDM`.
        oscillator: the receiver's, with the waveform's sample rate as its symbol rate, or None.
        modulation: of an uncoded link: a constellation or its name.
        mcs: in its place, the index of a transport block's scheme in 3GPP TS 38.214.
        mcs_table: 1, or 2 for 256-QAM.
        tx_oscillator: the transmitter's, or None.
        channel: a `Fading`, such as `tdl("a", 10e-9)`. By default it is flat, with a gain of 1.
        channel_estimate: "known", or "dmrs" for the LMMSE estimate under the channel's delay profile.

    Raises:
        InputError: without any oscillator, for one at another sample rate, unless exactly one of `modulation`
            and `mcs` is given, or for a tap over half a symbol late.
    """

    waveform: OFDM = static()
    oscillator: Oscillator | None = traced()
    modulation: Any = static(None)
    mcs: int | None = static(None)
    mcs_table: int = static(1)
    tx_oscillator: Oscillator | None = None
    channel: Fading = static(FLAT)
    channel_estimate: str = static("known")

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
        Taps.of(self.channel, self.waveform)  # refuses taps that are too late
        if self.transport is None:
            self._set(modulation=(points := as_constellation(self.modulation)))
            is_plain = not is_traced(points) and points.probabilities is None
            if not is_plain or points.size != 2**points.bits_per_symbol:
                raise InputError("OFDM takes fixed, equally likely points, whose number is a power of 2")

    @property
    def both_oscillators(self) -> Oscillator:
        ends = [checked_oscillator(end) for end in (self.tx_oscillator, self.oscillator) if end is not None]
        return sum(ends[1:], ends[0])

    @property
    def transport(self) -> TransportBlock | None:
        if self.mcs is None:
            return None
        waveform, (bits, rate) = self.waveform, scheme(self.mcs, self.mcs_table, self.waveform.dft_spread)
        size = transport_block_size(waveform.prbs, PRB * (SYMBOLS - waveform.dmrs), bits, rate)
        return TransportBlock(size, rate, self.num_data, bits)

    @property
    def constellation(self) -> AnyConstellation:
        if (transport := self.transport) is None:
            return self.modulation
        return as_constellation(transport.modulation)

    @property
    def num_data(self) -> int:
        """The resource elements of a slot that hold data."""
        return int(self.waveform.data_mask.sum())

    @property
    def payload_bits(self) -> int:
        """The transport block's size, or all the bits of an uncoded slot."""
        transport = self.transport
        return transport.size if transport else self.num_data * self.modulation.bits_per_symbol

    @property
    def reference_signals(self) -> np.ndarray:
        """The DM-RS and the PT-RS, of shape (14, subcarriers)."""
        return reference_grid(self.waveform, float(np.abs(self.constellation.points).max()))
