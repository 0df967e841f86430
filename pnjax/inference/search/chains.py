"""How the phase moves on a circular grid from one symbol to the next, in a few cells either way."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.device.forms import unfused
from pnjax.inference.kalman import Dynamics, Gains
from pnjax.inference.search.likelihood import Row
from pnjax.numerics.arrays import Track, total

# The chance of a jump to anywhere, so that a phase that was lost can be found again.
_LEAK = 1e-13
# Under this variance, in cells², a sampled Gaussian is too narrow, and the kernel is three cells wide.
_NARROW = 0.3


def _moves(reach: int) -> range:
    return range(-reach, reach + 1)


def _rolled(cells: Array, reach: int) -> list[Array]:
    """`cells`, whose last two axes are (phases, blocks), moved up by each of `_moves(reach)`."""
    size, cells = cells.shape[-2], unfused(cells)
    padded = unfused(jnp.concatenate([cells[..., size - reach :, :], cells, cells[..., :reach, :]], axis=-2))
    return [padded[..., reach - move : reach - move + size, :] for move in _moves(reach)]


def gaussian_kernel(variance: Array, reach: int) -> Array:
    """The chance of each of `_moves(reach)`, on a new second last axis, for a variance in cells²."""
    narrow = jnp.minimum(variance, _NARROW)
    decay = jnp.maximum(-0.5 / variance, jnp.log(narrow / (2 - 2 * narrow)))
    weights = jnp.exp(decay[..., None, :] * np.square(_moves(reach), dtype=variance.dtype)[:, None])
    return weights / weights.sum(axis=-2, keepdims=True)


def _spread(kernel: Array | list[Array], rolled: list[Array]) -> Array:
    return total([weight * cells for weight, cells in zip(kernel, rolled, strict=True)])


class WienerChain(NamedTuple):
    """A random walk, with its own increment variance in each block."""

    kernel: Array

    def start(self, flat: Row) -> None:
        return None

    def onward(self, mass: Row, carry: None, *now: Array) -> tuple[Row, None, tuple[Array, ...]]:
        return self.back(mass), None, ()

    def back(self, message: Row, *record: Array) -> Row:
        return _spread(self.kernel, _rolled(message, len(self.kernel) // 2)) + _LEAK * message.max(axis=0)


class ChainInputs(NamedTuple):
    """What `ColouredChain` needs at each position. Phases are in cells."""

    drift: Track
    """How far the grid's centre moves."""
    kernel: Array
    gain: Array
    """The regression of the next states on what the present ones do not predict of the next phase."""

    @classmethod
    def of(
        cls, model: Dynamics, gains: Gains, drift: Track, rounding: Array, step: Array, reach: int
    ) -> "ChainInputs":
        """`gains` are those of a Kalman filter that learns as much from each sample as the grid does."""
        slopes = (gains.crossed / gains.variance[:, None]).swapaxes(0, 1)
        scale, left = 1 + model.rate(slopes), gains.variance * gains.kept
        variance, crossed = (jnp.roll(values, -1, axis=0) for values in gains[:2])
        innovation = jnp.maximum(variance - scale**2 * left, rounding)
        covariance = crossed - (model.advance(slopes) * (scale * left)).swapaxes(0, 1)
        diffusion = jnp.maximum(innovation - rounding, innovation / 5) / step**2
        return cls(drift / step, gaussian_kernel(diffusion, reach), covariance / innovation[:, None])


class ColouredChain(NamedTuple):
    """The coloured prior. Each cell carries the mean hidden states of the paths that end in it.

    Those states predict the cell's next move, which it makes before it diffuses. Paths that meet in a cell
    are merged. With Gaussian likelihoods this is the Kalman filter, and with others it keeps every peak.
    """

    model: Dynamics
    first_states: Array
    reach: int

    def start(self, flat: Row) -> Array:
        return self.first_states[:, None] * flat

    def onward(self, mass: Row, states: Array, *chain_inputs: Array) -> tuple[Row, Array, tuple[Array, ...]]:
        # A slice of the scan's input, fused into the sums below, would stop them from vectorising.
        mass, now = unfused((mass, ChainInputs(*chain_inputs)))
        move = unfused(jnp.clip(self.model.rate(states) - now.drift, -self.reach, self.reach))
        moves = _moves(self.reach)
        arriving = zip(moves, _rolled(move, self.reach), strict=True)
        shares = unfused([jnp.maximum(1 - jnp.abs(wanted - made), 0) for made, wanted in arriving])

        def moved(cells: Array, weights: list[Array] = shares) -> Array:
            return _spread(weights, _rolled(cells, self.reach))

        def diffused(cells: Array, weights: Array = now.kernel) -> Array:
            return unfused(_spread(weights, _rolled(cells, len(weights) // 2)))

        # A move of m cells adds gain·(m - move) to the states, so the moves' sum goes along with the mass.
        arrived = moved(mass)
        distance = moved(mass, [made * share for made, share in zip(moves, shares, strict=True)])
        steps = jnp.array(_moves(len(now.kernel) // 2), mass.dtype)[:, None]
        distance = diffused(distance) + diffused(arrived, unfused(steps * now.kernel))
        gain = now.gain[:, None]
        sums = diffused(moved(mass * (self.model.advance(states) - gain * move)))
        mass = diffused(arrived)
        mass = unfused(mass + _LEAK * mass.sum(axis=0))
        means = (sums + _LEAK * sums.sum(axis=1, keepdims=True) + gain * distance) * unfused(1 / mass)
        return mass, means, (move, now.kernel)

    def back(self, message: Row, *record: Array) -> Row:
        move, kernel = unfused(record)
        spread = _spread(kernel, _rolled(message, len(kernel) // 2))
        shares = [jnp.maximum(1 - jnp.abs(move + m), 0) for m in _moves(self.reach)]
        return _spread(shares, _rolled(spread, self.reach)) + _LEAK * message.max(axis=0)
