"""The data of the six figures. A point's attributes are the columns of its CSV file, in order."""

import math
from collections.abc import Iterable
from types import SimpleNamespace

import numpy as np

from pnjax.studies.paper import design as paper
from pnjax.studies.paper.design import Case
from pnjax.studies.paper.measure import Measurements
from pnjax.sweep.statistics.intervals import PHASE_CAUTION, mean_share
from pnjax.sweep.statistics.tally import BlockSums

Point = SimpleNamespace
LARGEST_SQUARED_ERROR = math.pi**2


def with_interval(name: str, figures: Iterable[float]) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), figures, strict=True))


def _mse_columns(squares: np.ndarray, bound: float) -> dict[str, float]:
    share = mean_share(BlockSums.of(squares), len(squares), LARGEST_SQUARED_ERROR, PHASE_CAUTION)
    mse = with_interval("mse", (LARGEST_SQUARED_ERROR * figure for figure in share))
    return {"blocks": len(squares), **mse, "bcrb": float(bound)}


def known_phase_ser(snr_db: float) -> float:
    """The closed form for square QAM in white Gaussian noise."""
    order = paper.QAM_ORDER
    one_axis = (1 - order**-0.5) * math.erfc(math.sqrt(1.5 * 10 ** (snr_db / 10) / (order - 1)))
    return one_axis * (2 - one_axis)


def mse_points(found: Measurements, density: int) -> list[Point]:
    def point(method: str, case: Case) -> Point:
        mse = _mse_columns(found.mse[method, case], found.bounds[case].mean())
        return Point(estimator=method, snr_db=case.snr_db, **mse)

    methods = (*paper.MSE_METHODS, paper.PAPER_MAP)
    return [point(method, Case(density, snr_db)) for method in methods for snr_db in found.design.mse_snrs]


def position_points(found: Measurements) -> list[Point]:
    mask, bounds = paper.BY_POSITION.link.pilot_mask, found.bounds[paper.BY_POSITION]
    return [
        Point(position=index, is_pilot=bool(mask[index]), **_mse_columns(squares, bounds[index]))
        for index, squares in enumerate(found.errors_by_position.T)
    ]


def ser_points(found: Measurements, density: int) -> list[Point]:
    def point(method: str, snr_db: float) -> Point:
        case = Case(density, snr_db)
        errors, symbols = found.symbol_errors[method, case], case.link.num_data
        counts = {"blocks": len(errors), "symbols": len(errors) * symbols, "symbol_errors": int(errors.sum())}
        ser = with_interval("ser", mean_share(BlockSums.of(errors), len(errors), symbols))
        reference = known_phase_ser(snr_db)
        return Point(estimator=method, snr_db=snr_db, **counts, **ser, ser_known_phase=reference)

    return [point(method, snr_db) for method in paper.SER_METHODS for snr_db in found.design.ser_snrs]
