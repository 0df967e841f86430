"""DVB-S2's physical-layer frame (EN 302 307-1, 5.3.3 to 5.5): MODCODs, header, pilots and scrambling."""

import functools

import numpy as np

from pnjax.codes.code import Code
from pnjax.codes.dvbs2 import dvbs2_ldpc
from pnjax.errors import unknown_name
from pnjax.model.constellations import AnyConstellation, parse_modulation, plain_name
from pnjax.model.standard_points import RING_RATIOS
from pnjax.numerics.node import Node

HEADER_SYMBOLS = 90
START_SYMBOLS = 26
PILOT_SYMBOLS = 36
PILOT = (1 + 1j) / 2**0.5
_DATA_BETWEEN_PILOTS = 16 * 90
_RATES = {
    "qpsk": ("1/4", "1/3", "2/5", "1/2", "3/5", "2/3", "3/4", "4/5", "5/6", "8/9", "9/10"),
    "8psk": ("3/5", "2/3", "3/4", "5/6", "8/9", "9/10"),
    **{name: tuple(rates) for name, rates in RING_RATIOS.items()},
}
# In the order of their numbers, from 1. Number 0 is the dummy frame.
MODCODS = tuple(f"{modulation}-{rate}" for modulation, rates in _RATES.items() for rate in rates)
_START_OF_FRAME = 0x18D2E82
_REED_MULLER_ROWS = (0x55555555, 0x33333333, 0x0F0F0F0F, 0x00FF00FF, 0x0000FFFF, 0xFFFFFFFF)
_SIGNALLING_MASK = 0x719D83C953422DFA
_GOLD_DISTANCE = 2**17
_LONGEST_FRAME = 33282


def _bits(value: int, count: int) -> np.ndarray:
    return np.array([value >> shift & 1 for shift in reversed(range(count))])


def header_bits(number: int, short: bool, pilots: bool) -> np.ndarray:
    """The header's 90 bits, for a MODCOD number from 0 to 31. The first 26 are the same in every frame."""
    word = _bits(2 * number + short, 6) @ np.array([_bits(row, 32) for row in _REED_MULLER_ROWS]) % 2
    signalling = np.stack([word, word ^ pilots], axis=1).reshape(-1) ^ _bits(_SIGNALLING_MASK, 64)
    return np.concatenate([_bits(_START_OF_FRAME, START_SYMBOLS), signalling])


def header_symbols(number: int, short: bool, pilots: bool) -> np.ndarray:
    """The header in π/2-BPSK. It is never scrambled."""
    return (1 - 2 * header_bits(number, short, pilots)) * PILOT * np.resize([1, 1j], HEADER_SYMBOLS)


@functools.cache
def _quarter_turns() -> np.ndarray:
    x, y = [1] + [0] * 17, [1] * 18
    for i in range(_GOLD_DISTANCE + _LONGEST_FRAME):
        x.append(x[i + 7] ^ x[i])
        y.append(y[i + 10] ^ y[i + 7] ^ y[i + 5] ^ y[i])
    gold = np.bitwise_xor(x, y)
    return 2 * gold[_GOLD_DISTANCE:][:_LONGEST_FRAME] + gold[:_LONGEST_FRAME]


def scrambling(length: int) -> np.ndarray:
    """What each of a frame's first `length` symbols is multiplied by: 1 in the header, then powers of j."""
    return np.array([1, 1j, -1, -1j])[np.pad(_quarter_turns(), (HEADER_SYMBOLS, 0))[:length]]


class Mode(Node):
    """What a header announces: a MODCOD, as "8psk-2/3" or by number, a frame size, and pilots or none."""

    fields_are_static = True
    modcod: str
    frame: str = "normal"
    pilots: bool = True

    def __post_init__(self) -> None:
        names = {plain_name(name): name for name in MODCODS}
        numbers = {str(number): name for number, name in enumerate(MODCODS, 1)}
        given = str(self.modcod)
        if not (name := numbers.get(given) or names.get(plain_name(given))):
            raise unknown_name("MODCOD", given, MODCODS)
        self._set(modcod=name, pilots=bool(self.pilots))
        _ = self.code  # refuses a frame that has no such rate

    @property
    def number(self) -> int:
        return MODCODS.index(self.modcod) + 1

    @property
    def code(self) -> Code:
        return dvbs2_ldpc(self.modcod.partition("-")[2], self.frame)

    @property
    def modulation(self) -> str:
        family = self.modcod.partition("-")[0]
        return f"dvbs2-{self.modcod if family in RING_RATIOS else family}"

    @property
    def constellation(self) -> AnyConstellation:
        return parse_modulation(self.modulation)

    @property
    def bit_order(self) -> np.ndarray:
        """The interleaver: the codeword's bits in each data symbol's label, of shape (symbols, bits)."""
        bits, places = self.constellation.bits_per_symbol, np.arange(self.code.n)
        if bits == 2:
            return places.reshape(-1, 2)
        return places.reshape(bits, -1).T[:, :: -1 if self.modcod == "8psk-3/5" else 1]

    @property
    def known_symbols(self) -> np.ndarray:
        """A frame's header and pilots in place, before scrambling, and zero at the data."""
        data = self.code.n // self.constellation.bits_per_symbol
        blocks = np.arange(_DATA_BETWEEN_PILOTS, data if self.pilots else 0, _DATA_BETWEEN_PILOTS)
        body = np.insert(np.zeros(data, complex), np.repeat(blocks, PILOT_SYMBOLS), PILOT)
        return np.concatenate([header_symbols(self.number, self.frame == "short", self.pilots), body])
