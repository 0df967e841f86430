"""The receiver with the pilots as data, so that one compiled program serves every pilot density."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.estimators.contract import Estimator, Prepared, Setting
from pnjax.inference.evidence import Observations
from pnjax.model.link import Link
from pnjax.model.transmit import Blocks
from pnjax.receiver.api import prepare
from pnjax.receiver.loop import receive_tile


@functools.partial(jax.jit, static_argnames="rounds")
def _receive(
    estimator: Estimator[Prepared], state: Prepared, rx: Observations, rounds: int
) -> tuple[Array, Array]:
    with jax.default_matmul_precision("highest"):
        fit, decisions = receive_tile(estimator, state, rx, rounds)
    return fit.phase.T, decisions.labels.T


class PaperReceiver:
    """One estimator on one link, in float32. Results are of shape (blocks, K)."""

    def __init__(self, estimator: Estimator, link: Link) -> None:
        self._estimator = estimator
        setting = Setting(link.oscillator, link.block_length, jax.default_backend())
        self._state, _ = prepare(estimator, setting, np.dtype("float32"))
        unmasked = Link(link.oscillator, link.constellation, np.zeros_like(link.pilot_mask))
        self._link = unmasked.for_compiled_code(np.dtype("float32"))

    def run(self, blocks: Blocks, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """The phase and the labels."""
        received, pilots = np.asarray(blocks.received).T, np.asarray(blocks.pilots).T
        parts = [(jnp.asarray(values.real), jnp.asarray(values.imag)) for values in (received, pilots)]
        rx = Observations(self._link, parts[0], parts[1], blocks.noise_variance.reshape(1, 1))
        return jax.device_get(_receive(self._estimator, self._state, rx, rounds))
