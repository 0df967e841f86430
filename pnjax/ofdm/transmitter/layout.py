"""From a slot's payload to its resource elements, and from their LLRs back to the code blocks."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Bool, Complex, Float, Int

from pnjax.codes.gold import gold_sequence
from pnjax.codes.mapping import BitPlaces
from pnjax.codes.transport import TransportBlock
from pnjax.model.constellations import AnyConstellation
from pnjax.model.transmit import modulate
from pnjax.numerics.arrays import Track, Values, namespace, to_precision
from pnjax.numerics.node import static, traced
from pnjax.numerics.preparation import prepared
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.transmitter.reference_signals import (
    Numbers,
    Reference,
    dmrs_sequences,
    reference_of,
    upconversion,
)
from pnjax.ofdm.transmitter.waveform import OFDM

ResourceGrid = Complex[Array, "*slots symbols elements"]
"""The allocation's symbols by its subcarriers, with the layers side by side. On DFT-s-OFDM its elements are
the samples before the DFT, unless it is called a spectrum."""


class Signals(NamedTuple):
    """Of each slot, or of one that stands for all."""

    reference: Reference
    dmrs: Complex[Values, "slots dmrs even"]
    upconversion: Complex[Values, "slots symbols"]
    data_places: Int[Values, "slots data"]
    """Within the flattened grid, in the order of sending: the layers of an element follow each other."""
    data_ranks: Int[Values, "slots grid"]
    """The reverse of that."""
    scrambler: Bool[Values, "slots bits"]
    """It is empty on an uncoded link."""

    @classmethod
    def of(cls, link: OFDMLink, *each: Values) -> "Signals":
        """`each` are the fields of `Numbers`."""
        numbers = Numbers(*each)
        xp, waveform, layers, slots = namespace(numbers), link.waveform, link.layers, len(numbers.slot)
        reference = reference_of(waveform, numbers, layers, link.corner)
        in_order = np.arange(reference.is_data[0].size, dtype=np.int32)
        in_order = in_order.reshape(-1, layers, waveform.subcarriers).swapaxes(1, 2).ravel()
        is_data = reference.is_data.reshape(slots, -1)[:, in_order]
        places = xp.asarray(in_order)[xp.argsort(~is_data, axis=1, stable=True)[:, : link.num_data]]
        ranks = xp.maximum(xp.cumsum(is_data, axis=1, dtype=np.int32) - 1, 0)[:, np.argsort(in_order)]
        seeds, bits = numbers.rnti * 2**15 + numbers.n_id, link.num_data * link.constellation.bits_per_symbol
        scrambler = gold_sequence(seeds, 0 if link.mcs is None else bits) > 0
        turns = dmrs_sequences(waveform, numbers), upconversion(waveform, numbers)
        return cls(reference, *turns, places, ranks, scrambler)

    def of_slots(self, select: Callable[[Array], Array]) -> "Signals":
        return self if len(self.dmrs) == 1 else jax.tree.map(select, self)


def _taken(values: Array, places: Array) -> Array:
    """Along the first axis of a track, by a row of `places` for each slot or for all."""
    if len(places) == 1:
        return values.at[places[0]].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return jnp.take_along_axis(values, places.T, axis=0, mode="promise_in_bounds")


def _bit_places(constellation: AnyConstellation, symbols: int) -> tuple[AnyConstellation, BitPlaces]:
    order = np.arange(symbols * constellation.bits_per_symbol).reshape(symbols, -1)
    detected, fields = BitPlaces.placed(constellation, np.ones(symbols, bool), order)
    return detected, BitPlaces(*fields)


class Layout(BitPlaces):
    """Labels here are those of `constellation`, which may not be the link's. A track holds the data alone."""

    constellation: AnyConstellation = traced()
    signals: Signals = traced()
    waveform: OFDM = static()
    """Without its numbers, and so the shortest slot."""
    layers: int = static()
    transport: TransportBlock | None = static()

    @classmethod
    def of(cls, link: OFDMLink, dtype: DTypeLike, numbers: Numbers | None = None) -> "Layout":
        constellation, bits = prepared(_bit_places, dtype, link.constellation, link.num_data)
        numbers = numbers or Numbers.of(link.waveform)
        if len(numbers.slot) == 1:  # worth remembering, for any oscillator
            signals = prepared(Signals.of, dtype, link.changed(oscillator=None, tx_oscillator=None), *numbers)
        else:
            signals = to_precision(Signals.of(link, *numbers), dtype)
        shape = link.waveform.unnumbered(), link.layers, link.transport
        return cls(bits.places, bits.inverted, bits.n, constellation, signals, *shape)

    @property
    def coded(self) -> TransportBlock:
        assert self.transport is not None
        return self.transport

    def spectrum(self, grid: ResourceGrid) -> ResourceGrid:
        return jnp.fft.fft(grid, norm="ortho") if self.waveform.dft_spread else grid

    def as_grid(self, track: Track) -> Array:
        """What it holds beside the data means nothing."""
        return _taken(track, self.signals.data_ranks).T.reshape(-1, *self.signals.reference.known.shape[1:])

    def as_track(self, grid: Array) -> Track:
        return _taken(grid.reshape(len(grid), -1).T, self.signals.data_places)

    def sent_labels(self, payloads: Int[Array, "slots bits"]) -> Int[Array, "data slots"]:
        if self.transport is not None:
            payloads = self.transport.codewords(payloads)[:, self.transport.order] ^ self.signals.scrambler
        return self.labels(payloads.T)

    def grid(self, labels: Array) -> ResourceGrid:
        known, is_data, _ = self.signals.reference
        data = lax.complex(*modulate(self.constellation, self.as_grid(labels), known.real.dtype))
        return jnp.where(is_data, data, known)

    def stream(self, llrs: list[Array]) -> Float[Array, "slots bits"]:
        """The LLRs in the order that the bits are sent, from a grid for each bit of a label."""
        return self.codeword_llrs([self.as_track(llr) for llr in llrs]).T

    def _scrambled(self, stream: Array) -> Array:
        return jnp.where(self.signals.scrambler, -stream, stream)

    def to_code_blocks(self, llrs: list[Array]) -> Float[Array, "slots blocks n"]:
        """A bit that a shorter block does not send has an LLR of zero."""
        transport = self.coded
        sources = np.full((transport.num_blocks, transport.code.n), self.n, np.int32)
        sources.flat[transport.order] = np.arange(self.n)
        return jnp.pad(self._scrambled(self.stream(llrs)), ((0, 0), (0, 1)))[:, sources]

    def from_code_blocks(self, llrs: Float[Array, "slots blocks n"]) -> list[Array]:
        stream = self._scrambled(llrs.reshape(len(llrs), -1)[:, self.coded.order])
        is_data = self.signals.reference.is_data
        return [jnp.where(is_data, self.as_grid(llr), 0) for llr in self.label_llrs(stream.T)]
