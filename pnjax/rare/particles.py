"""A block as the numbers that it is made of, and what the receiver makes of it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float, Int

from pnjax.model.transmit import Draw
from pnjax.numerics.arrays import Parts, Values
from pnjax.numerics.trig import derotate
from pnjax.numerics.xla import held
from pnjax.receiver.simulated import Model, receive_drawn


class Particles(NamedTuple):
    normals: Float[Array, "normals blocks"]
    """Those of the walk, then the noise's real and imaginary parts, all scaled by the stress."""
    symbols: Parts
    labels: Int[Array, "K blocks"]
    first_phase: Float[Array, " blocks"]
    stress_db: Float[Array, " blocks"]
    favourite: Int[Array, " blocks"]
    wrong_bits: Int[Array, "K blocks"]

    @property
    def walk_normals(self) -> int:
        return len(self.normals) - 2 * len(self.labels)


def blank_particles(model: Model, blocks: int, dtype: np.dtype) -> Particles:
    def zeros(kind: DTypeLike, *rows: int) -> Values:
        return np.zeros((*rows, blocks), kind)

    length = model.link.block_length
    normals, part = zeros(dtype, model.walk.num_normals + 2 * length), zeros(dtype, length)
    labels = zeros(np.int32, length)
    return Particles(normals, (part, part), labels, zeros(dtype), zeros(dtype), zeros(np.int32), labels)


def as_drawn(model: Model, particles: Particles, noise_variance: Array) -> Draw:
    """The noise turns with the phase. Its law is the same, and a move of the phase then leaves it aimed."""
    length, first_noise = model.link.block_length, model.walk.num_normals
    walk, *noise = jnp.split(particles.normals, [first_noise, first_noise + length])
    phase = held(particles.first_phase + model.walk.walk(walk, length))
    deviation = jnp.sqrt(noise_variance / 2)
    real, imag = (symbol + deviation * part for symbol, part in zip(particles.symbols, noise, strict=True))
    return Draw(held(derotate(real, imag, -phase)), particles.symbols, phase, particles.labels)


def received(model: Model, particles: Particles, noise_variance: Array, rounds: int) -> Particles:
    """With the bits that the receiver gets wrong."""
    truth, is_pilot = as_drawn(model, particles, noise_variance), model.link.pilot_mask[:, None]
    decisions = receive_drawn(model, truth, noise_variance, rounds)[1]
    return particles._replace(wrong_bits=jnp.where(is_pilot, 0, decisions.labels ^ truth.labels))
