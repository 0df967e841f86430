"""Kalman filtering and smoothing of a phase driven by a few hidden states.

The smoother is the modified Bryson-Frazier one of Bierman (1973), which inverts nothing.
Each step observes the phase alone, so its predicted variance and its covariance with the states are all
that later passes need. Whatever touches the phase is written as a product, never a difference: that is
what lets float32 carry an all but flat first phase, at any SNR.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from pnjax.device.forms import scan_in_one_kernel, unfused
from pnjax.inference.evidence import Evidence
from pnjax.inference.prior.smooth import fit_modes
from pnjax.numerics.arrays import Parts, Track, Triple, Values, matmul, model_matmul, namespace, total
from pnjax.numerics.node import Node
from pnjax.numerics.trig import angle, derotate

FLAT_VARIANCE = 1e6
# Up to here a product with a full G is faster written out than as a call to a matrix library.
MOST_FUSED_STATES = 8


class Dynamics(Node):
    """θ' = θ + hᵀx + noise and x' = G·x + noise. A white floor adds to the phase that is seen.

    The methods act along axis 0. In `noise` and `initial`, the phase comes first.
    """

    noise: Values
    initial: Values
    floor: Values

    @property
    def num_states(self) -> int:
        return len(self.noise) - 1

    @property
    def scan(self) -> Callable[..., Values]:
        """`lax.scan`, in the fastest form that this model's products allow."""
        return scan_in_one_kernel

    def states_at_rate(self, increment: Array) -> Array:
        """The mean of the stationary states, given one increment for each block."""
        with_rate = self.rate(jnp.asarray(self.initial[1:, 1:]))
        return with_rate[:, None] * increment / (self.rate(with_rate) + self.noise[0, 0] + 2 * self.floor)

    def rate(self, states: Array) -> Array:
        """hᵀ·states."""
        raise NotImplementedError

    def advance(self, states: Array) -> Array:
        """G·states."""
        raise NotImplementedError

    def adjoint(self, at_phase: Array, at_states: Array) -> Array:
        """h·at_phase + Gᵀ·at_states."""
        raise NotImplementedError


def along_states(values: Values, like: Array) -> Values:
    return values.reshape(len(values), *[1] * (like.ndim - 1))


class Modal(Dynamics):
    """The smooth prior: each state decays on its own and adds to the phase."""

    poles: Values

    def acf(self, num_lags: int) -> Values:
        """The increments' autocorrelation that this model has."""
        xp, lags = namespace(self), np.arange(num_lags)
        variances = xp.diag(self.initial)[1:]
        at_one = self.poles * variances + self.noise[0, 1:]
        decayed = model_matmul(self.poles ** np.maximum(lags - 1, 0)[:, None], at_one)
        at_zero = variances.sum() + self.noise[0, 0] + 2 * self.floor
        return xp.where(lags == 0, at_zero, decayed - self.floor * (lags == 1))

    def coupled(self) -> "Coupled":
        return Coupled(self.noise, self.initial, self.floor, np.ones(self.num_states), np.diag(self.poles))

    def rate(self, states: Array) -> Array:
        return total(states)

    def advance(self, states: Array) -> Array:
        return along_states(self.poles, states) * states

    def adjoint(self, at_phase: Array, at_states: Array) -> Array:
        return at_phase + self.advance(at_states)


class Coupled(Dynamics):
    """Any h and G, and so any poles: resonances and tones too."""

    output: Values
    transition: Values

    @property
    def general(self) -> tuple[Values, Values, Values, Values, Values]:
        """Its fields, without those of any special form."""
        return self.noise, self.initial, self.floor, self.output, self.transition

    @property
    def scan(self) -> Callable[..., Values]:
        return lax.scan if self.num_states > MOST_FUSED_STATES else scan_in_one_kernel

    def rate(self, states: Array) -> Array:
        return total(along_states(self.output, states) * states)

    def advance(self, states: Array) -> Array:
        return _mixed(self.transition, states)

    def adjoint(self, at_phase: Array, at_states: Array) -> Array:
        return along_states(self.output, at_states) * at_phase + _mixed(unfused(self.transition.T), at_states)


class Paired(Coupled):
    """G is zero outside 2 by 2 blocks on its diagonal, so each state of a product takes two terms."""

    diagonal: Values
    across: Values
    """What each state takes from the other of its pair."""

    @classmethod
    def of(cls, model: Coupled) -> "Paired":
        rows = np.arange(model.num_states)
        return cls(*model.general, model.transition[rows, rows], model.transition[rows, rows ^ 1])

    @property
    def scan(self) -> Callable[..., Values]:
        return scan_in_one_kernel

    def _mixed(self, across: Values, states: Array) -> Array:
        partners = states.reshape(-1, 2, *states.shape[1:])[:, ::-1].reshape(states.shape)
        return unfused(along_states(self.diagonal, states) * states + along_states(across, states) * partners)

    def advance(self, states: Array) -> Array:
        return self._mixed(self.across, states)

    def adjoint(self, at_phase: Array, at_states: Array) -> Array:
        transposed = self.across.reshape(-1, 2)[:, ::-1].reshape(-1)
        return along_states(self.output, at_states) * at_phase + self._mixed(transposed, at_states)


def _mixed(matrix: Values, states: Array) -> Array:
    if len(matrix) > MOST_FUSED_STATES:
        return matmul(matrix, states.reshape(len(states), -1)).reshape(states.shape)
    terms = [along_states(column, states) * row for column, row in zip(matrix.T, states, strict=True)]
    return unfused(total(terms))


def fitted_dynamics(acf: Values, *, fine: bool = False) -> Modal:
    return Modal(*fit_modes(acf, fine))


class Gains(NamedTuple):
    """The part of a filter that depends on the weights alone."""

    variance: Track
    """Of the predicted phase."""
    crossed: Float[Array, "K states blocks"]
    """The predicted phase's covariance with each state."""
    weight: Track
    """What reaches the state, after the floor has taken its share."""
    kept: Track
    """The share of the predicted variance that each update leaves."""
    through_floor: Track


def filter_gains(
    model: Dynamics,
    weight: Track,
    first_variance: Array | float = FLAT_VARIANCE,
    extra_walk: Array | float = 0,
) -> Gains:
    through_floor = 1 / (1 + weight * model.floor)
    weight, noise = weight * through_floor, model.noise[..., None]

    def step(predicted: Triple, weight: Array) -> tuple[Triple, Parts]:
        variance, crossed, states = predicted
        kept = 1 / (1 + weight * variance)
        states = unfused(states - crossed[:, None] * (crossed * (weight * kept)))
        with_next = unfused(crossed * kept + model.rate(states))
        return (
            (variance + model.rate(crossed)) * kept + model.rate(with_next) + (noise[0, 0] + extra_walk),
            model.advance(with_next) + noise[1:, 0],
            model.advance(model.advance(states).swapaxes(0, 1)).swapaxes(0, 1) + noise[1:, 1:],
        ), (variance, crossed)

    zeros, initial = jnp.zeros_like(weight[0]), model.initial[..., None]
    first = zeros + first_variance, zeros + initial[1:, 0], zeros + initial[1:, 1:]
    variance, crossed = model.scan(step, first, weight)[1]
    return Gains(variance, crossed, weight, 1 / (1 + weight * variance), through_floor)


def _filter_means(
    model: Dynamics,
    gains: Gains,
    innovate: Callable[..., Array],
    inputs: tuple[Track, ...],
    first_phase: Array | float,
) -> tuple[Track, Track]:
    """The filtered phase, and each step's innovation times its precision."""

    def step(predicted: Parts, now: tuple[Array, ...]) -> tuple[Parts, Parts]:
        (phase, states), (variance, crossed, *observed) = predicted, now
        innovation = unfused(innovate(phase, variance, *observed))
        phase, states = phase + variance * innovation, states + crossed * innovation
        return (phase + model.rate(states), model.advance(states)), (phase, innovation)

    first = first_phase + jnp.zeros_like(gains.variance[0]), jnp.zeros_like(gains.crossed[0])
    return model.scan(step, first, (gains.variance, gains.crossed, *inputs))[1]


def _smoothing_shift(model: Dynamics, gains: Gains, innovations: Track) -> Track:
    """The smoothed phase less the filtered one."""

    def step(adjoint: Parts, now: tuple[Array, ...]) -> tuple[Parts, Array]:
        (at_phase, at_states), (variance, crossed, weight, kept, innovation) = adjoint, now
        from_states = total(crossed * at_states)
        shift = kept * (variance * at_phase + from_states)
        at_phase = unfused(innovation + kept * (at_phase - weight * from_states))
        return (at_phase, model.adjoint(at_phase, at_states)), shift

    last = jnp.zeros_like(gains.variance[0]), jnp.zeros_like(gains.crossed[0])
    return model.scan(step, last, (*gains[:4], innovations), reverse=True)[1]


def smooth_on_circle(model: Dynamics, evidence: Evidence, *, smooth: bool = True) -> Track:
    """The extended filter or smoother."""
    return filter_on_circle(model, filter_gains(model, evidence.weight), evidence, smooth=smooth)


def filter_on_circle(model: Dynamics, gains: Gains, evidence: Evidence, *, smooth: bool = True) -> Track:
    """`smooth_on_circle` with the gains of the evidence's weights.

    Each update moves the phase to the peak of prediction times likelihood on the circle. For small errors
    that is the textbook linearised update; unlike it, it stays right after a long gap at high SNR.
    """

    def innovate(predicted: Array, variance: Array, real: Array, imag: Array) -> Array:
        along, across = derotate(real, imag, predicted)
        return angle(1 / variance + along, across) / variance

    observed = evidence.real * gains.through_floor, evidence.imag * gains.through_floor
    phase, innovations = _filter_means(model, gains, innovate, observed, 0)
    return phase + _smoothing_shift(model, gains, innovations) if smooth else phase


def with_floor(model: Dynamics, evidence: Evidence, phase: Track) -> Track:
    """`phase` plus each sample's own share of the white floor."""
    residual = evidence.derotated(phase)
    return phase + angle(1 + model.floor * residual.real, model.floor * residual.imag)


def smooth_linear(
    model: Dynamics, gains: Gains, gradient: Track, linearised_at: Track, first_phase: Array | float = 0
) -> Parts:
    """The posterior mean under sites with `gradient` at θ = `linearised_at`, and their gradient at it."""

    def innovate(predicted: Array, _: Array, gradient: Array, weight: Array, linearised_at: Array) -> Array:
        return gradient + weight * (linearised_at - predicted)

    inputs = gains.kept * gradient * gains.through_floor, gains.kept * gains.weight, linearised_at
    filtered, innovations = _filter_means(model, gains, innovate, inputs, first_phase)
    shift = _smoothing_shift(model, gains, innovations)
    slope = innovations - gains.weight * shift
    return filtered + shift + model.floor * slope, slope


def leave_one_out_variance(model: Dynamics, gains: Gains) -> Track:
    """The variance of each θ_k given every position but k.

    It is a difference, so it loses digits where the past says far less than the future.
    """

    def step(information: Triple, now: tuple[Array, ...]) -> tuple[Triple, Array]:
        (at_phase, between, at_states), (variance, crossed, weight, kept) = information, now
        to_phase, to_states = unfused((total(between * crossed), total(at_states * crossed[:, None])))
        among_states = unfused(total(to_states * crossed))
        explained = kept * (variance * (variance * at_phase + 2 * to_phase) + among_states)
        carried = at_phase - weight * (2 * to_phase - weight * among_states)
        at_phase = unfused(kept * (weight + kept * carried))
        updated = unfused(kept * (between - weight * to_states))
        between = model.adjoint(at_phase, updated)
        at_states = model.adjoint(between, model.adjoint(updated, at_states).swapaxes(0, 1))
        return (at_phase, between, at_states), explained

    zeros = jnp.zeros_like(gains.crossed[0])
    explained = model.scan(step, (zeros[0], zeros, zeros + zeros[:, None]), gains[:4], reverse=True)[1]
    remaining = jnp.maximum(gains.variance - explained, 4 * jnp.finfo(zeros.dtype).eps * gains.variance)
    return remaining / (1 + gains.weight * explained) + model.floor


def two_way_variance(model: Dynamics, weight: Track) -> Track:
    """`leave_one_out_variance` under a flat first phase, in the direction that loses fewer digits."""
    gains = filter_gains(model, jnp.concatenate([weight, weight[::-1]], axis=1))
    forward, backward = jnp.split(leave_one_out_variance(model, gains), 2, axis=1)
    past, future = jnp.split(gains.variance, 2, axis=1)
    return jnp.where(past <= future[::-1], forward, backward[::-1])
