"""Links whose every block carries one codeword."""

import numpy as np
from numpy.typing import ArrayLike

from pnjax.codes.code import Code, checked_code
from pnjax.codes.dvbs2_frames import Mode, scrambling
from pnjax.codes.nr import NRCode
from pnjax.errors import InputError
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.model.link import MAX_BLOCK_LENGTH, Link, uniform_pilots
from pnjax.model.oscillators import Oscillator
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import static


def _data_symbols(code: Code, constellation: AnyConstellation) -> int:
    bits = constellation.bits_per_symbol
    if constellation.size != 2**bits:
        raise InputError(f"{constellation.size} points carry no whole number of bits; take a power of 2")
    if constellation.probabilities is not None:
        raise InputError("a codeword's bits use every point equally, so shaping is for uncoded links only")
    if code.n % bits:
        raise InputError(
            f"{bits} bits a symbol do not divide the codeword's n = {code.n}; change the constellation or n"
        )
    if isinstance(code, NRCode) and code.bits_per_symbol not in (1, bits):
        raise InputError(
            f"the code interleaves for {code.bits_per_symbol} bits a symbol, and the points carry {bits}; "
            f"give nr_ldpc bits_per_symbol={bits}"
        )
    return code.n // bits


class CodedLink(Link):
    """A `Link` whose data symbols carry one codeword. `coded_link` and `dvbs2_link` make one.

    Args:
        oscillator: as in `Link`.
        constellation: as in `Link`, with a power of 2 of equally likely points.
        pilot_mask: as in `Link`.
        pilot_symbols: as in `Link`.
        code: a `Code`.

    Raises:
        InputError: unless the codeword exactly fills the data symbols.
    """

    code: Code = static(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (needed := _data_symbols(checked_code(self.code), self.constellation)) != self.num_data:
            raise InputError(
                f"the codeword fills {needed} symbols and the pilot mask leaves {self.num_data} for data; "
                "give a mask that fits, or a pilot spacing"
            )

    @property
    def bit_order(self) -> np.ndarray:
        """The codeword's bits in each data symbol's label, the highest first: of shape (symbols, bits)."""
        return np.arange(self.code.n).reshape(self.num_data, -1)

    @property
    def known_symbols(self) -> np.ndarray | None:
        """The pilots in place before scrambling, if they are the same in every block."""
        return None

    @property
    def scrambling(self) -> np.ndarray:
        """What each symbol is multiplied by as it is sent."""
        return np.ones(self.block_length, complex)


class DVBS2Link(CodedLink):
    """A block is one DVB-S2 frame, and the header counts among the pilots."""

    mode: Mode = static(None)

    @property
    def bit_order(self) -> np.ndarray:
        return self.mode.bit_order

    @property
    def known_symbols(self) -> np.ndarray:
        return self.mode.known_symbols

    @property
    def scrambling(self) -> np.ndarray:
        return scrambling(self.block_length)


def checked_coded_link(link: object) -> CodedLink:
    if not isinstance(link, CodedLink):
        raise InputError(f"expected a link from pnjax.coded_link or dvbs2_link, not a {type(link).__name__}")
    return link


def coded_link(
    oscillator: Oscillator,
    code: Code,
    constellation: AnyConstellation | str | ArrayLike,
    pilots: int | ArrayLike | None,
    pilot_symbols: str = "qpsk",
) -> CodedLink:
    """Bit-interleaved coded modulation (BICM): a codeword's bits, in order, label one block's data symbols.

    Args:
        oscillator: as in `Link`.
        code: a `Code`. An NR code brings its interleaver.
        constellation: as in `Link`, with a power of 2 of equally likely points.
        pilots: a spacing d, for pilots at 0, d, 2d, ... in as long a block as the codeword needs; or a
            mask over the whole block; or None for no pilots.
        pilot_symbols: as in `Link`.

    Returns:
        A `CodedLink`.

    Raises:
        InputError: if the bits of a symbol do not divide n, or the codeword does not fill the mask.
    """
    points = as_constellation(constellation)
    data = _data_symbols(checked_code(code), points)
    if pilots is None:
        pilots = np.zeros(data, bool)
    elif np.ndim(pilots) == 0:
        spacing = checked_count("a coded link's pilot spacing", pilots, 2, MAX_BLOCK_LENGTH)
        pilots = uniform_pilots(data - (-data // (spacing - 1)), spacing)
    return CodedLink(oscillator, points, np.asarray(pilots), pilot_symbols, code)


def dvbs2_link(
    oscillator: Oscillator, modcod: str | int, frame: str = "normal", pilots: bool = True
) -> CodedLink:
    """A link of DVB-S2 frames: the MODCOD's code, interleaver and constellation, with header and scrambling.

    Args:
        oscillator: as in `Link`.
        modcod: as "8psk-2/3", or its number from 1 to 28.
        frame: "normal" or "short".
        pilots: whether 36 pilots follow every 1440 data symbols.

    Returns:
        A `CodedLink`, whose header counts among its pilots.

    Raises:
        InputError: if the standard has no such mode.
    """
    mode = Mode(str(modcod), frame, pilots)
    return DVBS2Link(oscillator, mode.constellation, mode.known_symbols != 0, "qpsk", mode.code, mode)
