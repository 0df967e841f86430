"""A single carrier without a code."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.estimators.ddpll import DDPLL
from pnjax.estimators.registry import parse_estimator
from pnjax.experiments import floors
from pnjax.experiments.contract import Counts, Description, PreparedModel, Readout
from pnjax.experiments.metrics import count_block_errors, phase_columns, symbol_columns
from pnjax.experiments.on_link import OnLink, caveats, modulation_label
from pnjax.inference.evidence import Observations
from pnjax.inference.symbol_priors import SymbolPrior, shaping_prior
from pnjax.inference.tracking_loop import Lock
from pnjax.model.constellations import rotational_symmetry
from pnjax.model.description import short_name
from pnjax.model.link import AnyLayout, Link
from pnjax.model.oscillators import symbol_rates
from pnjax.model.phase import Walk, check_digits, phase_walk
from pnjax.model.transmit import Draw, draw, noise_variance_at, transmit
from pnjax.numerics.arrays import Values, matmul, to_precision
from pnjax.numerics.node import Node, static
from pnjax.numerics.preparation import prepared
from pnjax.numerics.random import Words
from pnjax.numerics.trig import derotate
from pnjax.receiver import api
from pnjax.receiver.bounds.mean import mean_bound
from pnjax.receiver.detection import Decisions
from pnjax.receiver.loop import check_receiver, receive_tile


class Channel(Node):
    """What a simulation knows and its receiver does not."""

    link: Link
    walk: Walk
    noise_variance: Values
    assumed_variance: Values
    shaping: SymbolPrior
    symmetry: int = static()
    lock: Lock | None = None

    def _in_lock(self, truth: Draw) -> Array | None:
        """Its chance part is the last samples' noise along their symbols, which a loop does not see."""
        if self.lock is None:
            return None
        last = -np.arange(1, 1 + len(self.lock.spread)) % len(truth.phase)
        real, imag = truth.symbols[0][last], truth.symbols[1][last]
        turned = derotate(truth.received[0][last], truth.received[1][last], truth.phase[last])
        outward = (turned[0] * real + turned[1] * imag) / jnp.maximum(
            size := jnp.hypot(real, imag), 1e-6
        ) - size
        increments = jnp.diff(truth.phase[: self.lock.following.shape[1] + 1], axis=0)
        state = matmul(self.lock.following, increments)
        state += matmul(self.lock.spread, outward / jnp.sqrt(self.noise_variance / 2))
        return state.at[0].set(truth.phase[0] - state[0])

    def observations(self, truth: Draw, estimator: Estimator) -> Observations:
        """The receiver is shown the pilots. Only a reference curve sees the rest of the truth."""
        real, imag = (jnp.where(self.link.pilot_mask[:, None], part, 0) for part in truth.symbols)
        noise, told = self.assumed_variance.reshape(1, 1), truth if estimator.needs_truth else None
        return Observations(
            self.link, truth.received, (real, imag), noise, self.shaping, told, self._in_lock(truth)
        )

    def errors(self, fit: Fit, decisions: Decisions, truth: Draw) -> Counts:
        noise = self.noise_variance, self.assumed_variance
        return count_block_errors(fit, decisions, truth, self.link, self.symmetry, noise)


class UncodedModel(Node):
    channel: Channel
    estimator: Estimator
    state: object
    rounds: int = static()

    def receive(self, truth: Draw) -> tuple[Fit, Decisions]:
        rx = self.channel.observations(truth, self.estimator)
        return receive_tile(self.estimator, self.state, rx, self.rounds)

    def count(self, keys: Words) -> Counts:
        truth = draw(keys, self.channel.link, self.channel.walk, self.channel.noise_variance)
        return self.channel.errors(*self.receive(truth), truth)


def _pilots_label(link: Link) -> str:
    positions = np.flatnonzero(link.pilot_mask)
    if not len(positions):
        return "none"
    spacing = int(positions[1]) if len(positions) > 1 else link.block_length
    is_uniform = np.array_equal(positions, np.arange(0, link.block_length, spacing))
    layout = f"spacing {spacing}" if is_uniform else f"{len(positions)} placed"
    return layout if link.pilot_symbols == "qpsk" else f"{layout}, from the data constellation"


@dataclasses.dataclass(frozen=True)
class Uncoded(OnLink):
    link: Link

    parse_estimator: ClassVar = staticmethod(parse_estimator)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_receiver(self.estimator, self.link, self.rounds)

    @staticmethod
    def information(link: Link) -> float:
        """As in `Readout`. The pilots' energy is charged to the data."""
        return link.num_data * link.constellation.entropy / link.block_length

    @staticmethod
    def redraw(key: Array, link: Any, snr_db: float, block: int) -> Any:
        return transmit(key, link, snr_db, first_block=block)

    def describe(self) -> Description:
        link, points = self.link, self.link.constellation
        labels = {
            "oscillator": short_name(link.oscillator),
            "modulation": modulation_label(points),
            "pilots": _pilots_label(link),
            "block_length": link.block_length,
            "symbol_rate": max(symbol_rates(link.oscillator), default=None),
            "shaping": "" if points.probabilities is None else f"{points.entropy:.4g} bits",
        }
        columns = symbol_columns(link.num_data, points) | phase_columns(
            link.block_length, floors.error_between_pilots(link)
        )
        readout = Readout(columns, "ser" if link.num_data else "mse", self.information(link))
        return self.described(labels, readout, ("estimate-detect loop", "detector", "metrics"))

    def channel(self, snr_db: float, compiled: Link, state: Any) -> Channel:
        """`state` is the estimator's."""
        real, link = np.dtype(self.precision).type, self.link
        check_digits(link.oscillator, link.block_length, real, noise_variance_at(snr_db))
        walk = prepared(phase_walk, real, link.oscillator, link.block_length)
        variances = real(noise_variance_at(snr_db)), real(self.assumed(snr_db)[1])
        points = link.constellation
        shaping = shaping_prior(points, points.probabilities, real)
        lock = self.estimator.lock(state, link, *variances) if isinstance(self.estimator, DDPLL) else None
        symmetry = rotational_symmetry(np.asarray(points.points))
        return Channel(compiled, walk, *variances, shaping, symmetry, to_precision(lock, real))

    def prepare(self, snr_db: float) -> PreparedModel:
        (link, variance), dtype = self.assumed(snr_db), np.dtype(self.precision)
        setting = Setting.of(link, uniform_noise=True)
        state, tile = api.prepare(self.estimator, setting, dtype, variance)
        channel = self.channel(snr_db, AnyLayout.of(link, dtype), state)
        model = UncodedModel(channel, self.estimator, state, self.rounds)
        floor = floors.alias_floor(self.link, self.estimator)
        floor = floor or floors.sticking_floor(self.link, self.estimator, noise_variance_at(snr_db))
        return PreparedModel(
            model, tile, link.block_length, caveats(api.caveat(self.estimator, state), floor)
        )

    def bounds(self, snr_db: float) -> tuple[float | None, float | None]:
        """Known symbols are taken to have unit energy."""
        mask, variance = self.link.pilot_mask, noise_variance_at(snr_db)
        data_aided = mean_bound(self.link.oscillator, np.ones_like(mask), variance)
        return mean_bound(self.link.oscillator, mask, variance) if mask.any() else None, data_aided
