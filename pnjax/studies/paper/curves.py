"""The data of the six figures."""

import math
from dataclasses import dataclass

import numpy as np

from pnjax.studies.paper import design as paper
from pnjax.studies.paper.design import Case
from pnjax.studies.paper.measure import Measurements
from pnjax.sweep.statistics.intervals import PHASE_CAUTION, Estimate, mean_share
from pnjax.sweep.statistics.tally import Moments

LARGEST_SQUARED_ERROR = math.pi**2


@dataclass(frozen=True)
class MsePoint:
    estimator: str
    snr_db: float
    blocks: int
    mse: float
    mse_low: float
    mse_high: float
    bcrb: float


@dataclass(frozen=True)
class PositionPoint:
    position: int
    is_pilot: bool
    blocks: int
    mse: float
    mse_low: float
    mse_high: float
    bcrb: float


@dataclass(frozen=True)
class SerPoint:
    estimator: str
    snr_db: float
    blocks: int
    symbols: int
    symbol_errors: int
    ser: float
    ser_low: float
    ser_high: float
    ser_known_phase: float


def _mean_square(squares: np.ndarray) -> Estimate:
    share = mean_share(Moments.of(squares), len(squares), LARGEST_SQUARED_ERROR, PHASE_CAUTION)
    return Estimate(*(LARGEST_SQUARED_ERROR * figure for figure in share))


def known_phase_ser(snr_db: float) -> float:
    """The closed form for square QAM in white Gaussian noise."""
    order = paper.QAM_ORDER
    one_axis = (1 - order**-0.5) * math.erfc(math.sqrt(1.5 * 10 ** (snr_db / 10) / (order - 1)))
    return one_axis * (2 - one_axis)


def mse_points(found: Measurements, density: int) -> list[MsePoint]:
    def point(method: str, case: Case) -> MsePoint:
        squares, bound = found.mse[method, case], float(found.bounds[case].mean())
        return MsePoint(method, case.snr_db, len(squares), *_mean_square(squares), bound)

    methods = (*paper.MSE_METHODS, paper.PAPER_MAP)
    return [point(method, Case(density, snr_db)) for method in methods for snr_db in found.design.mse_snrs]


def position_points(found: Measurements) -> list[PositionPoint]:
    mask, bounds = paper.BY_POSITION.link.pilot_mask, found.bounds[paper.BY_POSITION]
    return [
        PositionPoint(index, bool(mask[index]), len(squares), *_mean_square(squares), float(bounds[index]))
        for index, squares in enumerate(found.errors_by_position.T)
    ]


def ser_points(found: Measurements, density: int) -> list[SerPoint]:
    def point(method: str, case: Case) -> SerPoint:
        errors, symbols = found.symbol_errors[method, case], case.link.num_data
        counts = len(errors), len(errors) * symbols, int(errors.sum())
        rate = mean_share(Moments.of(errors), len(errors), symbols)
        return SerPoint(method, case.snr_db, *counts, *rate, known_phase_ser(case.snr_db))

    snrs = found.design.ser_snrs
    return [point(method, Case(density, snr_db)) for method in paper.SER_METHODS for snr_db in snrs]
