"""Competing hypotheses on the phase: a forward-backward pass over a grid of offsets from a first track.

On a dense constellation the posterior has many peaks, and a Gaussian belief settles on whichever is
nearest. The grid weighs them all, under a cruder prior: the offset is a random walk.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.inference.evidence import Belief, Frame
from pnjax.inference.mixture import nearest_squared_distance
from pnjax.numerics.arrays import Track, matmul
from pnjax.numerics.trig import derotate
from pnjax.numerics.xla import held

_OFFSETS = np.arange(48) - 23.5
_POWERS = _OFFSETS ** np.arange(3)[:, None]
_STEPS_PER_DEVIATION = 6
_WALK_IN_STEPS = 2.0
_TRANSITION = np.exp(-(((_OFFSETS[:, None] - _OFFSETS) / _WALK_IN_STEPS) ** 2) / 2) + 1e-12
_WIDEST_STEP = 2 * np.pi / len(_OFFSETS)
# No one sample may rule a hypothesis out by more than this.
_LEAST_LIKELIHOOD = 1e-8


def grid_steps(variance: Track, is_data: Array, walk_variance: Array) -> Track:
    """Steps that span the first track's error, of this variance, and let the offset walk fast enough."""
    typical = jnp.exp(jnp.sum(is_data * jnp.log(variance), axis=0) / jnp.maximum(is_data.sum(axis=0), 1))
    # The variance dips at each pilot, where the steps should stay as wide as in the middle of a gap.
    for_span = jnp.sqrt(jnp.maximum(variance, 1.7 * typical)) / _STEPS_PER_DEVIATION
    return jnp.minimum(jnp.maximum(for_span, jnp.sqrt(walk_variance) / _WALK_IN_STEPS), _WIDEST_STEP)


def weigh_offsets(frame: Frame, centre: Track, steps: Track, floor: Array) -> Belief:
    """The mean and concentration of each phase's posterior on the grid. `floor` is white phase noise."""
    dtype = centre.dtype
    offsets, transition = jnp.asarray(_OFFSETS[:, None], dtype), _TRANSITION.astype(dtype)
    real, imag = held(derotate(*frame.received, centre))
    # The floor and the grid's coarseness both blur a sample along its circle.
    sharpness = 1 / (frame.noise_variance + (real**2 + imag**2) * (2 * floor + steps**2 / 6))

    def forward(message: Array, now: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        real, imag, pilot_real, pilot_imag, step, sharpness = now
        turned = derotate(real, imag, offsets * step)
        distance = jnp.where(
            (pilot_real != 0) | (pilot_imag != 0),
            (turned[0] - pilot_real) ** 2 + (turned[1] - pilot_imag) ** 2,
            nearest_squared_distance(frame.link.constellation, turned),
        )
        likelihood = jnp.exp(-sharpness * distance) + _LEAST_LIKELIHOOD
        return passed_on(message * likelihood), (message, likelihood)

    def passed_on(message: Array) -> Array:
        spread = matmul(transition, message)
        return spread / spread.max(axis=0)

    def backward(message: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        from_past, likelihood = now
        message = message * likelihood
        return passed_on(message), matmul(_POWERS.astype(dtype), message * from_past)

    flat = jnp.ones((len(offsets), centre.shape[1]), dtype)
    stored = lax.scan(forward, flat, (real, imag, *frame.pilots, steps, sharpness))[1]
    mass, first, second = lax.scan(backward, flat, stored, reverse=True)[1].swapaxes(0, 1)
    mean = first / mass
    variance = jnp.maximum(second / mass - mean**2, 0) + 1 / 12
    return Belief(centre + steps * mean, 1 / (steps**2 * variance + floor))
