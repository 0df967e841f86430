"""What every simulation of a receiver starts from: its model on the devices, and drawn blocks received."""

from contextlib import AbstractContextManager
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.inference.evidence import Frame
from pnjax.model.link import Link
from pnjax.model.phase import Walk, phase_walk
from pnjax.model.transmit import Draw, noise_variance_at
from pnjax.numerics.preparation import prepared
from pnjax.receiver.api import prepare
from pnjax.receiver.detection import Decisions
from pnjax.receiver.loop import receive_tile

_MODELS_KEPT = 4
# One tile serves every SNR. It is sized for the state that this noise variance has.
_SIZING_NOISE = 0.01


class Model(NamedTuple):
    """The traced part of a simulation: any values of these shapes share one compiled program."""

    link: Link
    estimator: Estimator
    state: object
    walk: Walk


class Models:
    """One estimator's model at each SNR. `platform` and `memory` (bytes) say what to plan for."""

    def __init__(
        self, link: Link, estimator: Estimator, dtype: np.dtype, mesh: Mesh, platform: str, memory: int | None
    ) -> None:
        self._link, self._estimator, self._dtype, self._mesh = link, estimator, dtype, mesh
        self._setting, self._memory = Setting.of(link, platform, uniform_noise=True), memory
        self._kept: dict[float, Model] = {}
        self.tile = self._prepared(_SIZING_NOISE)[1]

    def precision(self) -> AbstractContextManager[object]:
        return jax.enable_x64(self._dtype == np.float64)

    def _prepared(self, noise_variance: float) -> tuple[Model, int]:
        link, dtype = self._link, self._dtype
        with self.precision():
            walk = prepared(phase_walk, dtype, link.oscillator, link.block_length)
            state, tile = prepare(self._estimator, self._setting, dtype, noise_variance, self._memory)
            return Model(link.for_compiled_code(dtype), self._estimator, state, walk), tile

    def at(self, snr_db: float) -> Model:
        """On the devices, which keep only the latest few."""
        if snr_db not in self._kept:
            self._kept = dict([*self._kept.items()][1 - _MODELS_KEPT :])
            model = self._prepared(float(noise_variance_at(snr_db)))[0]
            with self.precision():
                self._kept[snr_db] = jax.device_put(model, NamedSharding(self._mesh, PartitionSpec()))
        return self._kept[snr_db]


def receive_drawn(model: Model, truth: Draw, noise_variance: Array, rounds: int) -> tuple[Fit, Decisions]:
    """The receiver is shown the pilots. Only a reference curve sees the rest of the truth."""
    real, imag = (jnp.where(model.link.pilot_mask[:, None], part, 0) for part in truth.symbols)
    told = truth if model.estimator.needs_truth else None
    frame = Frame(model.link, truth.received, (real, imag), noise_variance.reshape(1, 1), None, told)
    return receive_tile(model.estimator, model.state, frame, rounds)
