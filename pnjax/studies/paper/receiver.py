"""The receiver with the pilots as data, so that one compiled program serves every pilot density."""

import functools

import jax
import numpy as np
from jax import Array

from pnjax.device.forms import unfused
from pnjax.device.target import target
from pnjax.estimators.contract import Estimator, Setting
from pnjax.inference.evidence import Observations
from pnjax.model.link import Link
from pnjax.model.transmit import Blocks
from pnjax.receiver.api import prepare
from pnjax.receiver.loop import receive_tile


@functools.partial(jax.jit, static_argnames="rounds")
def _receive(
    estimator: Estimator, state: object, link: Link, blocks: Blocks, rounds: int
) -> tuple[Array, Array]:
    received, pilots = ((values.real.T, values.imag.T) for values in (blocks.received, blocks.pilots))
    rx = Observations(link, *unfused((received, pilots)), blocks.noise_variance.reshape(1, 1))
    with jax.default_matmul_precision("highest"):
        fit, decisions = receive_tile(estimator, state, rx, rounds)
    return fit.phase.T, decisions.labels.T


class PaperReceiver:
    """One estimator on one link, in float32. Results are of shape (blocks, K)."""

    def __init__(self, estimator: Estimator, link: Link) -> None:
        self._estimator = estimator
        setting = Setting(link.oscillator, link.block_length, target().platform)
        self._state, _ = prepare(estimator, setting, np.dtype("float32"))
        unmasked = Link(link.oscillator, link.constellation, np.zeros_like(link.pilot_mask))
        self._link = unmasked.for_compiled_code(np.dtype("float32"))

    def run(self, blocks: Blocks, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """The phase and the labels."""
        return jax.device_get(_receive(self._estimator, self._state, self._link, blocks, rounds))
