"""A beam of Kalman filters, each of which has taken the symbols for another sequence of points.

This is the per-survivor processing of Raheli et al. (1995), with a list in place of a trellis. On a dense
constellation a wrong phase can pass for a neighbouring point, for several symbols on end. The filters weigh
such runs under the coloured prior. They share one covariance, since a sample's magnitude tells its point's
well enough. Filters that have come to agree are merged, and a backward pass through the merges gives each
branch's marginal.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.device.forms import scan_in_one_kernel, unfused
from pnjax.inference.evidence import Observations, Peak
from pnjax.inference.kalman import Dynamics, filter_gains
from pnjax.inference.mixture import log_likelihood, phase_offset, point_parts
from pnjax.inference.near import Near, Samples, Square, near_of, unshaped
from pnjax.inference.symbol_priors import FEWEST_FOR_NEAR_POINTS
from pnjax.model.constellations import AnyConstellation
from pnjax.numerics.arrays import Parts, Track, Values, largest, magnitude, total
from pnjax.numerics.node import Node, static
from pnjax.numerics.trig import derotate

# Filters merge if their phases, now and next, fall in one bin: this many deviations over the width's root.
_BIN_DEVIATIONS = 3.3
_LEAST_SCORE = -30
_MOST_WRITTEN_OUT = 16


class _Branches(NamedTuple):
    """Two for each filter: all the likelier ones, then all the others."""

    phase: Array
    slot: Array
    """The filter that each goes on as. Those past the beam's width are dropped."""
    share: Array
    """Of that filter's probability."""


def _least_two(values: Array) -> tuple[Array, Array]:
    """Of integers that all differ."""
    none = jnp.full_like(values[0], np.iinfo(values.dtype).max)
    if len(values) > _MOST_WRITTEN_OUT:
        return values.min(axis=0), jnp.where(values == values.min(axis=0), none, values).min(axis=0)
    first, second = values[0], none
    for value in values[1:]:
        first, second = lax.min(first, value), lax.min(second, lax.max(first, value))
    return first, second


def _best_two(
    constellation: AnyConstellation, near: Near | None, samples: Samples, levels: int
) -> tuple[Parts, Array | float]:
    """The two likeliest points, by a Gaussian in radius and angle, and their log priors.

    Where it can be told which are `near`, only `levels` squared of them are tried.
    """
    assert samples.concentration is not None
    dtype, prior, count = samples.real.dtype, samples.log_prior, levels**2 if near else constellation.size
    anchor = near.anchor(samples, levels) if near else ()

    def with_prior(numbers: Values) -> tuple[Parts, Array | float]:
        if near:
            place = near.place(anchor, levels, numbers.astype(dtype))
            return near.point(place), near.log_prior(place, prior)
        real, imag = (part[numbers] for part in point_parts(constellation, dtype))
        if not isinstance(prior, Array):
            return (real, imag), 0.0
        return (real, imag), prior if len(numbers) == count else jnp.take_along_axis(
            prior, numbers, 0, mode="clip"
        )

    whole = np.dtype(f"int{8 * dtype.itemsize}")
    numbers = np.arange(count, dtype=whole)[:, None, None]
    (real, imag), log_prior = with_prior(numbers)
    radial = (samples.radius - jnp.sqrt(real**2 + imag**2)) ** 2
    around = (samples.real - real) ** 2 + (samples.imag - imag) ** 2 - radial
    sharpness = unfused(1 / (samples.noise_variance + 2 * samples.radius**2 / samples.concentration))
    costs = radial * unfused(1 / samples.noise_variance) + around * sharpness - log_prior
    # A cost bears its point's number in its last bits, so that a minimum finds both.
    mask = 2 ** (count - 1).bit_length() - 1
    marked = unfused((((costs + 1).view(whole) & ~mask) | numbers).view(dtype)).view(whole)
    first, second = _least_two(marked)
    best = unfused(jnp.stack([first, second]).view(dtype)).view(whole) & mask
    points, log_prior = with_prior(best)
    return unfused(points), log_prior


def _by_key(keys: Values, values: Array, wanted: Values) -> Array:
    """For each row of `wanted`, the sum of the `values` that have it as their key."""
    return unfused(total([jnp.where(wanted == key, part, 0) for key, part in zip(keys, values, strict=True)]))


def _merged(probability: Array, key: Array) -> tuple[Array, Array]:
    """Each branch's slot and share, when those of one key merge and the likeliest come first."""
    mass = _by_key(key, probability, key)
    share = probability / mass
    # The shares of each likelier group add up to one.
    ahead = total([jnp.where(other > mass, part, 0) for other, part in zip(mass, share, strict=True)])
    return unfused(jnp.round(ahead)), share


def _marginals(last: Array, branches: _Branches) -> Parts:
    """The phase of each position's likeliest branch, and the mean square distance of the others from it."""
    slots = np.arange(len(last), dtype=np.float32)

    def back(of_filter: Array, now: _Branches) -> tuple[Array, Parts]:
        now = unfused(now)
        marginal = unfused(now.share * _by_key(slots, of_filter, now.slot))
        best = unfused(largest(jnp.where(marginal == unfused(largest(marginal)), now.phase, -jnp.inf)))
        spread = total(marginal * (now.phase - best) ** 2) / total(marginal)
        return marginal[: len(last)] + marginal[len(last) :], (best, spread)

    return scan_in_one_kernel(back, last, branches, reverse=True)[1]


class Beam(Node):
    width: int = static()
    levels: int = static()
    """Of square QAM, on each axis, that a filter tries."""

    @property
    def floats_per_symbol(self) -> int:
        return 6 * self.width

    def search(
        self, model: Dynamics, rx: Observations, track: Track, variance: Track, may_slip: Array
    ) -> Peak:
        """The pilots' `track`, whose error has this `variance`, only places the first filters."""
        received, noise, prior = unshaped(
            rx.received, rx.noise_variance + jnp.zeros_like(track), rx.log_prior
        )
        radius, slots = magnitude(*received), np.arange(self.width, dtype=np.float32)[:, None]
        constellation, table = rx.link.constellation, prior if isinstance(prior, Array) else None
        near = near_of(constellation, prior)
        # A chart's lookups cost each filter more than a few dozen points do.
        near = near if isinstance(near, Square) or constellation.size > FEWEST_FOR_NEAR_POINTS else None
        gains = filter_gains(model, 2 * radius**2 / noise, variance[0] / 4)
        # These differ, so that no two groups tie for a slot.
        least = 1e-20 * (1 + np.arange(2 * self.width, dtype=np.float32)[:, None])

        def onward(filters: Array, now: tuple[Values, ...]) -> tuple[Array, _Branches]:
            prior, received, radius, noise, pilot, is_pilot, variance, crossed, kept = now
            received, radius, noise, variance, crossed = unfused((received, radius, noise, variance, crossed))
            weight, phase, states, lead = filters[0], filters[1], filters[2:], filters[1, 0]
            prior = prior if table is None else table[:, prior % table.shape[1], None]
            rotated = unfused(derotate(received[0], received[1], phase))
            samples = Samples(*rotated, radius, noise, 1 / (variance + model.floor), prior)
            points, priors = _best_two(constellation, near, samples, self.levels)
            points = jnp.where(is_pilot, pilot[0], points[0]), jnp.where(is_pilot, pilot[1], points[1])
            scores = unfused(log_likelihood(points, samples) + jnp.where(is_pilot, 0, priors))
            scores = scores.reshape(len(least), -1)
            likelihood = jnp.exp(jnp.maximum(scores - unfused(largest(scores)), _LEAST_SCORE))
            probability = unfused(jnp.tile(weight, (2, 1)) * likelihood)
            probability = probability / unfused(largest(probability)) + least

            innovation = unfused(phase_offset(points, samples) / (variance + model.floor))
            offset = (phase - lead + variance * innovation).reshape(len(least), -1)
            states = (states[:, None] + crossed[:, None, None] * innovation).reshape(-1, *offset.shape)
            ahead = offset + model.rate(states)
            per_bin = lax.rsqrt(variance * kept / self.width) / _BIN_DEVIATIONS
            bins = unfused(jnp.floor(offset * per_bin) + 1024 * jnp.floor(ahead * per_bin))
            slot, share = _merged(probability, bins)
            rows = jnp.concatenate([jnp.ones_like(ahead)[None], ahead[None], model.advance(states)])
            sums = _by_key(slot, unfused(probability * rows).swapaxes(0, 1)[:, :, None], slots)
            means = sums[1:] / jnp.maximum(sums[0], 1e-30)
            filters = jnp.concatenate([sums[:1], means[:1] + lead, means[1:]])
            return filters, _Branches(offset + lead, slot, share)

        deviations = np.linspace(-3, 3, self.width, dtype=np.float32)[:, None]
        phase = track[0] + jnp.sqrt(variance[0]) * deviations
        states = model.states_at_rate(track[1] - track[0])
        first = jnp.concatenate([jnp.ones_like(phase)[None], phase[None], states[:, None] + 0 * phase])
        priors = prior if table is None else jnp.arange(len(track))  # a table is looked up by position
        observed = priors, received, radius, noise, rx.pilots, rx.holds_pilot()
        scan = model.scan if isinstance(near, Square) else lax.scan
        last, branches = scan(onward, first, (*observed, gains.variance, gains.crossed, gains.kept))
        phase, spread = _marginals(last[0], branches)
        filtered = gains.variance * gains.kept
        return Peak(phase, filtered + model.floor, spread + filtered)
