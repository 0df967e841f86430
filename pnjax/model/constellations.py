"""Constellations of unit mean energy. Point i carries the bits of i, most significant first."""

import math
import re

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr

from pnjax.errors import InputError, unknown_name
from pnjax.model.standard_points import RING_RATIOS, STANDARD_POINTS, label_bits
from pnjax.numerics.arrays import Values, is_traced, namespace
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import Node, static
from pnjax.numerics.preparation import remembered

MAX_POINTS = 4096
QAM_ORDERS = (4, 16, 64, 256, 1024, 4096)
PSK_ORDERS = tuple(2**bits for bits in range(1, 9))


def gray(index: Values) -> Values:
    return index ^ (index >> 1)


def entropy_bits(probabilities: Values) -> np.ndarray:
    return entr(probabilities).sum(axis=-1) / np.log(2)


class Alphabet(Node):
    """What every constellation offers: `points`, indexed by label, and the sizes that follow."""

    @property
    def size(self) -> int:
        return len(self.points)  # type: ignore[attr-defined]

    @property
    def bits_per_symbol(self) -> int:
        return (self.size - 1).bit_length()

    @property
    def bits(self) -> np.ndarray:
        """Each point's label, of shape (size, bits_per_symbol)."""
        return label_bits(self.size)

    @property
    def probabilities(self) -> Values | None:
        """How often each point is sent, or None if all are equally likely."""
        return None

    @property
    def entropy(self) -> float:
        """In bits a symbol."""
        return math.log2(self.size) if self.probabilities is None else float(entropy_bits(self.probabilities))


class Constellation(Alphabet):
    """Any set of complex points. Point i carries the bits of i, the most significant first.

    Args:
        points: 2 to 4096 of them in label order, of shape (points,). They are scaled to unit mean energy, and
            can be differentiated.

    Raises:
        InputError: unless they are finite and all different.
    """

    points: Values

    def __post_init__(self) -> None:
        xp = namespace(self.points)
        try:
            points = xp.asarray(self.points, dtype=complex)
        except (TypeError, ValueError):
            raise InputError("constellation points must be a list of complex numbers") from None
        if points.ndim != 1:
            raise InputError(f"constellation points must be one complex list, not of shape {points.shape}")
        checked_count("the number of constellation points", len(points), 2, MAX_POINTS)
        if not is_traced(points) and not (np.isfinite(points).all() and len(set(points)) == len(points)):
            raise InputError("constellation points must be finite and all different")
        energy = xp.average(points.real**2 + points.imag**2, weights=self.probabilities)
        # Scaling twice would change last bits, and a stored constellation must compare equal to itself.
        already_scaled = not is_traced(points) and abs(energy - 1) < 1e-12
        self._set(points=points.copy() if already_scaled else points / xp.sqrt(energy))


class Shaped(Constellation):
    """See `shaped`."""

    shares: Values

    def __post_init__(self) -> None:
        self._set(shares=np.array(self.shares, float))
        super().__post_init__()

    @property
    def probabilities(self) -> Values:
        return self.shares


class SquareQAM(Alphabet):
    """Square QAM. The first half of a label Gray-codes the real level, the second half the imaginary."""

    order: int = static()

    def __post_init__(self) -> None:
        if self.order not in QAM_ORDERS:
            raise InputError(
                f"square QAM has an order of {', '.join(map(str, QAM_ORDERS))} (the limit), not "
                f"{self.order!r}; give other shapes by name, as '32qam', or as a Constellation of points"
            )
        self._set(order=int(self.order))

    @property
    def side(self) -> int:
        return math.isqrt(self.order)

    @property
    def spacing(self) -> float:
        """The distance between neighbouring levels."""
        return math.sqrt(6 / (self.order - 1))

    def level_at(self, index: Values) -> Values:
        """The level with this index, counted from the lowest."""
        return (index - (self.side - 1) / 2) * self.spacing

    def nearest_index(self, axis: Values) -> Values:
        """The index of the nearest level, as a float."""
        return (axis * (1 / self.spacing) + (self.side - 1) / 2).round().clip(0, self.side - 1)

    @property
    def indices(self) -> np.ndarray:
        """The index of the level that each half of a label names."""
        return np.argsort(gray(np.arange(self.side)))

    @property
    def levels(self) -> np.ndarray:
        """One axis's levels, indexed by its half of the label."""
        return self.level_at(self.indices)

    @property
    def points(self) -> np.ndarray:
        return (self.levels[:, None] + 1j * self.levels[None, :]).reshape(-1)


AnyConstellation = Constellation | SquareQAM


def qam(order: int) -> SquareQAM:
    """Gray-labelled square QAM. The labels are no standard's: see `parse_modulation`.

    Args:
        order: 4, 16, 64, 256, 1024 or 4096.

    Returns:
        A constellation of unit mean energy, with the members of `Constellation`.

    Raises:
        InputError: for any other order.
    """
    return SquareQAM(order)


def psk(order: int) -> Constellation:
    """Gray-labelled PSK, with a point at 1. The labels are no standard's: see `parse_modulation`.

    Args:
        order: a power of 2, from 2 to 256.

    Returns:
        A `Constellation` on the unit circle.

    Raises:
        InputError: for any other order.
    """
    if order not in PSK_ORDERS:
        raise InputError(f"PSK has an order that is a power of 2, from 2 to the limit of 256, not {order!r}")
    steps = np.argsort(gray(np.arange(int(order))))
    return Constellation(np.round(np.exp(2j * np.pi * steps / order), 15))


def as_constellation(constellation: AnyConstellation | str | ArrayLike) -> AnyConstellation:
    """Accepts a constellation, its name or its points."""
    if isinstance(constellation, Constellation | SquareQAM):
        return constellation
    return parse_modulation(constellation) if isinstance(constellation, str) else Constellation(constellation)


def plain_name(name: str) -> str:
    return re.sub(r"[-_/ ]", "", name.lower())


def parse_modulation(name: str) -> AnyConstellation:
    """A constellation by name.

    Args:
        name: "bpsk", "qpsk", "8psk", "16qam" and so on are `psk` and `qam`, and "32qam", "128qam" and
            "512qam" are crosses. The standards' own labels are "nr-qpsk" to "nr-256qam", "dvbs2-qpsk",
            "dvbs2-8psk", and "dvbs2-16apsk-3/4" or "dvbs2-32apsk-3/4", with the code rate that sets the
            rings.

    Returns:
        A constellation of unit mean energy, with the members of `Constellation`.

    Raises:
        InputError: for an unknown name, with the nearest known one.
    """
    plain = plain_name(name)
    plain = {"bpsk": "2psk", "qpsk": "4qam"}.get(plain, plain)
    if plain.startswith(tuple(RING_RATIOS)):
        plain = f"dvbs2{plain}"
    for standard, points in STANDARD_POINTS.items():
        if plain == plain_name(standard):
            return Constellation(points())
    for family, rates in RING_RATIOS.items():
        if plain.startswith(f"dvbs2{family}"):
            raise InputError(
                f"{name!r} needs one of the code rates {', '.join(rates)}, which set its rings; "
                f"write, for example, dvbs2-{family}-3/4"
            )
    if match := re.fullmatch(r"(\d{1,9})(qam|psk)", plain):
        return qam(int(match[1])) if match[2] == "qam" else psk(int(match[1]))
    names = [f"{order}qam" for order in QAM_ORDERS] + [f"{order}psk" for order in PSK_ORDERS[2:]]
    raise unknown_name("modulation", name, ["bpsk", "qpsk", *names, *STANDARD_POINTS])


@remembered
def rotational_symmetry(points: np.ndarray) -> int:
    """The largest n such that a rotation by 2π/n maps the points onto themselves."""
    off_centre = points[np.abs(points) > 1e-6]
    for folds in range(len(off_centre), 1, -1):
        if len(off_centre) % folds == 0:
            rotated = off_centre * np.exp(2j * np.pi / folds)
            if all(np.abs(off_centre - point).min() < 1e-3 for point in rotated):
                return folds
    return 1
