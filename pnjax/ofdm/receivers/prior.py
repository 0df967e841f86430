"""The oscillator's prior over a slot, on the strongest cosine modes of each symbol."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.fft import next_fast_len

from pnjax.device.forms import EvenAndOdd
from pnjax.inference.kalman import Dynamics, fitted_dynamics
from pnjax.model.oscillators import Oscillator, Resampled, increment_acf
from pnjax.numerics.arrays import Values, detached, matmul, model_matmul, namespace
from pnjax.ofdm.channel.leakage import by_shift, mode_variances, shift_of
from pnjax.ofdm.transmitter.waveform import OFDM, SYMBOLS

_MOST_MODES = 96
# The common phase and the next strongest modes keep their covariance from symbol to symbol.
JOINT_MODES = 4
Modes = Float[Array, "symbols modes"]


class Mixing(NamedTuple):
    """A matrix on `Modes`: dense among the joint ones, and diagonal on the rest."""

    joint: Values
    alone: Values

    def times(self, modes: Modes) -> Modes:
        joint = matmul(self.joint, modes[:, :JOINT_MODES].ravel()).reshape(-1, JOINT_MODES)
        return jnp.concatenate([joint, self.alone * modes[:, JOINT_MODES:]], axis=1)

    def after(self, other: "Mixing") -> "Mixing":
        return Mixing(matmul(self.joint, other.joint), self.alone * other.alone)

    @property
    def transposed(self) -> "Mixing":
        return Mixing(self.joint.T, self.alone)

    @property
    def squared(self) -> "Mixing":
        return Mixing(self.joint**2, self.alone**2)


def _joint_factor(acf: Values, basis: Values, waveform: OFDM) -> Values:
    """It makes the joint modes of white normals. One of those rotates the whole slot, by about a radian."""
    xp, length, starts = namespace(acf, basis), waveform.samples, waveform.starts[waveform.allocated]
    reference = JOINT_MODES * waveform.rows(waveform.dmrs_symbols)[0]
    # Each mode as weights on the increments. A common phase is counted from the first DM-RS symbol's.
    placed = [xp.pad(basis, ((0, 0), (start, length - start - waveform.fft))) for start in starts]
    weights = xp.concatenate(placed) / waveform.fft
    is_common = np.arange(len(weights)) % JOINT_MODES == 0
    weights = xp.cumsum(weights - is_common[:, None] * weights[reference], axis=1)[:, :-1]
    size = next_fast_len(2 * length, real=True)
    spectrum = 2 * xp.fft.rfft(acf, size).real - acf[0]
    covariance = model_matmul(xp.fft.irfft(spectrum * xp.fft.rfft(weights, size))[:, : length - 1], weights.T)
    is_reference, variances = np.arange(len(weights)) == reference, xp.diag(covariance)
    nugget = 1e-5 * variances + 10 * np.finfo(acf.dtype).eps * variances.max()
    factor = xp.linalg.cholesky((covariance + covariance.T) / 2 + xp.diag(nugget + is_reference))
    return xp.where(is_reference, is_common[:, None], factor)


class SlotPrior(NamedTuple):
    basis: EvenAndOdd
    shifts: Values
    """The subcarriers by which each mode moves power."""
    factor: Mixing
    """The modes are this times white normals."""
    precisions: Values
    """Of each mode on its own. The common phase has about a radian."""
    left_out: Values
    """The power of all other modes, by shift."""
    common: Dynamics
    """Of the phase from symbol to symbol."""

    @classmethod
    def of(cls, oscillator: Oscillator, waveform: OFDM) -> "SlotPrior":
        size, variances = waveform.fft, mode_variances(oscillator, waveform.fft)
        xp, numbers = namespace(variances), np.arange(size)
        # A mode matters as far as it leaves power within the allocation.
        ranks = xp.where(numbers == 0, np.inf, variances * (waveform.subcarriers - shift_of(numbers)))
        by_parity = xp.argsort(-detached(ranks).reshape(-1, 2), axis=0)
        modes = (2 * by_parity + np.arange(2)).ravel()[: min(_MOST_MODES, waveform.subcarriers)]
        halves = modes[:, None] * (2 * numbers + 1) % (4 * size)
        basis = xp.cos(halves * (np.pi / 2 / size)) * xp.where(modes > 0, 2**0.5, 1)[:, None]
        joint = _joint_factor(increment_acf(oscillator, waveform.samples), basis[:JOINT_MODES], waveform)
        factor = Mixing(joint, xp.sqrt(variances[modes[JOINT_MODES:]]))
        left_out = by_shift(xp.where(xp.isin(numbers, modes), 0, variances))
        by_symbol = Resampled(oscillator, size + waveform.prefix)
        common = fitted_dynamics(detached(by_symbol.acf(SYMBOLS - 1)))
        shifts, precisions = shift_of(modes).astype(np.int32), 1 / xp.where(modes > 0, variances[modes], 1)
        return cls(EvenAndOdd.of(basis), shifts, factor, precisions, left_out, common)

    def phase(self, normals: Modes) -> Float[Array, "symbols fft"]:
        return self.basis.combined(self.factor.times(normals))
