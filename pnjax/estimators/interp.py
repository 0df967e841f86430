"""Pilots, averaged over a few neighbours and then interpolated."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.errors import InputError
from pnjax.estimators.contract import Fit, JointEstimator, Setting
from pnjax.inference.evidence import Belief, Observations
from pnjax.model.toeplitz import variogram
from pnjax.numerics.arrays import Values, detached, namespace
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import Node
from pnjax.numerics.trig import angle, unwrap

_MOST_TAPS = 127
_USUAL_TAPS = (1, 3, 5, 7, 11, 15, 23, 31, 47, 63)
# The tuning leaves out those whose error would take more terms than this to work out.
_MOST_TERMS = 2**25


class InterpPlan(Node):
    """A *group* is a run of adjacent pilots. The MSE is `blur + noise·σ²`, by taps and position."""

    positions: Values
    groups: Values
    """Of each pilot."""
    centres: Values
    before: Values
    """For each position, the group from which its line starts."""
    along: Values
    half_widths: Values
    blur: Values
    noise: Values


def _errors(
    apart: Values, centres: np.ndarray, sizes: np.ndarray, before: np.ndarray, along: np.ndarray, half: int
) -> tuple[Values, np.ndarray]:
    """`blur` and `noise` for this many groups at each side, from the variogram."""
    count, own = len(centres), np.arange(len(centres))
    reached = own[:, None] + np.arange(-half, half + 1)
    neighbours = np.clip(reached, 0, count - 1)
    weights = sizes[neighbours] * (neighbours == reached)
    weights, places = weights / weights.sum(axis=1, keepdims=True), centres[neighbours]

    def to_mean(group: np.ndarray, position: np.ndarray) -> Values:
        return (weights[group] * apart[np.abs(position[:, None] - places[group])]).sum(axis=1)

    def between(other: np.ndarray) -> Values:
        return sum(weight * to_mean(other, place) for weight, place in zip(weights.T, places.T, strict=True))

    def mixed(alone: Values, with_next: Values) -> Values:
        ends = (1 - along) ** 2 * alone[before] + along**2 * alone[after]
        return ends + 2 * along * (1 - along) * with_next[before]

    following, positions = np.minimum(own + 1, count - 1), np.arange(len(before))
    after, shares = following[before], weights / sizes[neighbours]
    crossed = (1 - along) * to_mean(before, positions) + along * to_mean(after, positions)
    noise = mixed((weights * shares).sum(axis=1), (weights[:, 1:] * shares[following, :-1]).sum(axis=1))
    return (2 * crossed - mixed(between(own), between(following))).clip(0), noise / 2


class Interp(JointEstimator[InterpPlan]):
    r"""Straight lines between the pilots' phases, each averaged with its neighbours. It uses no data.

    .. math:: \hat\theta_i = \operatorname{arg} \sum_{|j - i| \le (\text{taps} - 1) / 2} y_j p_j^*

    A run of adjacent pilots counts as one, at its middle. Beyond the first and the last, the phase is held.
    Its detector allows for the error that it has at each position.

    Args:
        taps: an odd number of pilots, up to 127. The default has the least MSE for the oscillator and SNR.

    Raises:
        InputError: for an even number, or one out of range.
    """

    taps: int | None = None

    def __post_init__(self) -> None:
        if self.taps is not None and checked_count("interp's taps", self.taps, 1, _MOST_TAPS) % 2 == 0:
            raise InputError(f"interp's average is centred, so its taps must be odd, not {self.taps}")

    def prepare(self, setting: Setting) -> InterpPlan:
        assert setting.link_pilots is not None
        positions, length = np.flatnonzero(setting.link_pilots), setting.block_length
        groups = np.cumsum((np.diff(positions, prepend=-2) > 1) | (len(positions) == length)) - 1
        sizes = np.bincount(groups)
        centres = np.bincount(groups, positions) / sizes
        before, along = np.divmod(np.interp(np.arange(length), centres, np.arange(len(sizes))), 1)
        tried = [n for n in _USUAL_TAPS if n < 2 * len(sizes) and n * (length + n * len(sizes)) < _MOST_TERMS]
        halves, layout = np.array([self.taps] if self.taps else tried) // 2, (before.astype(np.int32), along)
        apart = variogram(detached(setting.acf()))
        blur, noise = zip(
            *(_errors(apart, centres.astype(int), sizes, *layout, n) for n in halves), strict=True
        )
        return InterpPlan(
            positions, groups, centres, *layout, halves, namespace(apart).stack(blur), np.stack(noise)
        )

    def track(self, prepared: InterpPlan, frame: Observations) -> Fit:
        evidence, noise = frame.pilot_evidence(), lax.stop_gradient(frame.noise_variance).mean(axis=0)
        best = jnp.argmin(
            prepared.blur.mean(axis=1)[:, None] + prepared.noise.mean(axis=1)[:, None] * noise, axis=0
        )
        count, half = len(prepared.centres), jnp.asarray(prepared.half_widths)[best]
        phasors = jnp.stack([evidence.real[prepared.positions], evidence.imag[prepared.positions]], axis=1)
        widest = min((self.taps or _USUAL_TAPS[len(prepared.half_widths) - 1]) // 2, count - 1)
        padded = jax.ops.segment_sum(phasors, prepared.groups + widest, count + 2 * widest)

        def add(sums: Array, shift: Array) -> tuple[Array, None]:
            return sums + (abs(shift - widest) <= half) * lax.dynamic_slice_in_dim(padded, shift, count), None

        sums = lax.scan(add, jnp.zeros_like(padded[:count]), jnp.arange(2 * widest + 1))[0]
        at_pilots = unwrap(angle(sums[:, 0], sums[:, 1]))
        rises = jnp.diff(at_pilots, axis=0, append=at_pilots[-1:])
        phase = at_pilots[prepared.before] + prepared.along[:, None] * rises[prepared.before]
        variance = jnp.asarray(prepared.blur)[best].T + jnp.asarray(prepared.noise)[best].T * noise
        return Fit(phase, belief=Belief(phase, jnp.broadcast_to(1 / variance, phase.shape)))
