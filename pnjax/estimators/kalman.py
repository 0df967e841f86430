"""Kalman filtering and inverse-free (Bryson-Frazier) smoothing of a state whose first entry is the phase.

Each step observes the phase alone, so the first row of the predicted covariance is all that later passes
need. Whatever touches the phase entry is written as a product, never a difference: that is what lets
float32 carry an all but flat first phase, at any SNR.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from pnjax.estimators.contract import Evidence, Parts, Track
from pnjax.model.arrays import Values
from pnjax.model.node import Node
from pnjax.model.state_space import StateSpace, fit_state_space
from pnjax.model.trig import angle, derotate

FLAT_VARIANCE = 1e6

Rows = Float[Array, "K state blocks"]


class Dynamics(Node):
    """x' = F·x + noise, and θ = x[0] + a white floor. `initial` leaves out the first phase's variance."""

    noise: Values
    initial: Values
    floor: Values

    def advance(self, state: Array) -> Array:
        """F times `state`, along axis 0."""
        raise NotImplementedError

    def retreat(self, adjoint: Array) -> Array:
        """Fᵀ times `adjoint`, along axis 0."""
        raise NotImplementedError


def along_state(values: Values, like: Array) -> Values:
    return values.reshape(-1, *[1] * (like.ndim - 1))


def _is_phase(like: Array) -> Values:
    return along_state(np.arange(len(like)) == 0, like)


def _total(terms: Array) -> Array:
    """A sum over the state. Written out, it fuses with its neighbours, which a reduction does not."""
    return sum(terms[1:], terms[0])


class Modal(Dynamics):
    """The fitted prior: each state decays on its own and adds to the phase."""

    poles: Values

    @classmethod
    def of(cls, model: StateSpace) -> "Modal":
        return cls(model.noise, model.initial, model.floor, model.poles)

    def advance(self, state: Array) -> Array:
        return jnp.where(_is_phase(state), _total(state), along_state(self.poles, state) * state)

    def retreat(self, adjoint: Array) -> Array:
        return adjoint[0] + jnp.where(_is_phase(adjoint), 0, along_state(self.poles, adjoint) * adjoint)


def fitted_dynamics(acf: Values, *, fine: bool = False) -> Modal:
    return Modal.of(fit_state_space(acf, fine=fine))


class Gains(NamedTuple):
    """The part of a filter that depends on the weights alone."""

    rows: Rows
    weight: Track
    """What reaches the state, after the floor has taken its share."""
    through_floor: Track

    @property
    def kept(self) -> Track:
        """The share of the predicted phase variance that each update leaves."""
        return 1 / (1 + self.weight * self.rows[:, 0])


def filter_gains(model: Dynamics, weight: Track, first_variance: Any = FLAT_VARIANCE) -> Gains:
    size = len(model.noise)
    through_floor = 1 / (1 + weight * model.floor)
    is_phase = np.arange(size) == 0
    on_edge, at_corner = (
        (join.outer(is_phase, is_phase))[..., None] for join in (np.logical_or, np.logical_and)
    )

    def step(covariance: Array, weight: Array) -> tuple[Array, Array]:
        row = covariance[0]
        kept = 1 / (1 + weight * row[0])
        updated = jnp.where(on_edge, covariance * kept, covariance - row[:, None] * (row * (weight * kept)))
        return model.advance(model.advance(updated).swapaxes(0, 1)) + model.noise[..., None], row

    first = jnp.where(at_corner, first_variance, model.initial[..., None]).astype(weight.dtype)
    first = jnp.broadcast_to(first, (size, size, weight.shape[1]))
    return Gains(lax.scan(step, first, weight * through_floor)[1], weight * through_floor, through_floor)


def _filter_means(
    model: Dynamics, rows: Rows, innovate: Callable[..., Array], inputs: tuple[Track, ...], first_phase: Any
) -> tuple[Track, Track]:
    """The filtered phase, and each step's innovation times its precision."""

    def step(state: Array, now: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        row, *observed = now
        innovation = innovate(state[0], row[0], *observed)
        state = state + row * innovation
        return model.advance(state), (state[0], innovation)

    first = jnp.where(_is_phase(rows[0]), first_phase, jnp.zeros_like(rows[0]))
    return lax.scan(step, first, (rows, *inputs))[1]


def _smoothing_shift(model: Dynamics, gains: Gains, innovations: Track) -> Track:
    """The smoothed phase less the filtered one."""

    def step(adjoint: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        row, weight, kept, innovation = now
        from_rest = _total(jnp.where(_is_phase(row), 0, row * adjoint))
        at_phase = innovation + kept * (adjoint[0] - weight * from_rest)
        shift = kept * (row[0] * adjoint[0] + from_rest)
        return model.retreat(jnp.where(_is_phase(row), at_phase, adjoint)), shift

    inputs = gains.rows, gains.weight, gains.kept, innovations
    return lax.scan(step, jnp.zeros_like(gains.rows[0]), inputs, reverse=True)[1]


def smooth_on_circle(model: Dynamics, evidence: Evidence, *, smooth: bool = True) -> Track:
    """The extended filter or smoother.

    Each update moves the phase to the peak of prediction times likelihood on the circle. For small errors
    that is the textbook linearised update; unlike it, it stays right after a long gap at high SNR.
    """
    gains = filter_gains(model, evidence.weight)

    def innovate(predicted: Array, variance: Array, real: Array, imag: Array) -> Array:
        along, across = derotate(real, imag, predicted)
        return angle(1 / variance + along, across) / variance

    observed = evidence.real * gains.through_floor, evidence.imag * gains.through_floor
    phase, innovations = _filter_means(model, gains.rows, innovate, observed, 0)
    if smooth:
        phase = phase + _smoothing_shift(model, gains, innovations)
    residual = evidence.derotated(phase)
    return phase + angle(1 + model.floor * residual.real, model.floor * residual.imag)


def smooth_linear(model: Dynamics, gains: Gains, pull: Track, anchor: Track, first_phase: Any = 0) -> Parts:
    """The posterior mean under log-likelihoods of slope `pull` at θ = `anchor`, and their slope there."""
    kept, pull = gains.kept, pull * gains.through_floor

    def innovate(predicted: Array, _: Array, pull: Array, weight: Array, anchor: Array) -> Array:
        return pull + weight * (anchor - predicted)

    inputs = kept * pull, kept * gains.weight, anchor
    filtered, innovations = _filter_means(model, gains.rows, innovate, inputs, first_phase)
    shift = _smoothing_shift(model, gains, innovations)
    slope = innovations - gains.weight * shift
    return filtered + shift + model.floor * slope, slope


def leave_one_out_variance(model: Dynamics, gains: Gains) -> Track:
    """The variance of each θ_k given every position but k.

    It is a difference, so it loses digits where the past says far less than the future.
    """

    def step(information: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        row, weight, kept = now
        is_phase = _is_phase(row)
        # The phase's column of I - gain·e₁ᵀ.
        column = jnp.where(is_phase, kept, -row * (weight * kept))
        crossed = _total(information * column[:, None])
        explained = _total(_total(information * row[:, None]) * (row * kept))
        corner = _total(crossed * column) + weight * kept
        edge = jnp.where(is_phase, corner, crossed)
        updated = jnp.where(
            is_phase[:, None], edge[None], jnp.where(is_phase[None], edge[:, None], information)
        )
        return model.retreat(model.retreat(updated).swapaxes(0, 1)), explained

    size, blocks = gains.rows.shape[1:]
    last = jnp.zeros((size, size, blocks), gains.rows.dtype)
    explained = lax.scan(step, last, (gains.rows, gains.weight, gains.kept), reverse=True)[1]
    predicted = gains.rows[:, 0]
    remaining = jnp.maximum(predicted - explained, 4 * jnp.finfo(predicted.dtype).eps * predicted)
    return remaining / (1 + gains.weight * explained) + model.floor


def two_way_variance(model: Dynamics, weight: Track) -> Track:
    """`leave_one_out_variance` under a flat first phase, from the direction in time that loses fewer digits."""
    gains = filter_gains(model, jnp.concatenate([weight, weight[::-1]], axis=1))
    forward, backward = jnp.split(leave_one_out_variance(model, gains), 2, axis=1)
    past, future = jnp.split(gains.rows[:, 0], 2, axis=1)
    return jnp.where(past <= future[::-1], forward, backward[::-1])
