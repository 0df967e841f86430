"""The second-order tracking loop, as in Amblard et al. (2003). Here it coasts between known symbols."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.device.forms import scan_in_one_kernel
from pnjax.errors import InputError
from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.inference.evidence import Evidence
from pnjax.inference.tuning import LONGEST_TUNING, phase_paths, white_paths
from pnjax.numerics.arrays import Triple, Values, iterate, namespace
from pnjax.numerics.trig import angle, derotate

_SPACINGS = np.array([1, 2, 3, 5, 8, 12, 20, 32, 50, 100])
_PHASE_GAINS = np.repeat([*np.geomspace(0.004, 0.6, 18), 0.7, 0.8, 0.9, 0.97, 1.0], 6)
_FREQUENCY_GAINS = _PHASE_GAINS**2 * np.tile([0, 0.06, 0.15, 0.3, 0.55, 1], 23)
_TUNING_SAMPLES = 3200
# The weight of a symbol that alone gives its phase to 0.1 rad.
_SURE = 100


class Errors(NamedTuple):
    """The linearised loop's MSE is `lag + noise / weight`, for each spacing (rows) and pair of gains."""

    lag: Values
    noise: Values


def _loop_errors(acf: Values) -> Errors:
    xp, length = namespace(acf), len(acf) + 1
    truth = phase_paths(acf, _TUNING_SAMPLES // length + 1)
    noise = white_paths(length, truth.shape[1])
    # Half of the columns see the phase without noise, and half see noise alone.
    target, measured = xp.concatenate([truth, 0 * noise], axis=1), xp.concatenate([truth, noise], axis=1)
    spacing, phase_gain = _SPACINGS[:, None, None], _PHASE_GAINS[:, None]

    def step(state: tuple[Values, ...]) -> tuple[Values, ...]:
        position, phase, frequency, squares = state
        error = (position % spacing == 0) * (measured[position] - phase)
        phase = phase + xp.maximum(phase_gain, 1 / (position // spacing + 1)) * error
        frequency = frequency + (position > 0) * _FREQUENCY_GAINS[:, None] / spacing * error
        return position + 1, phase + frequency, frequency, squares + (phase - target[position]) ** 2

    zeros = xp.zeros((len(_SPACINGS), len(_PHASE_GAINS), target.shape[1]))
    squares = iterate(step, (0, zeros, zeros, zeros), length, xp)[-1] / length
    return Errors(*(half.sum(axis=-1) for half in xp.split(squares, [truth.shape[1]], axis=-1)))


class PLL(Estimator[Errors | None]):
    r"""A causal second-order loop, driven by the phase error e at each known symbol. It coasts in gaps.

    .. math:: \hat\theta \leftarrow \hat\theta + g_1 e, \qquad \hat\omega \leftarrow \hat\omega + g_2 e / d

    The phase advances by ω a symbol, and d is the spacing of the known symbols. To acquire, the n-th update
    has a phase gain of at least 1/n.

    Args:
        phase_gain: g₁, above 0 and up to 1.
        frequency_gain: g₂, from 0 to 1. By default the pair has the least linearised MSE for the oscillator,
            the spacing and the SNR.

    Raises:
        InputError: if only one gain is given, or either is out of range.

    References:
        Amblard et al. (2003).
    """

    doubts_decisions = True
    revision = 2

    phase_gain: float | None = None
    frequency_gain: float | None = None

    def __post_init__(self) -> None:
        if self.phase_gain is None and self.frequency_gain is None:
            return
        if not (0 < (self.phase_gain or 0) <= 1 and self.frequency_gain is not None):
            raise InputError("give the loop both gains or neither, with phase_gain above 0 and at most 1")
        if not 0 <= self.frequency_gain <= 1:
            raise InputError(f"frequency_gain must be from 0 to 1, not {self.frequency_gain}")

    def prepare(self, setting: Setting) -> Errors | None:
        acf = setting.acf()[: LONGEST_TUNING - 1]
        return _loop_errors(acf) if self.phase_gain is None else None

    def estimate(self, prepared: Errors | None, evidence: Evidence, previous: Fit | None) -> Fit:
        dtype, known = evidence.weight.dtype, evidence.weight > 0
        count = known.sum(axis=0).astype(dtype)
        # Arithmetic below _SURE and geometric above, so that no erasure and no few pilots set every gain.
        weight = _SURE * jnp.expm1(jnp.log1p(evidence.weight / _SURE).sum(axis=0) / count)
        spacing = (len(known) - 1) / jnp.maximum(count - 1, 1)
        if prepared is None:
            phase_gain, frequency_gain = jnp.asarray([self.phase_gain, self.frequency_gain], dtype)
        else:
            row = jnp.argmin(jnp.abs(jnp.log(_SPACINGS.astype(dtype)[:, None] / spacing)), axis=0)
            best = jnp.argmin(prepared.lag[row] + prepared.noise[row] / weight[:, None], axis=1)
            phase_gain, frequency_gain = jnp.asarray([_PHASE_GAINS, _FREQUENCY_GAINS], dtype)[:, best]

        def step(state: Triple, now: Triple) -> tuple[Triple, Array]:
            (phase, frequency, seen), (real, imag, is_known) = state, now
            gain = jnp.maximum(phase_gain, 1 / (seen + 1))
            along, across = derotate(real, imag, phase)
            # gain·sin(error) for small errors, and still right when a high gain meets a large one.
            shift = angle(1 - gain + gain * along, gain * across)
            frequency = frequency + jnp.where(seen > 0, shift * frequency_gain / (gain * spacing), 0)
            return (phase + shift + frequency, frequency, seen + is_known), phase + shift

        observed = evidence.real / weight, evidence.imag / weight, known
        return Fit(scan_in_one_kernel(step, (jnp.zeros_like(weight),) * 3, observed)[1])
