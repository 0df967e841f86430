"""The extended Kalman smoother over an AR(p) model of the increments, of Khanzadi et al. (2013).

It departs from theirs in two ways: the update is taken on the circle, and the backward pass inverts nothing.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.inference.evidence import Evidence
from pnjax.inference.kalman import Dynamics, along_states, smooth_on_circle
from pnjax.model.autoregression import ar_acf, levinson
from pnjax.model.oscillators import AR, MAX_AR_ORDER, Oscillator, checked_oscillator, increment_acf
from pnjax.model.toeplitz import toeplitz
from pnjax.numerics.arrays import Values, namespace, total
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import traced

DEFAULT_ORDER = 1


class Companion(Dynamics):
    """The states are the latest increments, ζ_k ... ζ_(k-p+1). G is applied as a shift."""

    coefficients: Values

    def rate(self, states: Array) -> Array:
        return total(states[:1])

    def advance(self, states: Array) -> Array:
        newest = total(along_states(self.coefficients, states) * states)
        return jnp.concatenate([newest[None], states[:-1]])[: len(states)]

    def adjoint(self, at_phase: Array, at_states: Array) -> Array:
        older = jnp.concatenate([at_states[1:], jnp.zeros_like(at_states[:1])])
        is_newest = along_states(np.arange(len(at_states)) == 0, at_states)
        fed_back = along_states(self.coefficients, at_states) * at_states[:1]
        return fed_back + older + jnp.where(is_newest, at_phase, 0)


class EKS(Estimator[Companion]):
    r"""The soft-input extended Kalman smoother, over the phase and its last p increments.

    .. math:: \theta_{k+1} = \theta_k + \zeta_k, \qquad \zeta_k = \sum_{i=1}^{p} a_i \zeta_{k-i} + \Delta_k

    The coefficients come from R(0) ... R(p) by the Levinson-Durbin recursion.

    Args:
        order: p, up to 64. Order 0 assumes white increments of variance R(0). The default is 1, or the order
            of `model` when that is an `AR`.
        smooth: False keeps the causal filter alone.
        model: an oscillator to assume instead of the true one, such as a trained `AR`. It can be traced.

    Raises:
        InputError: for an order out of range.

    References:
        Khanzadi et al. (2013); Bierman (1973), for the backward pass.
    """

    doubts_decisions = True
    revision = 3

    order: int | None = None
    smooth: bool = True
    model: Oscillator | None = traced(None)

    def __post_init__(self) -> None:
        if self.model is not None:
            checked_oscillator(self.model)
        implied = len(self.model.coefficients) if isinstance(self.model, AR) else DEFAULT_ORDER
        order = implied if self.order is None else self.order
        self._set(order=checked_count("the EKS order", order, 0, MAX_AR_ORDER))

    def prepare(self, setting: Setting) -> Companion:
        order = self.order or 0
        setting.acf()  # refuses an autocorrelation that fails beyond the lags used here
        acf = increment_acf(self.model or setting.oscillator, order + 2)
        xp = namespace(acf)
        coefficients, variance = levinson(acf)
        driven = xp.arange(order + 1) == min(order, 1)
        stationary = xp.pad(toeplitz(acf[:order]), ((1, 0), (1, 0)))
        return Companion(xp.diag(variance * driven), stationary, xp.zeros(()), coefficients)

    def floats_per_symbol(self, prepared: Companion) -> int:
        return len(prepared.coefficients)

    def acf_for_windows(self, setting: Setting) -> np.ndarray:
        model = levinson(increment_acf(self.model or setting.oscillator, (self.order or 0) + 2))
        return ar_acf(*model, setting.block_length - 1)

    def estimate(self, prepared: Companion, evidence: Evidence, previous: Fit | None) -> Fit:
        return Fit(smooth_on_circle(prepared, evidence, smooth=self.smooth))
