"""The sum-product receiver with Tikhonov messages (Colavolpe, Barbieri and Caire, 2005)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.inference.evidence import Belief, Evidence
from pnjax.inference.tuning import LONGEST_TUNING, dct_basis, phase_paths
from pnjax.numerics.arrays import Track, Values, frozen, magnitude, model_matmul
from pnjax.numerics.checks import checked_number
from pnjax.numerics.trig import angle, unwrap

_MULTIPLES_OF_R0 = np.geomspace(1e-3, 1e3, 41)


class Tuning(NamedTuple):
    """A Wiener smoother with equal weights acts on each DCT-II mode of the block on its own."""

    candidates: Values
    mode_variances: Values


def _best_variance(tuning: Tuning, weight: Track) -> Array:
    count = len(tuning.mode_variances)
    roughness = (4 * np.sin(np.pi / 2 * np.arange(count) / count) ** 2).astype(weight.dtype)[:, None, None]
    mean_weight = weight.mean(axis=0)
    passed = mean_weight / (mean_weight + roughness / tuning.candidates[:, None])
    errors = (1 - passed) ** 2 * tuning.mode_variances[:, None, None] + passed**2 / mean_weight
    return tuning.candidates[jnp.argmin(errors.sum(axis=0), axis=0)]


def _messages(phasors: Array, variance: Values, reverse: bool) -> Array:
    """What the samples on one side of each position say of its phase, as real and imaginary parts."""

    def step(message: Array, phasor: Array) -> tuple[Array, Array]:
        total = message + phasor
        return total / (1 + variance * magnitude(*total)), message

    return lax.scan(step, jnp.zeros_like(phasors[0]), phasors, reverse=reverse)[1]


class SPA(Estimator[Tuning | None]):
    """Forward and backward messages under a Wiener model. Its detector allows for the phase's uncertainty.

    Args:
        variance: the Wiener increment variance q that it assumes. By default each block and round takes
            the q of least linearised MSE for the true oscillator and the mean weight.
    """

    variance: float | None = None

    def __post_init__(self) -> None:
        if self.variance is not None:
            checked_number("the SPA variance", self.variance, positive=True)

    def prepare(self, setting: Setting) -> Tuning | None:
        acf = setting.acf()[: LONGEST_TUNING - 1]
        if self.variance is not None:
            return None
        modes = model_matmul(dct_basis(len(acf) + 1, len(acf) + 1).T, phase_paths(acf, LONGEST_TUNING))
        return Tuning(frozen(acf[0]) * _MULTIPLES_OF_R0, (modes**2).sum(axis=1))

    def estimate(self, prepared: Tuning | None, evidence: Evidence, previous: Fit | None) -> Fit:
        variance = self.variance if prepared is None else _best_variance(prepared, evidence.weight)
        phasors = jnp.stack([evidence.real, evidence.imag], axis=1)
        others = _messages(phasors, variance, False) + _messages(phasors, variance, True)
        real, imag = others[:, 0], others[:, 1]
        phase = unwrap(angle(real + evidence.real, imag + evidence.imag))
        return Fit(phase, belief=Belief(angle(real, imag), magnitude(real, imag)))
