"""The points of the standards' constellations, indexed by label and not yet scaled."""

import functools
from collections.abc import Callable

import numpy as np

NR_NAMES = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
CROSS_ORDERS = (32, 128, 512)
# EN 302 307-1, tables 9 and 10: each outer ring's radius over the innermost's, by code rate.
RING_RATIOS: dict[str, dict[str, tuple[float, ...]]] = {
    "16apsk": {"2/3": (3.15,), "3/4": (2.85,), "4/5": (2.75,), "5/6": (2.7,), "8/9": (2.6,), "9/10": (2.57,)},
    "32apsk": {
        "3/4": (2.84, 5.27),
        "4/5": (2.72, 4.87),
        "5/6": (2.64, 4.64),
        "8/9": (2.54, 4.33),
        "9/10": (2.53, 4.3),
    },
}
# Each ring, from the innermost: the angle of its first point in degrees, and its labels anticlockwise.
_DVB_S2_RINGS: dict[str, list[tuple[int, tuple[int, ...]]]] = {
    "qpsk": [(45, (0, 2, 3, 1))],
    "8psk": [(0, (1, 0, 4, 6, 2, 3, 7, 5))],
    "16apsk": [(45, (12, 14, 15, 13)), (15, (4, 0, 8, 10, 2, 6, 7, 3, 11, 9, 1, 5))],
    "32apsk": [
        (45, (17, 21, 23, 19)),
        (15, (16, 0, 1, 5, 4, 20, 22, 6, 7, 3, 2, 18)),
        (0, (24, 8, 25, 9, 13, 29, 12, 28, 30, 14, 31, 15, 11, 27, 10, 26)),
    ],
}


def label_bits(size: int) -> np.ndarray:
    return (np.arange(size)[:, None] >> np.arange((size - 1).bit_length())[::-1]) & 1


def _gray_levels(bits: np.ndarray) -> np.ndarray:
    """Odd levels from rows of Gray bits, the sign first, with 0 for positive."""
    level = np.zeros(len(bits))
    for power, bit in enumerate(bits.T[::-1]):
        level = (1 - 2 * bit) * (2**power - level)
    return level


def nr_qam(bits_per_symbol: int) -> np.ndarray:
    """TS 38.211, 5.1: the even bits give I and the odd bits Q."""
    bits = label_bits(2**bits_per_symbol)
    return _gray_levels(bits[:, 0::2]) + 1j * _gray_levels(bits[:, 1::2])


def cross_qam(order: int) -> np.ndarray:
    """A Gray-labelled rectangle, twice as wide as high, with its outer columns moved above and below."""
    bits = label_bits(order)
    real, imag = (_gray_levels(half) for half in np.split(bits, [bits.shape[1] // 2 + 1], axis=1))
    across, up, unit = np.abs(real), np.abs(imag), (imag.max() + 1) / 2
    from_top = across - 2 * unit + 1j * (4 * unit - up)
    moved = np.where(up > unit, from_top, 4 * unit - across + 1j * (up + 2 * unit))
    folded = np.where(across > 3 * unit, moved, across + 1j * up)
    return np.sign(real) * folded.real + 1j * np.sign(imag) * folded.imag


def dvbs2_points(modulation: str, ratios: tuple[float, ...] = ()) -> np.ndarray:
    rings = _DVB_S2_RINGS[modulation]
    points = np.zeros(sum(len(labels) for _, labels in rings), complex)
    for radius, (first, labels) in zip((1, *ratios), rings, strict=True):
        points[list(labels)] = radius * np.exp(1j * np.radians(first + np.arange(0, 360, 360 / len(labels))))
    return np.round(points, 15)


STANDARD_POINTS: dict[str, Callable[[], np.ndarray]] = {
    **{f"{order}qam": functools.partial(cross_qam, order) for order in CROSS_ORDERS},
    **{f"nr-{name}": functools.partial(nr_qam, bits) for name, bits in NR_NAMES.items()},
    **{f"dvbs2-{name}": functools.partial(dvbs2_points, name) for name in ("qpsk", "8psk")},
    **{
        f"dvbs2-{name}-{rate}": functools.partial(dvbs2_points, name, ratios)
        for name, by_rate in RING_RATIOS.items()
        for rate, ratios in by_rate.items()
    },
}
