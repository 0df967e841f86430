"""The phase as a Markov chain on a grid, which weighs all the peaks that a Gaussian belief must choose among.

`forward` and `backward` are the BCJR recursions of Bahl et al. (1974), and `best_path` is a Viterbi search.
Arrays are of shape (K, phases, blocks). The recursions run under JAX, or on NumPy arrays without compiling.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array, lax
from numpy.lib.stride_tricks import sliding_window_view

from pnjax.inference.mixture import Beliefs, log_density
from pnjax.inference.search.likelihood import least_distance
from pnjax.model.constellations import rotational_symmetry
from pnjax.numerics.arrays import Values, model_matmul, namespace

_RADII = 256
_ANGLES_PER_STEP = 4
_FINEST_STEP = 2 * np.pi / 512
_WIDEST_STEP = 2 * np.pi / 48


def _scan(step: Callable[[Values, Any], Any], state: Values, inputs: Any, reverse: bool = False) -> Any:
    """`lax.scan` from a tuple of arrays to a tuple of arrays."""
    if not isinstance(jax.tree.leaves(state)[0], np.ndarray):
        return lax.scan(step, state, inputs, reverse=reverse)
    order, outputs = slice(None, None, -1 if reverse else 1), []
    for now in zip(*(part[order] for part in inputs), strict=True):
        state, output = step(state, now)
        outputs.append(output)
    return state, tuple(np.stack(part[order]) for part in zip(*outputs, strict=True))


class Chain(Protocol):
    """How the phase moves. `now` is one position of each of the arrays that steer it, if there are any."""

    def start(self, flat: Values) -> Values:
        """What the chain carries along beside the probabilities."""

    def onward(self, mass: Values, carry: Values, *now: Values) -> tuple[Values, Values, tuple[Values, ...]]:
        """The mass at the next position, the next carry, and what `back` will need of this move."""

    def back(self, message: Values, *record: Values) -> Values:
        """The transpose of a move."""


class _Dense(NamedTuple):
    transition: Values

    def start(self, flat: Values) -> None:
        return None

    def onward(self, mass: Values, carry: None, *now: Values) -> tuple[Values, None, tuple[Values, ...]]:
        return model_matmul(self.transition, mass), None, ()

    def back(self, message: Values, *record: Values) -> Values:
        return model_matmul(self.transition.T, message)


def _as_chain(transition: Chain | Values) -> Chain:
    return _Dense(transition) if isinstance(transition, np.ndarray | Array) else transition


class Filtered(NamedTuple):
    from_past: Values
    """The probability of each phase given the earlier samples, scaled to a peak of 1."""
    likelihoods: Values
    log_evidence: Values
    """Of each block, if the transition's columns sum to 1."""
    records: tuple[Values, ...] = ()


def forward(
    transition: Chain | Values,
    likelihood: Callable[..., Values],
    inputs: tuple[Values, ...],
    flat: Values,
    chain_inputs: tuple[Values, ...] = (),
) -> Filtered:
    """`transition` is a chain, or a matrix indexed [to, from]. `likelihood` maps one position of each of
    `inputs` to an array of shape (phases, blocks), and `flat` holds ones of that shape."""
    chain = _as_chain(transition)

    def step(state: tuple[Values, Values], now: tuple[Values, ...]) -> tuple[Values, tuple[Values, ...]]:
        (message, carry), own = state, likelihood(*now[: len(inputs)])
        spread, carry, record = chain.onward(message * own, carry, *now[len(inputs) :])
        peak = spread.max(axis=0)
        return (spread * (1 / peak), carry), (message, own, peak, *record)

    first = flat, chain.start(flat)
    (last, _), (from_past, likelihoods, peaks, *records) = _scan(step, first, (*inputs, *chain_inputs))
    xp = namespace(peaks)
    log_evidence = xp.log(peaks).sum(axis=0) + xp.log(last.mean(axis=0))
    return Filtered(from_past, likelihoods, log_evidence, tuple(records))


def backward(
    transition: Chain | Values,
    filtered: Filtered,
    summary: Callable[..., Values],
    inputs: tuple[Values, ...] = (),
) -> Values:
    """`summary` of each position's posterior, which is of shape (phases, blocks) and not normalised, and of
    that position of each of `inputs`."""
    chain = _as_chain(transition)

    def step(state: tuple[Values], now: tuple[Values, ...]) -> tuple[tuple[Values], tuple[Values]]:
        spread = chain.back(state[0], *now[2 + len(inputs) :])
        message = spread * (1 / spread.max(axis=0)) * now[1]
        return (message,), (summary(message * now[0], *now[2 : 2 + len(inputs)]),)

    flat = namespace(filtered).ones_like(filtered.from_past[0])
    return _scan(step, (flat,), (*filtered[:2], *inputs, *filtered.records), reverse=True)[1][0]


def best_path(penalties: Values, scores: Values) -> Values:
    """The path of highest total on a circle, in grid steps and unwrapped, of shape (K, blocks).

    `scores` are log-likelihoods, and `penalties` are the costs of the moves from -n to n steps.
    """
    xp, size, reach = namespace(penalties, scores), scores.shape[1], len(penalties) // 2
    moves = np.arange(-reach, reach + 1)[:, None]
    sources, lanes = (np.arange(size) - moves) % size, np.arange(scores.shape[2])

    def onward(before: Values, now: tuple[Values]) -> tuple[Values, tuple[Values]]:
        totals = now[0] + (before[sources] - penalties[:, None, None]).max(axis=0)
        return totals, (totals,)

    def back(place: Values, now: tuple[Values]) -> tuple[Values, tuple[Values]]:
        place = place + reach - (now[0][(place - moves) % size, lanes] - penalties[:, None]).argmax(axis=0)
        return place, (place,)

    last, totals = _scan(onward, xp.zeros_like(scores[0]), (scores,))
    return _scan(back, last.argmax(axis=0), totals, reverse=True)[1][0]


class SectorTable(NamedTuple):
    """What one data sample says of its phase, for each phase of a grid that spans the angle of symmetry."""

    symmetry: int
    step: float
    noise_variance: float
    """The channel's, with the grid's rounding added."""
    radius_step: float
    log_ratios: np.ndarray
    """log p(angle | radius) over a uniform angle, of shape (radii, angles)."""

    @classmethod
    def of(cls, points: np.ndarray, noise_variance: float, shares: np.ndarray | None = None) -> "SectorTable":
        symmetry, outermost = rotational_symmetry(points), float(np.abs(points).max())
        wanted_step = np.clip(least_distance(points) / outermost / 4, _FINEST_STEP, _WIDEST_STEP)
        size = 2 * max(round(np.pi / symmetry / wanted_step), 2)
        step = 2 * np.pi / symmetry / size
        noise_variance += step**2 / 4
        radius_step = (outermost + 3 * math.sqrt(noise_variance)) / _RADII
        phasors = np.exp(1j * step / _ANGLES_PER_STEP * np.arange(size * _ANGLES_PER_STEP))
        samples = np.outer(radius_step * np.arange(_RADII), phasors).ravel()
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
