"""Chooses and sizes the search for the posterior's highest peak, from the model alone."""

import math

import numpy as np

from pnjax.device.forms import GPU_POSITIONS
from pnjax.inference.gaps import Gaps, may_slip
from pnjax.inference.kalman import Dynamics
from pnjax.inference.search.beam import Beam
from pnjax.inference.search.grid import SPAN, GridSearch
from pnjax.inference.search.likelihood import least_distance, phases_on_circle, symmetry_of
from pnjax.inference.search.stride import blurs_within, strided
from pnjax.model.constellations import AnyConstellation
from pnjax.model.toeplitz import difference_variances
from pnjax.numerics.arrays import Values, is_traced, namespace
from pnjax.numerics.trig import TURN

Search = Beam | GridSearch

# A search is sized for the noise at which the least squared distance is this many variances.
_TYPICAL_CROWDING = 16
# Each size and reach is a program to compile, so there are few.
_SIZES, _REACHES = (32, 48, 64, 96, 128, 192, 256, 384, 512, 768), (3, 6, 9, 10)
_TRACED_SIZES = 64, 4, 4
# A move on the grid may be this many of its deviations.
_MOVE_DEVIATIONS = 4.0
_FEWEST_BEAM_POINTS = 32
# Under white increments the grid is exact, and is worth its cost once they blur the points this much.
_WHITE_CORRELATION, _WHITE_BLUR = 0.35, 0.08
# Beams, by the most that one innovation may move a point toward its neighbour.
_BEAMS = ((0.2, Beam(8, 3)), (0.4, Beam(16, 4)))


def _grid_sizes(
    span: float, on_circle: int, move_deviations: np.ndarray, innovation: float
) -> tuple[int, int, int]:
    size = min([on_circle, *(size for size in _SIZES if size >= span / TURN * on_circle)])
    step = span / size
    moves = max(move_deviations[0] / step, move_deviations[1] * size / TURN), innovation / step
    reaches = [
        next((n for n in _REACHES if n >= _MOVE_DEVIATIONS * cells + 0.25), _REACHES[-1]) for cells in moves
    ]
    return size, reaches[0], reaches[1]


def _moves(lag_0: Values, lag_1: Values, steady: Values) -> tuple[Values, Values]:
    """The deviation of what the last move does not predict of the next, and `move_deviations`."""
    xp = namespace(lag_0)
    innovation = xp.sqrt(xp.maximum(lag_0 - lag_1**2 / lag_0, 0.05 * lag_0))
    return innovation, xp.sqrt(xp.stack([xp.maximum(lag_0 - steady, 0.05 * lag_0), lag_0]))


def plan_search(acf: Values, model: Dynamics, constellation: AnyConstellation, pilots: np.ndarray) -> Search:
    """A beam where it can tell the points apart and cannot slip, else a grid. `pilots` is a mask."""
    xp, (gap, end), floor = namespace(acf), Gaps.of(pilots), model.floor
    end, gaps = max(end, 1), np.diff(np.flatnonzero(pilots))
    lag_0, lag_1 = xp.maximum(acf[0] - 2 * floor, 1e-3 * acf[0]), acf[1:2].sum() + floor
    apart = xp.maximum(difference_variances(acf) - 2 * floor, lag_0)
    steady = apart[gap - 1] / gap**2 * (gap >= end)
    innovation, move_deviations = _moves(lag_0, lag_1, steady)
    alias = TURN / np.median(gaps[gaps > 1] if gap > 1 else 2 * len(acf))
    is_steep = is_traced(acf) or alias > innovation
    sizes, symmetry, stride, within = _TRACED_SIZES, None, 1, 0.0
    if not is_traced(acf, constellation):
        distance = least_distance(constellation.points)
        noise, least_angle = distance**2 / _TYPICAL_CROWDING, distance / np.abs(constellation.points).max()
        between = max(apart[: (gap + 1) // 2].max() - apart[gap - 1] / 4, apart[:end].max() / 2, 0)
        slips = may_slip(apart[:gap].max() + min(noise, 0.05) / 2)
        span = TURN if slips else min(SPAN * math.sqrt(between + noise / 4), TURN)
        blur, is_white = innovation / least_angle, abs(lag_1) < _WHITE_CORRELATION * lag_0
        suits_grid = is_white and blur > _WHITE_BLUR
        beams = [beam for most, beam in _BEAMS if blur <= most]
        if beams and not suits_grid and span < TURN / 2 and constellation.size >= _FEWEST_BEAM_POINTS:
            return beams[0]
        # Cells far finer than one increment add nothing.
        on_circle = phases_on_circle(constellation, 64 if innovation > TURN / 128 else 128)
        sizes = _grid_sizes(span, on_circle, move_deviations, innovation)
        # A stride must rotate an alias of the pilots by well under half a circle, and keep its moves in
        # reach.
        longest = min(round(TURN / alias) // 4, len(acf) // 8)
        for n, variance in blurs_within(apart, least_angle, longest).items():
            moves = _moves(apart[n - 1], apart[2 * n - 1] / 2 - apart[n - 1], steady * n**2)
            if max((longer := _grid_sizes(span, on_circle, *moves[::-1]))[1:]) < _REACHES[-1]:
                stride, within, sizes, (innovation, move_deviations) = n, variance, longer, moves
                break
        symmetry = symmetry_of(constellation) if span == TURN else None
    least_step = _MOVE_DEVIATIONS * xp.maximum(move_deviations[0] / sizes[1], innovation / sizes[2])
    slopes = apart[-1] * (stride / len(acf)) ** 2, alias * stride if is_steep else None
    # Three tables with a row for each stride, and the rows that a GPU is working on.
    floats = 3 * sizes[0] // stride + 5 * sizes[0] * min(GPU_POSITIONS, len(pilots)) // len(pilots)
    strides = strided(model, stride), within
    return GridSearch(*strides, least_step, move_deviations, *slopes, floats, stride, *sizes, symmetry)
