"""The likelihood of every constellation point, under a known phase or a von Mises belief in it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.model.arrays import magnitude
from pnjax.model.constellations import AnyConstellation
from pnjax.model.trig import angle

_CHUNK_ELEMENTS = {"cpu": 2**16}
_GPU_CHUNK_ELEMENTS = 2**24


class Samples(NamedTuple):
    """Received samples, turned back by the mean phase. Each field broadcasts to (K, blocks)."""

    real: Array
    imag: Array
    noise_variance: Array
    concentration: Array | None = None
    log_prior: Array | None = None
    """With the points on an extra first axis."""


def point_columns(constellation: AnyConstellation, dtype: Any) -> tuple[Array, Array]:
    """The points' parts, of shape (points, 1, 1)."""
    points = constellation.points[:, None, None]
    return jnp.asarray(points.real, dtype), jnp.asarray(points.imag, dtype)


def _log_i0e(x: Array) -> Array:
    """log(I₀(x)·exp(-x)) within 0.003, from a rational fit to its exponential's inverse square."""
    above = 1 + x * (2.51081 + x * (2.03253 + x * (2 * np.pi * 0.55617)))
    return -0.5 * jnp.log(above / (1 + x * (0.39573 + x * 0.55617)))


def _phasors(points: tuple[Array, Array], samples: Samples) -> tuple[Array, Array]:
    """2·y·conj(x)/σ² for each point x."""
    real, imag = 2 * samples.real / samples.noise_variance, 2 * samples.imag / samples.noise_variance
    return real * points[0] + imag * points[1], imag * points[0] - real * points[1]


def log_posteriors(points: tuple[Array, Array], samples: Samples) -> Array:
    """Of shape (points, K, blocks), up to a constant for each sample.

    Under a belief of concentration κ this is -|x|²/σ² + log I₀(|κ + 2·y·conj(x)/σ²|), rearranged into a
    radial and an angular distance so that nothing large cancels.
    """
    scores = -((samples.real - points[0]) ** 2 + (samples.imag - points[1]) ** 2) / samples.noise_variance
    if samples.concentration is not None:
        kappa = samples.concentration
        sample_radius, point_radius = magnitude(samples.real, samples.imag), magnitude(*points)
        radial = -((sample_radius - point_radius) ** 2) / samples.noise_variance
        along, across = _phasors(points, samples)
        combined = magnitude(kappa + along, across)
        strength = 2 * sample_radius / samples.noise_variance * point_radius
        certainty = 2 * kappa / jnp.maximum(combined + kappa + strength, 1e-15)
        scores = radial + certainty * (scores - radial) + _log_i0e(combined)
    return scores if samples.log_prior is None else scores + samples.log_prior


def normalised(scores: Array) -> Array:
    weights = jnp.exp(scores - lax.stop_gradient(scores.max(axis=0)))
    return weights / weights.sum(axis=0)


def phase_moments(points: tuple[Array, Array], samples: Samples) -> tuple[Array, Array]:
    """The mean and variance of the phase offset once the sample is seen, mixed over the points."""
    assert samples.concentration is not None
    probabilities = normalised(log_posteriors(points, samples))
    along, across = _phasors(points, samples)
    along = along + samples.concentration
    offsets = angle(along, across)
    mean = jnp.sum(probabilities * offsets, axis=0)
    own_variances = lax.rsqrt(jnp.maximum(along**2 + across**2, 0.1))
    return mean, jnp.sum(probabilities * ((offsets - mean) ** 2 + own_variances), axis=0)


def in_chunks(function: Callable[[Samples], Any], samples: Samples, num_points: int) -> Any:
    """`function(samples)`, a few rows at a time, so that its (points, rows, blocks) arrays stay small."""
    length, blocks = samples.real.shape
    budget = _CHUNK_ELEMENTS.get(jax.default_backend(), _GPU_CHUNK_ELEMENTS)
    count = -(-length // max(budget // (num_points * blocks), 1))
    if count == 1:
        return function(samples)
    rows = -(-length // count)

    def split(leaf: Array) -> Array:
        padding = [(0, 0)] * (leaf.ndim - 2) + [(0, count * rows - length), (0, 0)]
        chunks = jnp.pad(leaf, padding, mode="edge").reshape(*leaf.shape[:-2], count, rows, leaf.shape[-1])
        return jnp.moveaxis(chunks, -3, 0)

    def join(leaf: Array) -> Array:
        chunks = jnp.moveaxis(leaf, 0, -3)
        return chunks.reshape(*chunks.shape[:-3], count * rows, blocks)[..., :length, :]

    varying = {
        name: split(leaf)
        for name, leaf in samples._asdict().items()
        if leaf is not None and leaf.shape[-2] > 1
    }
    # Recomputing a chunk for its gradient keeps that small too.
    run_chunk = jax.checkpoint(lambda chunk: function(samples._replace(**chunk)))
    return jax.tree.map(join, lax.map(run_chunk, varying))
