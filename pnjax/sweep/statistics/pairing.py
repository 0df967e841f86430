"""The interval of the gap between two curves that saw the same blocks."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np


class CurvePoint(NamedTuple):
    """One of the two between which a curve's crossing is interpolated in the log rate."""

    weight: float
    cells: Mapping[Any, tuple[int, int]]
    """Its blocks and its errors in each group of blocks."""
    failed_blocks: int


def _influences(points: list[CurvePoint]) -> Counter[Hashable]:
    """How far each cell moves the crossing, to first order and up to a common factor."""
    moves = Counter[Hashable]()
    for weight, cells, _ in points:
        blocks, errors = np.sum([(0, 0), *cells.values()], axis=0)
        for cell, own in cells.items() if errors else ():
            moves[cell] += weight * (own[1] / errors - own[0] / blocks)
    return moves


def correlation(first: list[CurvePoint], second: list[CurvePoint]) -> float:
    """A cautious estimate of how far the errors of two crossings go together, from 0 to 1.

    Each curve gains one imagined failure that the other lacks. Where only the sums over groups of blocks are
    known, Fisher's z also loses one standard error.
    """
    moves = _influences(first), _influences(second)
    cells = sorted({*moves[0], *moves[1]}, key=str)
    paired = np.array([[own[cell] for cell in cells] for own in moves], float)
    if not (powers := (paired**2).sum(axis=1)).all():
        return 0.0
    lone = [max(point.weight / max(point.failed_blocks, 1) for point in points) for points in (first, second)]
    estimate = paired[0] @ paired[1] / np.sqrt(np.prod(powers + np.square(lone)))
    if all(blocks == 1 for point in first + second for blocks, _ in point.cells.values()):
        return max(float(estimate), 0.0)
    # As many normal samples as would know a variance as well.
    samples = min(*map(len, moves), *(3 * powers**2 / (paired**4).sum(axis=1)))
    return max(math.tanh(math.atanh(estimate) - (samples - 3) ** -0.5), 0.0) if samples > 3 else 0.0


def combined_margin(first: float, second: float, rho: float) -> float:
    """One side of a difference's interval, from the matching sides of its terms' (the MOVER rule)."""
    return math.sqrt(max(first**2 + second**2 - 2 * rho * first * second, 0))
