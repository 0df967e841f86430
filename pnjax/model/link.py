"""A link: an oscillator, a constellation and the positions of the pilots in a block."""

import copy

import numpy as np
from jax.typing import DTypeLike

from pnjax.errors import InputError, unknown_name
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.model.oscillators import Oscillator, checked_oscillator
from pnjax.model.searchable import searchable
from pnjax.numerics.arrays import is_traced, to_precision
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import Node, static, traced

MAX_BLOCK_LENGTH = 2**20
PILOT_SYMBOLS = ("qpsk", "data")


def checked_block_length(length: int) -> int:
    return checked_count("the block length", length, 2, MAX_BLOCK_LENGTH)


def uniform_pilots(block_length: int, spacing: int) -> np.ndarray:
    """Pilots at 0, spacing, 2·spacing and so on.

    Args:
        block_length: K, from 2 to 2²⁰ symbols.
        spacing: in symbols. With 1 every symbol is a pilot.

    Returns:
        A boolean mask of shape (K,), for `Link`.

    Raises:
        InputError: if either is no whole number within its limits.
    """
    spacing = checked_count("the pilot spacing", spacing, 1, MAX_BLOCK_LENGTH)
    return np.arange(checked_block_length(block_length)) % spacing == 0


class Link(Node):
    """A single carrier: what its transmitter and its receiver agree on.

    Args:
        oscillator: the phase noise of both ends together.
        constellation: of the data: a constellation, its name or its points.
        pilot_mask: booleans of shape (K,), true at the pilots. It sets the block length, and cannot be
            traced.
        pilot_symbols: "qpsk" for random QPSK of unit energy, or "data" to draw them from the constellation.

    Raises:
        InputError: if any of these is not of that kind.

    Example:
        >>> link = pnjax.Link(pnjax.Flicker(), "16qam", pnjax.uniform_pilots(101, 20))
        >>> link.block_length, link.num_pilots, link.num_data
        (101, 6, 95)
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

    @property
    def has_pilots(self) -> bool:
        return self.num_pilots > 0

    @property
    def has_data(self) -> bool:
        return self.num_data > 0

    def for_compiled_code(self, dtype: DTypeLike) -> "Link":
        """This link without its oscillator, so that every oscillator shares one compiled program."""
        link = copy.copy(self)
        link._set(oscillator=None, constellation=to_precision(searchable(self.constellation), dtype))
        return link


class AnyLayout(Link):
    """A link of `for_compiled_code` whose pilots' positions are data too, so that layouts share a program."""

    pilot_mask: np.ndarray = traced()
    has_pilots: bool = static(True)
    has_data: bool = static(True)

    def __post_init__(self) -> None:
        pass

    @classmethod
    def of(cls, link: Link, dtype: DTypeLike) -> "AnyLayout":
        return cls(**vars(link.for_compiled_code(dtype)), has_pilots=link.has_pilots, has_data=link.has_data)
