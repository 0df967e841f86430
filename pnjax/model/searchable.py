"""The forms in which compiled code holds a constellation, so that it can find the points near a sample."""

import math

import numpy as np

from pnjax.model.constellations import QAM_ORDERS, AnyConstellation, Constellation, SquareQAM, qam
from pnjax.numerics.arrays import Values, is_traced
from pnjax.numerics.node import static, traced
from pnjax.numerics.preparation import remembered

# Fewer points are as quickly visited all, and more would take too large a table.
_CHARTED_SIZES = range(32, 513)
_CELLS_BETWEEN_POINTS = 4


class Relabelled(SquareQAM):
    """A `given` one that is square QAM at another scale, or with its bits reordered and inverted."""

    given: AnyConstellation = traced()
    step: Values = traced()
    sources: tuple[int, ...] = static()
    """For each bit of plain square QAM, the given one that it is."""
    inverted: tuple[bool, ...] = static()

    @property
    def points(self) -> Values:
        return self.given.points

    @property
    def probabilities(self) -> Values | None:
        return self.given.probabilities

    @property
    def spacing(self) -> Values:
        return self.step


class Charted(Constellation):
    """Any points, ranked by their distance from each cell of a square grid."""

    shares: Values | None
    ranked: Values
    """Labels, of shape (points, cells), the nearest first."""
    rivals: Values
    """The nearest label that has each bit 0 and 1, of shape (2, bits, cells)."""
    radii: Values
    """For each rank, the least distance of its point from any part of any cell."""
    step: Values

    def __post_init__(self) -> None:
        """The points are already scaled."""

    @property
    def probabilities(self) -> Values | None:
        return self.shares

    @property
    def side(self) -> int:
        return math.isqrt(self.ranked.shape[1])


def as_square_qam(constellation: AnyConstellation) -> Relabelled | None:
    if constellation.size not in QAM_ORDERS or is_traced(constellation):
        return None
    square, bits = qam(constellation.size), constellation.bits
    scale = np.abs(constellation.points).max() / np.abs(square.points).max()
    mine, its = (np.argsort(np.round(each, 5)) for each in (constellation.points / scale, square.points))
    likeness = (1 - 2 * square.bits[its]).T @ (1 - 2 * bits[mine]) / len(bits)
    same_points = np.allclose(constellation.points[mine] / scale, square.points[its], atol=1e-7)
    if not (same_points and (np.abs(likeness).max(axis=1) == 1).all()):
        return None
    sources, inverted = np.abs(likeness).argmax(axis=1).tolist(), (likeness.sum(axis=1) < 0).tolist()
    return Relabelled(square.order, constellation, scale * square.spacing, tuple(sources), tuple(inverted))


def _charted(constellation: AnyConstellation) -> Charted:
    points, side = constellation.points, _CELLS_BETWEEN_POINTS * (math.isqrt(constellation.size) + 2)
    step = 2 * np.abs(points).max() / (side - _CELLS_BETWEEN_POINTS)
    axis = (np.arange(side) - (side - 1) / 2) * step
    distances = np.abs(points[:, None] - (axis[:, None] + 1j * axis).ravel()).astype(np.float32)
    ranked, bits = np.argsort(distances, axis=0, kind="stable"), constellation.bits.T[:, :, None]
    rivals = [[np.where(bit == value, distances, np.inf).argmin(axis=0) for bit in bits] for value in (0, 1)]
    radii = np.take_along_axis(distances, ranked, 0).min(axis=1) - step / 2**0.5
    tables = ranked.astype(np.int16), np.array(rivals, np.int16)
    return Charted(points, constellation.probabilities, *tables, radii, step)


@remembered
def _searchable(constellation: AnyConstellation) -> AnyConstellation:
    found = as_square_qam(constellation)
    return found or (_charted(constellation) if constellation.size in _CHARTED_SIZES else constellation)


def searchable(constellation: AnyConstellation) -> AnyConstellation:
    is_final = isinstance(constellation, SquareQAM | Charted) or is_traced(constellation)
    return constellation if is_final else _searchable(constellation)
