"""A beam of Kalman filters, each of which has taken the symbols for another sequence of points.

On a dense constellation a wrong phase can pass for a neighbouring point, for several symbols on end. The
filters weigh such runs under the exact coloured prior. They share one covariance, since a sample's
magnitude tells its point's well enough. Filters that have come to agree are merged, and a backward pass
through the merges gives each branch's marginal.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.inference.evidence import Frame, Peak
from pnjax.inference.kalman import Dynamics, filter_gains
from pnjax.inference.mixture import IMPOSSIBLE, Samples, log_likelihood, near_start, phase_offset, point_parts
from pnjax.model.constellations import AnyConstellation, SquareQAM
from pnjax.numerics.arrays import Parts, Track, Values, magnitude
from pnjax.numerics.node import Node, static
from pnjax.numerics.trig import derotate
from pnjax.numerics.xla import held, total

# Filters merge if their phases, now and next, fall in one bin: this many deviations over the width's root.
_BIN_DEVIATIONS = 3.3
_NEAR_LEVELS = 4
_LEAST_SCORE = -30


class _Branches(NamedTuple):
    """Two for each filter: all the likelier ones, then all the others."""

    phase: Array
    slot: Array
    """The filter that each goes on as. Those past the beam's width are dropped."""
    share: Array
    """Of that filter's probability."""


def _near_points(constellation: AnyConstellation, samples: Samples) -> Parts:
    """On a new first axis."""
    if not isinstance(constellation, SquareQAM) or samples.log_prior is not None:
        real, imag = point_parts(constellation, samples.real.dtype)
        return real[:, None, None], imag[:, None, None]
    real, imag = held([near_start(constellation, axis, _NEAR_LEVELS) for axis in samples[:2]])
    rows, columns = np.divmod(np.arange(_NEAR_LEVELS**2, dtype=np.float32)[:, None, None], _NEAR_LEVELS)
    return constellation.level_at(real + rows), constellation.level_at(imag + columns)


def _best_two(points: Parts, samples: Samples) -> tuple[Parts, Array]:
    """The two likeliest points, by a Gaussian in radius and angle, and their log priors."""
    assert samples.concentration is not None
    radial = (samples.radius - jnp.sqrt(points[0] ** 2 + points[1] ** 2)) ** 2
    around = (samples.real - points[0]) ** 2 + (samples.imag - points[1]) ** 2 - radial
    sharpness = held(1 / (samples.noise_variance + 2 * samples.radius**2 / samples.concentration))
    prior = 0 if samples.log_prior is None else samples.log_prior
    scores = held(prior - radial * held(1 / samples.noise_variance) - around * sharpness)
    numbers, picks = np.arange(len(scores), dtype=np.float32)[:, None, None], []
    for _ in range(2):
        chosen = numbers == jnp.where(scores == scores.max(axis=0), numbers, 0).max(axis=0)
        picks.append([jnp.where(chosen, values, 0).sum(axis=0) for values in (*points, prior + 0 * numbers)])
        scores = jnp.where(chosen, IMPOSSIBLE, scores)
    real, imag, priors = held([jnp.stack(pair) for pair in zip(*picks, strict=True)])
    return (real, imag), priors


def _by_key(keys: Values, values: Array, wanted: Values) -> Array:
    """For each row of `wanted`, the sum of the `values` that have it as their key."""
    return held(total([jnp.where(wanted == key, value, 0) for key, value in zip(keys, values, strict=True)]))


def _merged(probability: Array, key: Array) -> tuple[Array, Array]:
    """Each branch's slot and share, when those of one key merge and the likeliest come first."""
    mass = _by_key(key, probability, key)
    share = probability / mass
    # The shares of each likelier group add up to one.
    ahead = total([jnp.where(other > mass, part, 0) for other, part in zip(mass, share, strict=True)])
    return held(jnp.round(ahead)), share


def _marginals(last: Array, branches: _Branches) -> Parts:
    """The phase of each position's likeliest branch, and the mean square distance of the others from it."""
    slots = np.arange(len(last), dtype=np.float32)

    def back(of_filter: Array, now: _Branches) -> tuple[Array, Parts]:
        now = held(now)
        marginal = now.share * _by_key(slots, of_filter, now.slot)
        best = jnp.where(marginal == marginal.max(axis=0), now.phase, -jnp.inf).max(axis=0)
        spread = jnp.sum(marginal * (now.phase - best) ** 2, axis=0) / marginal.sum(axis=0)
        return marginal[: len(last)] + marginal[len(last) :], (best, spread)

    return lax.scan(back, last, branches, reverse=True)[1]


class Beam(Node):
    width: int = static()

    @property
    def floats_per_symbol(self) -> int:
        return 6 * self.width

    def search(self, model: Dynamics, frame: Frame, track: Track, variance: Track, may_slip: Array) -> Peak:
        """The pilots' `track`, whose error has this `variance`, only places the first filters."""
        radius, slots = magnitude(*frame.received), np.arange(self.width, dtype=np.float32)[:, None]
        noise = frame.noise_variance + jnp.zeros_like(radius)
        gains = filter_gains(model, 2 * radius**2 / noise, variance[0] / 4)
        # These differ, so that no two groups tie for a slot.
        least = 1e-20 * (1 + np.arange(2 * self.width, dtype=np.float32)[:, None])

        def onward(filters: Array, now: tuple[Values, ...]) -> tuple[Array, _Branches]:
            position, received, radius, noise, pilot, is_pilot, variance, crossed, kept = now
            received, radius, noise, variance, crossed = held((received, radius, noise, variance, crossed))
            weight, phase, states, lead = filters[0], filters[1], filters[2:], filters[1, 0]
            prior = frame.log_prior
            prior = None if prior is None else prior[:, position % prior.shape[1], None]
            turned = held(derotate(received[0], received[1], phase))
            samples = Samples(*turned, radius, noise, 1 / (variance + model.floor), prior)
            points, priors = _best_two(_near_points(frame.link.constellation, samples), samples)
            points = jnp.where(is_pilot, pilot[0], points[0]), jnp.where(is_pilot, pilot[1], points[1])
            scores = held(log_likelihood(points, samples) + jnp.where(is_pilot, 0, priors))
            probability = held(weight * jnp.exp(jnp.maximum(scores - scores.max(axis=(0, 1)), _LEAST_SCORE)))
            probability = (probability / probability.max(axis=(0, 1))).reshape(len(least), -1) + least

            innovation = held(phase_offset(points, samples) / (variance + model.floor))
            offset = (phase - lead + variance * innovation).reshape(len(least), -1)
            states = (states[:, None] + crossed[:, None, None] * innovation).reshape(-1, *offset.shape)
            ahead = offset + model.rate(states)
            per_bin = lax.rsqrt(variance * kept / self.width) / _BIN_DEVIATIONS
            bins = held(jnp.floor(offset * per_bin) + 1024 * jnp.floor(ahead * per_bin))
            slot, share = _merged(probability, bins)
            rows = jnp.concatenate([jnp.ones_like(ahead)[None], ahead[None], model.advance(states)])
            sums = _by_key(slot, held(probability * rows).swapaxes(0, 1)[:, :, None], slots)
            means = sums[1:] / jnp.maximum(sums[0], 1e-30)
            filters = jnp.concatenate([sums[:1], means[:1] + lead, means[1:]])
            return filters, _Branches(offset + lead, slot, share)

        deviations = np.linspace(-3, 3, self.width, dtype=np.float32)[:, None]
        phase = track[0] + jnp.sqrt(variance[0]) * deviations
        states = model.states_at_rate(track[1] - track[0])
        first = jnp.concatenate([jnp.ones_like(phase)[None], phase[None], states[:, None] + 0 * phase])
        observed = jnp.arange(len(track)), frame.received, radius, noise, frame.pilots, frame.holds_pilot()
        last, branches = lax.scan(onward, first, (*observed, gains.variance, gains.crossed, gains.kept))
        phase, spread = _marginals(last[0], branches)
        filtered = gains.variance * gains.kept
        return Peak(phase, filtered + model.floor, spread + filtered)
