"""How high an AR order the Kalman smoother needs, with Levinson's coefficients and with trained ones."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pnjax.errors import InputError
from pnjax.estimators.contract import Estimator
from pnjax.estimators.eks import EKS
from pnjax.estimators.map import MAP
from pnjax.experiments.registry import experiment_for
from pnjax.experiments.runner import Simulator
from pnjax.model.link import Link
from pnjax.model.oscillators import AR, MAX_AR_ORDER, increment_acf
from pnjax.model.toeplitz import variogram
from pnjax.numerics.checks import checked_count, checked_number
from pnjax.receiver.bounds.kriging import pilot_mse
from pnjax.studies.ar_order.training import levinson_model, train_models
from pnjax.studies.simulation import Simulated, StudySimulation

DEFAULT_ORDERS = (0, 1, 2, 3, 4, 6, 10)
_TIMED_LAUNCHES = 5


@dataclass(frozen=True, kw_only=True)
class _Linearised:
    method: str
    """`levinson`, `trained`, or `map` for the reference."""
    order: int | None
    snr_db: float
    linear_mse: float
    """The exact MSE of the linearised smoother on the pilots alone."""
    bcrb: float
    loss: float
    """linear_mse / bcrb - 1. Linearised MAP attains the bound, so this is the loss against it."""


@dataclass(frozen=True, kw_only=True)
class AROrderRow(Simulated, _Linearised):
    """One method and order at one SNR."""

    ns_per_symbol: float | None = None
    """The time to draw, receive and count a symbol on this machine."""


@dataclass(frozen=True)
class AROrderStudy:
    """What `study_ar_order` returns. Pass a model to `EKS(model=...)`.

    Attributes:
        rows: one for each `method`, `order` and `snr_db`, with its `linear_mse` and `bcrb` in rad², their
            `loss`, and the simulated `mse` and `ser`.
        models: the trained `AR` of each order.
        max_loss: as it was given.
    """

    rows: list[AROrderRow]
    models: dict[int, AR]
    max_loss: float

    def _worst_losses(self, method: str) -> dict[int, float]:
        rows = [row for row in self.rows if row.method == method]
        return {order: max(row.loss for row in rows if row.order == order) for order in self.models}

    def _smallest_order(self, method: str) -> int | None:
        losses = self._worst_losses(method)
        return min((order for order in losses if losses[order] <= self.max_loss), default=None)

    @property
    def trained_order(self) -> int | None:
        """The smallest order tried whose trained model is within `max_loss` at every SNR, if there is one."""
        return self._smallest_order("trained")

    @property
    def levinson_order(self) -> int | None:
        """The same for Levinson's coefficients."""
        return self._smallest_order("levinson")

    @property
    def model(self) -> AR:
        """The trained model of `trained_order`, or else the one of least loss."""
        losses, order = self._worst_losses("trained"), self.trained_order
        return self.models[min(losses, key=losses.__getitem__) if order is None else order]


def _checked_orders(orders: Iterable[int], block_length: int) -> list[int]:
    given = list(orders) if isinstance(orders, Iterable) else [orders]
    if not given:
        raise InputError("there is no order to study; give at least one, such as 1")
    highest = min(MAX_AR_ORDER, block_length - 2)
    name = f"an AR order for blocks of {block_length} symbols"
    return sorted({checked_count(name, order, 0, highest) for order in given})


def _ns_per_symbol(link: Link, estimator: Estimator, trial: StudySimulation) -> float:
    """The fastest of a few launches, which leaves out compilation and most of what else the machine does."""
    simulator = Simulator(experiment_for(link, estimator, rounds=trial.rounds))
    blocks = min(simulator.capacity, 4 * simulator.granule)
    seconds = []
    for _ in range(_TIMED_LAUNCHES):
        started = time.perf_counter()
        simulator.launch(trial.seed, trial.snrs_db[0], range(blocks))()
        seconds.append(time.perf_counter() - started)
    return 1e9 * min(seconds) / (blocks * link.block_length)


def study_ar_order(
    link: Link,
    snr_db: ArrayLike,
    *,
    orders: Iterable[int] | None = None,
    max_loss: float = 0.02,
    blocks: int = 10_000,
    rounds: int = 3,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> AROrderStudy:
    """Train an AR model of each order, and compare it with Levinson's and with MAP.

    Training uses no simulated block, so every seed is fresh. All methods get the same blocks.

    Args:
        link: a `Link` with pilots, of up to 2,048 symbols.
        snr_db: one Es/N0 or several. One model of each order serves them all.
        orders: by default 0, 1, 2, 3, 4, 6 and 10, as far as the block is long enough.
        max_loss: the share by which the linearised MSE may exceed MAP's.
        blocks: simulated for each row; 0 gives the exact columns alone.
        rounds: as in `receive`.
        seed: it chooses the simulated blocks.
        progress: is told of each stage as it begins.

    Returns:
        An `AROrderStudy`.

    Raises:
        InputError: for a link that does not suit, or an order that the block is too short for.
    """
    trial, tell = StudySimulation(link, snr_db, blocks, rounds, seed), progress or (lambda _: None)
    max_loss = checked_number("the largest loss", max_loss, positive=True)
    if orders is None:
        orders = [order for order in DEFAULT_ORDERS if order <= link.block_length - 2]
    orders = _checked_orders(orders, link.block_length)
    acf, positions = increment_acf(link.oscillator, link.block_length), np.flatnonzero(link.pilot_mask)
    true, noises = variogram(acf), trial.noise_variances / 2

    def linear_mses(assumed: np.ndarray) -> list[float]:
        return [float(pilot_mse(true, assumed, positions, noise).mean()) for noise in noises]

    def rows_of(method: str, order: int | None, model: AR | None) -> list[AROrderRow]:
        # Levinson's coefficients go in as a model too, so that both methods share a compiled program.
        estimator = MAP() if model is None else EKS(model=model)
        exact = bounds if model is None else linear_mses(variogram(model.acf(len(acf))))
        if trial.blocks and order not in costs:
            tell("simulating MAP" if model is None else f"simulating order {order}")
            costs[order] = _ns_per_symbol(link, estimator, trial)
        row = partial(AROrderRow, method=method, order=order, ns_per_symbol=costs.get(order))
        by_snr = zip(trial.snrs_db, exact, bounds, trial.simulate(link, estimator), strict=True)
        return [
            row(snr_db=snr, linear_mse=mse, bcrb=bound, loss=mse / bound - 1, **simulated)
            for snr, mse, bound, simulated in by_snr
        ]

    tell("training")
    models = train_models(acf, link.pilot_mask, trial.noise_variances, orders)
    bounds = linear_mses(true)
    costs: dict[int | None, float] = {}
    rows = [row for order in orders for row in rows_of("levinson", order, levinson_model(acf, order))]
    rows += [row for order in orders for row in rows_of("trained", order, models[order])]
    return AROrderStudy(rows + rows_of("map", None, None), models, max_loss)
