"""The sum-product receiver with Tikhonov messages, of Colavolpe et al. (2005).

Their Wiener variance is given. Here it is tuned for each block, since the true increments may be coloured.
"""

import jax.numpy as jnp
from jax import Array, lax

from pnjax.device.forms import by_device
from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.inference.evidence import Belief, Evidence
from pnjax.inference.tuning import WienerTuning
from pnjax.numerics.arrays import Values, magnitude
from pnjax.numerics.checks import checked_number
from pnjax.numerics.trig import angle, unwrap


def _messages(phasors: Array, variance: Values, reverse: bool) -> Array:
    """What the samples on one side of each position say of its phase, as real and imaginary parts."""

    def step(message: Array, phasor: Array) -> tuple[Array, Array]:
        total = message + phasor
        return total / (1 + variance * magnitude(*total)), message

    return lax.scan(step, jnp.zeros_like(phasors[0]), phasors, reverse=reverse)[1]


class SPA(Estimator[WienerTuning | None]):
    r"""The sum-product algorithm with Tikhonov (von Mises) messages, under a Wiener model of variance q.

    .. math:: a_{k+1} = \frac{a_k + z_k}{1 + q |a_k + z_k|}, \qquad z_k = 2 y_k \hat s_k^* / \sigma_k^2

    The backward messages mirror these. Its detector allows for the phase's uncertainty.

    Args:
        variance: q, in rad². By default each block and round takes the q of least linearised MSE for the true
            oscillator and the mean weight.

    Raises:
        InputError: unless it is above 0.

    References:
        Colavolpe et al. (2005).
    """

    doubts_decisions = True
    revision = 2

    variance: float | None = None

    def __post_init__(self) -> None:
        if self.variance is not None:
            checked_number("the SPA variance", self.variance, positive=True)

    def prepare(self, setting: Setting) -> WienerTuning | None:
        acf = setting.acf()
        return WienerTuning.of(acf) if self.variance is None else None

    def floats_per_symbol(self, prepared: WienerTuning | None) -> int:
        return by_device(cpu=0, gpu=3 * len(prepared.candidates)) if prepared else 0

    def estimate(self, prepared: WienerTuning | None, evidence: Evidence, previous: Fit | None) -> Fit:
        variance = self.variance if prepared is None else prepared.best_variance(evidence.weight)
        phasors = jnp.stack([evidence.real, evidence.imag], axis=1)
        others = _messages(phasors, variance, False) + _messages(phasors, variance, True)
        real, imag = others[:, 0], others[:, 1]
        phase = unwrap(angle(real + evidence.real, imag + evidence.imag))
        return Fit(phase, belief=Belief(angle(real, imag), magnitude(real, imag)))
