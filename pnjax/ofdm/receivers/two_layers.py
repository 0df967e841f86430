"""Two layers from two streams: the unbiased LMMSE estimate of each, once the other's mean is cancelled.

Everything is written in determinants, so that no difference of large numbers arises at a high SNR.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pnjax.device.forms import unfused
from pnjax.ofdm.receivers.streams import Streams, power
from pnjax.ofdm.transmitter.layout import ResourceGrid

# A posterior that is wider than this share of its cavity is narrowed to it, so that its site stays proper.
_WIDEST = 0.99


class Gaussians(NamedTuple):
    """One for each element of a grid."""

    mean: ResourceGrid
    variance: Array

    def without(self, cavity: "Gaussians") -> "Gaussians":
        """The site that makes this posterior of that cavity."""
        share = jnp.minimum(self.variance / cavity.variance, _WIDEST)
        return Gaussians(
            cavity.mean + (self.mean - cavity.mean) / (1 - share), cavity.variance * share / (1 - share)
        )


def _halves(grid: Array) -> list[Array]:
    return jnp.split(grid, 2, axis=-1)


def _entries(streams: Streams) -> list[list[Array]]:
    """By layer, and then by stream."""
    return [[streams.mixing[..., None, stream, layer, :] for stream in range(2)] for layer in range(2)]


def each_given_the_other(
    streams: Streams, observed: ResourceGrid, noise: Array, priors: Gaussians, least_gain: float
) -> Gaussians:
    """What the streams say of each layer, without its own prior."""
    columns, (first, second), (of_first, of_second) = _entries(streams), _halves(observed), _halves(1 / noise)
    found, means, variances = [], _halves(priors.mean), _halves(priors.variance)
    for own, other, mean, variance in zip(columns, columns[::-1], means[::-1], variances[::-1], strict=True):
        area, both = own[0] * other[1] - own[1] * other[0], variance * of_first * of_second
        matched = own[0].conj() * of_first * (first - other[0] * mean)
        matched += own[1].conj() * of_second * (second - other[1] * mean)
        nulled = both * area.conj() * (other[1] * first - other[0] * second)
        precision = of_first * (power(own[0]) + least_gain) + of_second * power(own[1]) + both * power(area)
        masking = 1 + variance * (of_first * power(other[0]) + of_second * power(other[1]))
        found.append(((matched + nulled) / precision, masking / precision))
    return Gaussians(*(jnp.concatenate(each, axis=-1) for each in zip(*found, strict=True)))


def of_the_streams(
    streams: Streams, observed: ResourceGrid, noise: Array, sites: Gaussians, least_gain: float
) -> Gaussians:
    """The posterior of each stream without its noise, where `sites` stand for what the layers may be."""
    others = each_given_the_other(streams, observed, noise, sites, least_gain)
    mean = sites.mean + (others.mean - sites.mean) * (sites.variance / (sites.variance + others.variance))
    (one, other), spreads, noises = _entries(streams), _halves(sites.variance), _halves(noise)
    alone = [(power(one[n]) * spreads[0] + power(other[n]) * spreads[1]) / noises[n] for n in range(2)]
    both = power(one[0] * other[1] - one[1] * other[0]) * (spreads[0] / noises[0]) * (spreads[1] / noises[1])
    whole = 1 + alone[0] + alone[1] + both
    variance = jnp.concatenate([noises[n] * ((alone[n] + both) / whole) for n in range(2)], axis=-1)
    return Gaussians(streams.mixed(mean), unfused(variance))
