"""Bit-interleaved coded modulation (BICM): where a codeword's bits lie among a block's symbols."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float, Int

from pnjax.codes.code import Bits, Code
from pnjax.codes.link import CodedLink
from pnjax.device.forms import unfused
from pnjax.model.constellations import AnyConstellation, qam
from pnjax.model.link import Link
from pnjax.model.searchable import as_square_qam
from pnjax.numerics.arrays import Track, Values, to_precision, total
from pnjax.numerics.node import Node, static, traced


class BitPlaces(Node):
    """Where `n` bits lie in the labels of a block's symbols."""

    places: np.ndarray = static()
    """The bit in each bit of each symbol, of shape (bits, K). It is n where there are no data."""
    inverted: np.ndarray = static()
    n: int = static()

    @staticmethod
    def placed(
        constellation: AnyConstellation, is_data: np.ndarray, order: np.ndarray
    ) -> tuple[AnyConstellation, tuple[np.ndarray, np.ndarray, int]]:
        """The constellation to detect, and the fields. `order` has a row of bits for each data symbol."""
        sources, inverted = np.arange(order.shape[1]), np.zeros(order.shape[1], bool)
        if square := as_square_qam(constellation):
            constellation, sources, inverted = (
                qam(square.order),
                *map(np.array, (square.sources, square.inverted)),
            )
        places = np.full((len(sources), len(is_data)), order.size, np.int32)
        places[:, is_data] = order.T[sources]
        return constellation, (places, inverted, order.size)

    @property
    def _place_of_bit(self) -> np.ndarray:
        """Each of the codeword's bits, as an index into the flattened `places`."""
        return np.argsort(self.places.reshape(-1), kind="stable")[: self.n]

    @property
    def symbol_of_bit(self) -> np.ndarray:
        return self._place_of_bit % self.places.shape[1]

    def _spread(self, by_bit: Array) -> Array:
        """From the codeword's order, (n, blocks), to (bits, K, blocks), with zero at the pilots."""
        return jnp.pad(by_bit, ((0, 1), (0, 0)))[self.places]

    def _upright(self, llrs: Sequence[Array]) -> list[Array]:
        return [-llr if inverted else llr for llr, inverted in zip(llrs, self.inverted, strict=True)]

    def labels(self, codeword: Bits) -> Int[Array, "K blocks"]:
        """They mean nothing at the pilots."""
        bits = self._spread(codeword).astype(jnp.int32)
        pairs = enumerate(zip(bits[::-1], self.inverted[::-1], strict=True))
        return total([(bit ^ int(inverted)) << shift for shift, (bit, inverted) in pairs])

    def codeword_llrs(self, llrs: Sequence[Track]) -> Float[Array, "n blocks"]:
        """From the detector's LLRs, one array for each bit of a label."""
        stacked = unfused(jnp.concatenate(self._upright(llrs)))
        return stacked[self._place_of_bit]

    def label_llrs(self, llrs: Float[Array, "n blocks"]) -> list[Track]:
        """The reverse of `codeword_llrs`."""
        return unfused(self._upright(list(self._spread(llrs))))


class Mapping(BitPlaces):
    """A codeword on a single carrier. Labels here are those of `link`, which may not be the user's."""

    link: Link = traced()
    known_symbols: Values | None = traced()
    code: Code = static()

    @classmethod
    def of(cls, link: CodedLink) -> "Mapping":
        constellation, fields = cls.placed(link.constellation, ~link.pilot_mask, link.bit_order)
        plain = Link(link.oscillator, constellation, link.pilot_mask, link.pilot_symbols)
        return cls(*fields, plain, link.known_symbols, link.code)

    def for_compiled_code(self, dtype: DTypeLike) -> "Mapping":
        link, known = self.link.for_compiled_code(dtype), to_precision(self.known_symbols, dtype)
        return Mapping(self.places, self.inverted, self.n, link, known, self.code)
