"""A block as the numbers that it is made of, and what the receiver makes of it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from pnjax.estimators.contract import Estimator
from pnjax.inference.evidence import Frame
from pnjax.model.link import Link
from pnjax.model.phase import Walk
from pnjax.model.transmit import Draw
from pnjax.numerics.arrays import Parts
from pnjax.numerics.trig import derotate
from pnjax.numerics.xla import held
from pnjax.rare.stress import Orbits
from pnjax.receiver.loop import receive_tile


class Model(NamedTuple):
    """The traced part: any values of these shapes share one compiled program."""

    link: Link
    estimator: Estimator
    state: Any
    walk: Walk
    orbits: Orbits


class Particles(NamedTuple):
    normals: Float[Array, "normals blocks"]
    """Those of the walk, then the noise's real and imaginary parts, all scaled by the stress."""
    symbols: Parts
    labels: Int[Array, "K blocks"]
    first_phase: Float[Array, " blocks"]
    stress_db: Float[Array, " blocks"]
    favourite: Int[Array, " blocks"]
    wrong_bits: Int[Array, "K blocks"]


def blank_particles(model: Model, blocks: int, dtype: np.dtype) -> Particles:
    def zeros(kind: Any, *rows: int) -> Any:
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
    real, imag = (jnp.where(is_pilot, part, 0) for part in truth.symbols)
    told = truth if model.estimator.needs_truth else None
    frame = Frame(model.link, truth.received, (real, imag), noise_variance.reshape(1, 1), None, told)
    decisions = receive_tile(model.estimator, model.state, frame, rounds)[1]
    return particles._replace(wrong_bits=jnp.where(is_pilot, 0, decisions.labels ^ truth.labels))
