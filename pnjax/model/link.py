"""A link: an oscillator, a constellation and the positions of the pilots in a block."""

import copy

import numpy as np
from jax.typing import DTypeLike

from pnjax.errors import InputError, unknown_name
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.model.oscillators import Oscillator, checked_oscillator
from pnjax.numerics.arrays import is_traced, to_precision
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import Node, static

MAX_BLOCK_LENGTH = 2**20
PILOT_SYMBOLS = ("qpsk", "data")


def checked_block_length(length: int) -> int:
    return checked_count("the block length", length, 2, MAX_BLOCK_LENGTH)


def uniform_pilots(block_length: int, spacing: int) -> np.ndarray:
    """A boolean mask with pilots at 0, spacing, 2·spacing, ..."""
    spacing = checked_count("the pilot spacing", spacing, 1, MAX_BLOCK_LENGTH)
    return np.arange(checked_block_length(block_length)) % spacing == 0


class Link(Node):
    """What transmitter and receiver agree on.

    `pilot_mask` is true at the pilots, and its length is the block length K. Pilots are random QPSK of
    unit energy, or drawn from the constellation when `pilot_symbols` is "data".
    """

    oscillator: Oscillator
    constellation: AnyConstellation
    pilot_mask: np.ndarray = static()
    pilot_symbols: str = static("qpsk")

    def __post_init__(self) -> None:
        checked_oscillator(self.oscillator)
        if is_traced(self.pilot_mask):
            raise InputError("the pilot mask sets array sizes, so it cannot be traced; build it with NumPy")
        mask = np.asarray(self.pilot_mask)
        if mask.ndim != 1 or not np.isin(mask, (0, 1)).all():
            raise InputError("the pilot mask must be one boolean for each symbol of a block")
        checked_block_length(len(mask))
        if self.pilot_symbols not in PILOT_SYMBOLS:
            raise unknown_name("kind of pilot symbols", str(self.pilot_symbols), PILOT_SYMBOLS)
        mask = mask.astype(bool)
        mask.flags.writeable = False
        self._set(constellation=as_constellation(self.constellation), pilot_mask=mask)

    @property
    def block_length(self) -> int:
        return len(self.pilot_mask)

    @property
    def num_pilots(self) -> int:
        return int(self.pilot_mask.sum())

    @property
    def num_data(self) -> int:
        return self.block_length - self.num_pilots

    def for_compiled_code(self, dtype: DTypeLike) -> "Link":
        """This link without its oscillator, so that every oscillator shares one compiled program."""
        link = copy.copy(self)
        link._set(oscillator=None, constellation=to_precision(self.constellation, dtype))
        return link
