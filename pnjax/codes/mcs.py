"""The modulation and coding schemes of TS 38.214, and the size of a transport block."""

import math
from fractions import Fraction

from pnjax.numerics.checks import checked_count

_QPSK, _QAM16 = (120, 157, 193, 251, 308, 379, 449, 526, 602, 679), (340, 378, 434, 490, 553, 616, 658)
_QAM64 = (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948)
# By bits a symbol, the rates times 1024.
_TABLE_1, _SPREAD_TABLE_1 = {2: _QPSK, 4: _QAM16, 6: _QAM64}, {2: _QPSK, 4: _QAM16, 6: _QAM64[1:]}
_TABLE_2 = {2: _QPSK[::2], 4: _QAM16[1:], 6: _QAM64[1:10], 8: (682.5, 711, 754, 797, 841, 885, 916.5, 948)}
_SMALL_SIZES = (
    *(*range(24, 193, 8), *range(208, 385, 16), *range(408, 577, 24), *range(608, 769, 32)),
    *(808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352),
    *(*range(1416, 1929, 64), *range(2024, 2281, 64), *range(2408, 2857, 64)),
    *(2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824),
)
_MOST_ELEMENTS = 156
OVERHEADS = (0, 6, 12, 18)


def scheme(mcs: int, table: int, is_spread: bool) -> tuple[int, Fraction]:
    """The bits a symbol and the code rate. DFT-s-OFDM has its own table 1."""
    tables = _SPREAD_TABLE_1 if is_spread else _TABLE_1, _TABLE_2
    rates = tables[checked_count("the MCS table", table, 1, 2) - 1]
    schemes = [(bits, Fraction(rate) / 1024) for bits in rates for rate in rates[bits]]
    return schemes[checked_count(f"the MCS of table {table}", mcs, 0, len(schemes) - 1)]


def transport_block_size(prbs: int, elements: int, bits_per_symbol: int, rate: Fraction) -> int:
    """`prbs` count once for each layer. `elements` are one PRB's, less DM-RS and overhead but not PT-RS."""

    def octave(value: Fraction) -> int:
        return int(value).bit_length() - 1

    bits = min(elements, _MOST_ELEMENTS) * prbs * rate * bits_per_symbol
    if bits <= _SMALL_SIZES[-1]:
        return next(size for size in _SMALL_SIZES if size >= bits - bits % 2 ** max(3, octave(bits) - 6))
    step = 2 ** (octave(bits - 24) - 5)
    checked = max(3840, step * math.floor((bits - 24) / step + Fraction(1, 2))) + 24
    blocks = -(-checked // 3816) if 4 * rate <= 1 else -(-checked // 8424) if checked - 24 > 8424 else 1
    return 8 * blocks * -(-checked // (8 * blocks)) - 24
