"""A block as the numbers that it is made of, and what the receiver makes of it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float, Int

from pnjax.device.forms import unfused
from pnjax.experiments.uncoded import UncodedModel
from pnjax.model.channel import through_channel
from pnjax.model.transmit import Draw
from pnjax.numerics.arrays import Parts, Values


class Particles(NamedTuple):
    normals: Float[Array, "normals blocks"]
    """Those of the walk, then the noise's real and imaginary parts, all scaled by the tempering."""
    symbols: Parts
    labels: Int[Array, "K blocks"]
    first_phase: Float[Array, " blocks"]
    tempering_db: Float[Array, " blocks"]
    favourite: Int[Array, " blocks"]
    wrong_bits: Int[Array, "K blocks"]

    @property
    def walk_normals(self) -> int:
        return len(self.normals) - 2 * len(self.labels)


def blank_particles(model: UncodedModel, blocks: int, dtype: np.dtype) -> Particles:
    def zeros(kind: DTypeLike, *rows: int) -> Values:
        return np.zeros((*rows, blocks), kind)

    length = model.channel.link.block_length
    normals, part = zeros(dtype, model.channel.walk.num_normals + 2 * length), zeros(dtype, length)
    labels = zeros(np.int32, length)
    return Particles(normals, (part, part), labels, zeros(dtype), zeros(dtype), zeros(np.int32), labels)


def as_drawn(model: UncodedModel, particles: Particles) -> Draw:
    """The noise rotates with the phase. Its law is the same, and it keeps its angle to the symbol."""
    length, first_noise = model.channel.link.block_length, model.channel.walk.num_normals
    walk, *noise = jnp.split(particles.normals, [first_noise, first_noise + length])
    phase = unfused(particles.first_phase + model.channel.walk.walk(walk, length))
    deviation = jnp.sqrt(model.channel.noise_variance / 2)
    samples = through_channel(particles.symbols, phase, (noise[0], noise[1]), deviation, noise_first=True)
    return Draw(samples, particles.symbols, phase, particles.labels)


def received(model: UncodedModel, particles: Particles) -> Particles:
    """With the bits that the receiver gets wrong."""
    truth, is_pilot = as_drawn(model, particles), model.channel.link.pilot_mask[:, None]
    decisions = model.receive(truth)[1]
    return particles._replace(wrong_bits=jnp.where(is_pilot, 0, decisions.labels ^ truth.labels))
