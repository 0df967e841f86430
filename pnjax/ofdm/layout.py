"""From a slot's payload to its resource elements, and from their LLRs back to the code blocks."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Int

from pnjax.codes.gold import gold_sequence
from pnjax.codes.mapping import BitPlaces
from pnjax.codes.transport import TransportBlock
from pnjax.model.constellations import AnyConstellation
from pnjax.model.transmit import modulate
from pnjax.numerics.arrays import Values
from pnjax.numerics.node import static, traced
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.waveform import OFDM, SYMBOLS

ResourceGrid = Complex[Array, "*slots 14 subcarriers"]
"""On DFT-s-OFDM its elements are the samples before the DFT, unless it is called a spectrum."""


class Layout(BitPlaces):
    """Labels here are those of `constellation`, which may not be the link's."""

    constellation: AnyConstellation = traced()
    known: Values = traced()
    """The reference signals, as a `ResourceGrid`."""
    waveform: OFDM = static()
    transport: TransportBlock | None = static()

    @classmethod
    def of(cls, link: OFDMLink) -> "Layout":
        waveform, known = link.waveform, link.reference_signals.copy()
        order = np.arange(link.num_data * link.constellation.bits_per_symbol).reshape(link.num_data, -1)
        constellation, fields = cls.placed(link.constellation, waveform.data_mask.ravel(), order)
        if waveform.dft_spread:
            rows = list(waveform.dmrs_symbols)
            known[rows] = np.fft.ifft(known[rows], norm="ortho")
        return cls(*fields, constellation, known, waveform, link.transport)

    @property
    def coded(self) -> TransportBlock:
        assert self.transport is not None
        return self.transport

    def spectrum(self, grid: ResourceGrid) -> ResourceGrid:
        return jnp.fft.fft(grid, norm="ortho") if self.waveform.dft_spread else grid

    def as_grid(self, track: Array) -> Array:
        """From the engine's shape, (elements, slots)."""
        return track.T.reshape(-1, SYMBOLS, self.waveform.subcarriers)

    @staticmethod
    def as_track(grid: Array) -> Array:
        return grid.reshape(len(grid), -1).T

    @property
    def _scrambler(self) -> np.ndarray:
        return gold_sequence(self.waveform.rnti * 2**15 + self.waveform.n_id, self.n)

    def sent_labels(self, payloads: Int[Array, "slots bits"]) -> Int[Array, "slots 14 subcarriers"]:
        if self.transport is not None:
            payloads = self.transport.codewords(payloads)[:, self.transport.order] ^ self._scrambler
        return self.as_grid(self.labels(payloads.T))

    def grid(self, labels: Array) -> ResourceGrid:
        data = lax.complex(*modulate(self.constellation, labels, self.known.real.dtype))
        return jnp.where(self.waveform.data_mask, data, self.known)

    def stream(self, llrs: list[Array]) -> Float[Array, "slots bits"]:
        """The LLRs in the order that the bits are sent, from a grid for each bit of a label."""
        return self.codeword_llrs([self.as_track(llr) for llr in llrs]).T

    def to_code_blocks(self, llrs: list[Array]) -> Float[Array, "slots blocks n"]:
        """A bit that a shorter block does not send has an LLR of zero."""
        transport = self.coded
        sources = np.full((transport.num_blocks, transport.code.n), self.n, np.int32)
        sources.flat[transport.order] = np.arange(self.n)
        stream = self.stream(llrs)
        return jnp.pad(jnp.where(self._scrambler, -stream, stream), ((0, 0), (0, 1)))[:, sources]

    def from_code_blocks(self, llrs: Float[Array, "slots blocks n"]) -> list[Array]:
        stream = llrs.reshape(len(llrs), -1)[:, self.coded.order]
        return [self.as_grid(llr) for llr in self.label_llrs(jnp.where(self._scrambler, -stream, stream).T)]
