"""The phase as a Markov chain on a grid, which weighs all the peaks that a Gaussian belief must choose among.

Arrays are of shape (K, phases, blocks). The recursions run under JAX, or on NumPy arrays without compiling.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.lib.stride_tricks import sliding_window_view

from pnjax.inference.evidence import Belief, Frame
from pnjax.inference.mixture import Beliefs, log_density, nearest_squared_distance
from pnjax.model.constellations import rotational_symmetry
from pnjax.numerics.arrays import Track, Values, matmul, model_matmul, namespace
from pnjax.numerics.trig import derotate
from pnjax.numerics.xla import held

_RADII = 256
_ANGLES_PER_STEP = 4
_FINEST_STEP = 2 * np.pi / 512
_OFFSETS = np.arange(48) - 23.5
_POWERS = _OFFSETS ** np.arange(3)[:, None]
_STEPS_PER_DEVIATION = 6
_WALK_IN_STEPS = 2.0
_TRANSITION = np.exp(-(((_OFFSETS[:, None] - _OFFSETS) / _WALK_IN_STEPS) ** 2) / 2) + 1e-12
_WIDEST_STEP = 2 * np.pi / len(_OFFSETS)
# No one sample may rule a hypothesis out by more than this.
_LEAST_LIKELIHOOD = 1e-8


def _scan(step: Callable[[Values, Any], Any], state: Values, inputs: Any, reverse: bool = False) -> Any:
    """`lax.scan` from a tuple of arrays to a tuple of arrays."""
    if not isinstance(state, np.ndarray):
        return lax.scan(step, state, inputs, reverse=reverse)
    order, outputs = slice(None, None, -1 if reverse else 1), []
    for now in zip(*(part[order] for part in inputs), strict=True):
        state, output = step(state, now)
        outputs.append(output)
    return state, tuple(np.stack(part[order]) for part in zip(*outputs, strict=True))


class Filtered(NamedTuple):
    from_past: Values
    """The probability of each phase given the earlier samples, scaled to a peak of 1."""
    likelihoods: Values
    log_evidence: Values
    """Of each block, if the transition's columns sum to 1."""


def forward(transition: Values, likelihood: Callable[..., Values], inputs: Any, flat: Values) -> Filtered:
    """`transition` is indexed [to, from]. `likelihood` maps one position of each of `inputs` to an array of
    shape (phases, blocks), and `flat` holds ones of that shape."""

    def step(message: Values, now: tuple[Values, ...]) -> tuple[Values, tuple[Values, ...]]:
        own = likelihood(*now)
        spread = model_matmul(transition, message * own)
        peak = spread.max(axis=0)
        return spread / peak, (message, own, peak)

    last, (from_past, likelihoods, peaks) = _scan(step, flat, inputs)
    xp = namespace(peaks)
    return Filtered(from_past, likelihoods, xp.log(peaks).sum(axis=0) + xp.log(last.mean(axis=0)))


def backward(transition: Values, filtered: Filtered, summary: Callable[[Values], Values]) -> Values:
    """`summary` of each position's posterior, which is of shape (phases, blocks) and not normalised."""

    def step(message: Values, now: tuple[Values, Values]) -> tuple[Values, tuple[Values]]:
        message = message * now[1]
        spread = model_matmul(transition.T, message)
        return spread / spread.max(axis=0), (summary(message * now[0]),)

    flat = namespace(filtered).ones_like(filtered.from_past[0])
    return _scan(step, flat, filtered[:2], reverse=True)[1][0]


def best_path(prices: Values, scores: Values) -> Values:
    """The path of highest total on a circle, in grid steps and unwrapped, of shape (K, blocks).

    `scores` are log-likelihoods, and `prices` are the costs of the moves from -n to n steps.
    """
    xp, size, reach = namespace(prices, scores), scores.shape[1], len(prices) // 2
    moves = np.arange(-reach, reach + 1)[:, None]
    sources, lanes = (np.arange(size) - moves) % size, np.arange(scores.shape[2])

    def onward(before: Values, now: tuple[Values]) -> tuple[Values, tuple[Values]]:
        totals = now[0] + (before[sources] - prices[:, None, None]).max(axis=0)
        return totals, (totals,)

    def back(place: Values, now: tuple[Values]) -> tuple[Values, tuple[Values]]:
        place = place + reach - (now[0][(place - moves) % size, lanes] - prices[:, None]).argmax(axis=0)
        return place, (place,)

    last, totals = _scan(onward, xp.zeros_like(scores[0]), (scores,))
    return _scan(back, last.argmax(axis=0), totals, reverse=True)[1][0]


class PhaseTable(NamedTuple):
    """What one data sample says of its phase, for each phase of a grid that spans the angle of symmetry."""

    symmetry: int
    step: float
    noise_variance: float
    """The channel's, with the grid's rounding added."""
    radius_step: float
    log_ratios: np.ndarray
    """log p(angle | radius) over a uniform angle, of shape (radii, angles)."""

    @classmethod
    def of(cls, points: np.ndarray, noise_variance: float, shares: np.ndarray | None = None) -> "PhaseTable":
        symmetry, outermost = rotational_symmetry(points), float(np.abs(points).max())
        closest = min(np.abs(points[:index] - points[index]).min() for index in range(1, len(points)))
        size = 2 * max(
            round(np.pi / symmetry / np.clip(closest / outermost / 4, _FINEST_STEP, _WIDEST_STEP)), 2
        )
        step = 2 * np.pi / symmetry / size
        noise_variance += step**2 / 4
        radius_step = (outermost + 3 * math.sqrt(noise_variance)) / _RADII
        turns = np.exp(1j * step / _ANGLES_PER_STEP * np.arange(size * _ANGLES_PER_STEP))
        samples = np.outer(radius_step * np.arange(_RADII), turns).ravel()
        certain = Beliefs(samples, 0 * samples, np.zeros(len(samples)))
        logs = log_density(points, certain, noise_variance, shares).reshape(_RADII, -1)
        logs -= np.log(np.exp(logs).mean(axis=1, keepdims=True))
        return cls(symmetry, step, noise_variance, radius_step, logs.astype(np.float32))

    @property
    def sector_size(self) -> int:
        return self.log_ratios.shape[1] // _ANGLES_PER_STEP

    def radius_index(self, samples: np.ndarray) -> np.ndarray:
        return np.minimum(np.abs(samples) / self.radius_step + 0.5, _RADII - 1).astype(np.intp)

    def scores(self, samples: np.ndarray) -> np.ndarray:
        """The log-likelihood of each grid phase, on a new last axis. A sample of zero says nothing."""
        size = self.sector_size
        angles = np.rint(np.angle(samples) * (_ANGLES_PER_STEP / self.step)).astype(np.intp)
        whole, part = np.divmod(angles % (size * _ANGLES_PER_STEP), _ANGLES_PER_STEP)
        # Laid out backwards and twice over, a sample's scores are one run of memory.
        by_part = self.log_ratios.reshape(_RADII, size, _ANGLES_PER_STEP).swapaxes(1, 2)
        runs = sliding_window_view(np.ascontiguousarray(by_part[..., -np.arange(2 * size) % size]), size, 2)
        return runs[self.radius_index(samples), part, size - whole]


def grid_steps(variance: Track, is_data: Array, walk_variance: Array) -> Track:
    """Steps that span the first track's error, of this variance, and let the offset walk fast enough."""
    typical = jnp.exp(jnp.sum(is_data * jnp.log(variance), axis=0) / jnp.maximum(is_data.sum(axis=0), 1))
    # The variance dips at each pilot, where the steps should stay as wide as in the middle of a gap.
    for_span = jnp.sqrt(jnp.maximum(variance, 1.7 * typical)) / _STEPS_PER_DEVIATION
    return jnp.minimum(jnp.maximum(for_span, jnp.sqrt(walk_variance) / _WALK_IN_STEPS), _WIDEST_STEP)


def weigh_offsets(frame: Frame, centre: Track, steps: Track, floor: Array) -> Belief:
    """Each phase's posterior, if its offset from `centre` is a random walk. `floor` is white phase noise."""
    dtype = centre.dtype
    offsets, transition = jnp.asarray(_OFFSETS[:, None], dtype), _TRANSITION.astype(dtype)
    real, imag = held(derotate(*frame.received, centre))
    # The floor and the grid's coarseness both blur a sample along its circle.
    sharpness = 1 / (frame.noise_variance + (real**2 + imag**2) * (2 * floor + steps**2 / 6))

    def likelihood(*now: Array) -> Array:
        real, imag, pilot_real, pilot_imag, step, sharpness = now
        turned = derotate(real, imag, offsets * step)
        distance = jnp.where(
            (pilot_real != 0) | (pilot_imag != 0),
            (turned[0] - pilot_real) ** 2 + (turned[1] - pilot_imag) ** 2,
            nearest_squared_distance(frame.link.constellation, turned),
        )
        return jnp.exp(-sharpness * distance) + _LEAST_LIKELIHOOD

    flat = jnp.ones((len(offsets), centre.shape[1]), dtype)
    filtered = forward(transition, likelihood, (real, imag, *frame.pilots, steps, sharpness), flat)
    sums = backward(transition, filtered, lambda posterior: matmul(_POWERS.astype(dtype), posterior))
    mass, first, second = sums.swapaxes(0, 1)
    mean = first / mass
    variance = jnp.maximum(second / mass - mean**2, 0) + 1 / 12
    return Belief(centre + steps * mean, 1 / (steps**2 * variance + floor))
