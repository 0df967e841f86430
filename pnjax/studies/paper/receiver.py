"""The estimate-detect loop with the pilots as data.

`receive` compiles anew for each pilot mask. Here one program for each estimator serves every density,
round and SNR, and all share the detector. Each round starts afresh, as `estimate` does.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.inference.evidence import Evidence, Frame, evidence_from
from pnjax.model.link import Link
from pnjax.model.transmit import Blocks
from pnjax.receiver.api import prepare
from pnjax.receiver.detection import decide, samples_after, soft_symbols

_pilot_evidence = jax.jit(Frame.pilot_evidence)


@jax.jit
def _estimate(estimator: Estimator, state: Any, evidence: Evidence) -> Fit:
    with jax.default_matmul_precision("highest"):
        fit = estimator.estimate(state, evidence, None)
    return Fit(fit.phase, belief=fit.belief)


@jax.jit
def _detect(frame: Frame, fit: Fit) -> tuple[Evidence, Array]:
    """The next round's evidence, and this round's decisions."""
    constellation, samples = frame.link.constellation, samples_after(fit, frame)
    data = soft_symbols(constellation, samples)
    is_pilot = frame.holds_pilot()
    real, imag = (jnp.where(is_pilot, *pair) for pair in zip(frame.pilots, data.mean, strict=True))
    variance = jnp.where(is_pilot, 0, data.variance)
    evidence = evidence_from(frame.received, (real, imag), frame.noise_variance, variance)
    return evidence, decide(constellation, samples).labels


class Receiver:
    """One estimator on one link, in float32. Results are of shape (blocks, K)."""

    def __init__(self, estimator: Estimator, link: Link) -> None:
        self._estimator = estimator
        setting = Setting(link.oscillator, link.block_length, jax.default_backend())
        self._state, _ = prepare(estimator, setting, np.dtype("float32"))
        unmasked = Link(link.oscillator, link.constellation, np.zeros_like(link.pilot_mask))
        self._link = unmasked.for_compiled_code(np.dtype("float32"))

    def _frame(self, blocks: Blocks) -> Frame:
        received, pilots = np.asarray(blocks.received).T, np.asarray(blocks.pilots).T
        noise_variance = jnp.asarray(np.reshape(np.asarray(blocks.noise_variance), (1, 1)))
        real, imag, pilot_real, pilot_imag = map(
            jnp.asarray, (received.real, received.imag, pilots.real, pilots.imag)
        )
        return Frame(self._link, (real, imag), (pilot_real, pilot_imag), noise_variance)

    def phase_from_pilots(self, blocks: Blocks) -> np.ndarray:
        evidence = _pilot_evidence(self._frame(blocks))
        return np.asarray(_estimate(self._estimator, self._state, evidence).phase).T

    def labels(self, blocks: Blocks, rounds: int) -> np.ndarray:
        frame = self._frame(blocks)
        evidence = _pilot_evidence(frame)
        for _ in range(rounds):
            evidence, labels = _detect(frame, _estimate(self._estimator, self._state, evidence))
        return np.asarray(labels).T
