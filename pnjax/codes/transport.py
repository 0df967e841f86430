"""An NR transport block (TS 38.212): its CRCs, its code blocks, and where their bits are sent."""

from fractions import Fraction

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from pnjax.codes.code import Code
from pnjax.codes.crc import CRC16, CRC24A, CRC24B, crc_holds, with_crc
from pnjax.codes.nr import LONGEST_MESSAGE, base_graph_for, nr_ldpc
from pnjax.errors import InputError
from pnjax.numerics.node import Node

_LONGEST_WITH_CRC16 = 3824


class TransportBlock(Node):
    """`size` bits at a nominal `rate`, sent as `symbols` symbols on each layer."""

    fields_are_static = True
    size: int
    rate: Fraction
    symbols: int
    bits_per_symbol: int
    layers: int = 1

    def __post_init__(self) -> None:
        if self._message_bits >= self._sent_bits.min():
            raise InputError(
                f"the transport block's {self.size:,} bits do not fit beside the PT-RS, as the code's rate "
                "would reach 1; take a lower MCS or fewer PT-RS"
            )

    @property
    def _crc(self) -> int:
        return CRC24A if self.size > _LONGEST_WITH_CRC16 else CRC16

    @property
    def _checked_bits(self) -> int:
        return self.size + self._crc.bit_length() - 1

    @property
    def num_blocks(self) -> int:
        most = LONGEST_MESSAGE[base_graph_for(self.size, self.rate)]
        return 1 if self._checked_bits <= most else -(-self._checked_bits // (most - 24))

    @property
    def _message_bits(self) -> int:
        return self._checked_bits // self.num_blocks + 24 * (self.num_blocks > 1)

    @property
    def _sent_bits(self) -> np.ndarray:
        """Of each code block: whole symbols, the shorter blocks first."""
        symbols = (self.symbols + np.arange(self.num_blocks)) // self.num_blocks
        return symbols * self.bits_per_symbol * self.layers

    @property
    def modulation(self) -> str:
        return "nr-qpsk" if self.bits_per_symbol == 2 else f"nr-{2**self.bits_per_symbol}qam"

    @property
    def code(self) -> Code:
        """That of the longest block, before interleaving. A shorter block sends the start of its codeword."""
        graph = base_graph_for(self.size, self.rate)
        return nr_ldpc(self._message_bits, int(self._sent_bits[-1]), base_graph=graph)

    @property
    def order(self) -> np.ndarray:
        """The bits as they are sent, as indices into the codewords laid end to end."""
        length, width = self._sent_bits[-1], self.bits_per_symbol
        blocks = (np.arange(sent).reshape(width, -1).T.ravel() for sent in self._sent_bits)
        return np.concatenate([number * length + block for number, block in enumerate(blocks)])

    def codewords(self, payloads: Int[Array, "slots size"]) -> Int[Array, "slots bits"]:
        """Laid end to end."""
        checked = with_crc(payloads.astype(jnp.uint8), self._crc)
        messages = checked.reshape(len(payloads) * self.num_blocks, -1)
        messages = with_crc(messages, CRC24B) if self.num_blocks > 1 else messages
        return self.code.encoded(messages.T).T.reshape(len(payloads), -1)

    def joined(self, by_block: Array) -> Array:
        """From a value for each message bit, of shape (slots, blocks, k), to the payload's and its CRC's."""
        return by_block[..., : self._checked_bits // self.num_blocks].reshape(len(by_block), -1)

    def crcs_hold(self, messages: Int[Array, "slots blocks k"]) -> Bool[Array, " slots"]:
        each = crc_holds(messages, CRC24B).all(axis=1) if self.num_blocks > 1 else True
        return crc_holds(self.joined(messages), self._crc) & each
