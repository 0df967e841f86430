"""The posterior of the constellation's points, under a known phase or a von Mises belief in it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import i0e

from pnjax.device.forms import by_device, fused_scan, unfused
from pnjax.device.loops import until_done
from pnjax.inference.evidence import Evidence, Observations, evidence_from
from pnjax.inference.near import Near, Place, Samples, near_of
from pnjax.inference.symbol_priors import BitPriors, Narrowed, as_table, level_moments
from pnjax.model.constellations import MAX_POINTS, AnyConstellation, SquareQAM
from pnjax.numerics.arrays import Parts, Track, Tree, differentiated_as, magnitude
from pnjax.numerics.trig import angle, derotate

# Below every real score, yet finite in sums and differences.
IMPOSSIBLE = -1e30
# Points further than this many standard deviations from a sample are skipped.
REACH = 4.5
# The phase's moments need less, as no error rate rests on their tails.
_MOMENTS_REACH = 3.5
# The share of a recording's samples that may be impulses or dropouts.
OUTLIER_SHARE = 1e-4
CHUNK = 1024


Features = Callable[[Parts, Samples], tuple[Array, ...]]


def point_parts(constellation: AnyConstellation, dtype: Any) -> Parts:
    points = constellation.points
    return jnp.asarray(points.real, dtype), jnp.asarray(points.imag, dtype)


class SoftSymbols(NamedTuple):
    mean: Parts
    variance: Track


def prior_symbols(constellation: AnyConstellation, log_prior: Array | BitPriors) -> SoftSymbols:
    """The mean and variance of each symbol before any sample is seen."""
    if isinstance(log_prior, BitPriors):
        assert isinstance(constellation, SquareQAM)
        across, up = (level_moments(constellation, llrs) for llrs in log_prior.by_axis)
        return SoftSymbols((across[0], up[0]), across[1] + up[1])
    real, imag = (part[:, None, None] for part in point_parts(constellation, log_prior.dtype))
    probabilities = jax.nn.softmax(log_prior, axis=0)
    mean = jnp.sum(probabilities * real, axis=0), jnp.sum(probabilities * imag, axis=0)
    return SoftSymbols(mean, jnp.sum(probabilities * ((real - mean[0]) ** 2 + (imag - mean[1]) ** 2), axis=0))


def soft_evidence(rx: Observations, data: SoftSymbols) -> Evidence:
    """The pilots, and each data symbol as its mean, with its variance added to the noise."""
    real, imag = (rx.at_pilots(*pair) for pair in zip(rx.pilots, data.mean, strict=True))
    variance = rx.at_pilots(0, data.variance)
    return evidence_from(rx.received, (real, imag), rx.noise_variance, variance)


def first_evidence(rx: Observations) -> Evidence:
    """The pilots, and a decoder's prior on each data symbol if there is one."""
    prior = rx.log_prior
    if prior is None or isinstance(prior, Narrowed) or (isinstance(prior, Array) and prior.shape[1] == 1):
        return rx.pilot_evidence()
    return soft_evidence(rx, prior_symbols(rx.link.constellation, prior))


def nearest_point(constellation: AnyConstellation, samples: Parts) -> Parts:
    if isinstance(constellation, SquareQAM):
        real, imag = (constellation.level_at(constellation.nearest_index(axis)) for axis in samples)
        return real, imag
    real, imag = point_parts(constellation, samples[0].dtype)
    best = jnp.argmin((samples[0][..., None] - real) ** 2 + (samples[1][..., None] - imag) ** 2, axis=-1)
    return real[best], imag[best]


def nearest_squared_distance(constellation: AnyConstellation, samples: Parts) -> Track:
    if isinstance(constellation, SquareQAM):
        real, imag = nearest_point(constellation, samples)
        return (samples[0] - real) ** 2 + (samples[1] - imag) ** 2
    real, imag = (part[:, None, None] for part in point_parts(constellation, samples[0].dtype))
    return jnp.min((samples[0] - real) ** 2 + (samples[1] - imag) ** 2, axis=0)


def _log_i0e(x: Array) -> Array:
    """log(I₀(x)·exp(-x)) within 0.003, from a rational fit to its exponential's inverse square."""
    x = jnp.minimum(x, 1e12)
    above = 1 + x * (2.51081 + x * (2.03253 + x * (2 * np.pi * 0.55617)))
    return -0.5 * jnp.log(above / (1 + x * (0.39573 + x * 0.55617)))


def _combined(point: Parts, samples: Samples) -> Parts:
    """κ + 2·y·conj(x)/σ²: the belief in the phase once the sample is known to be the point x."""
    assert samples.concentration is not None
    scale = 2 / samples.noise_variance
    along = samples.real * point[0] + samples.imag * point[1]
    across = samples.imag * point[0] - samples.real * point[1]
    return samples.concentration + scale * along, scale * across


def log_likelihood(point: Parts, samples: Samples, log_i0e: Callable[[Array], Array] = _log_i0e) -> Array:
    """Up to a constant for each sample.

    Under a belief of concentration κ this is -|x|²/σ² + log I₀(|κ + 2·y·conj(x)/σ²|), rearranged into a
    radial and an angular distance so that nothing large cancels.
    """
    scale = 1 / samples.noise_variance
    distance = (samples.real - point[0]) ** 2 + (samples.imag - point[1]) ** 2
    if samples.concentration is None:
        return -scale * distance
    kappa, radius = samples.concentration, magnitude(*point)
    radial = (samples.radius - radius) ** 2
    combined = magnitude(*_combined(point, samples))
    certainty = 2 * kappa / (combined + kappa + 2 * scale * samples.radius * radius + 1e-15)
    return log_i0e(combined) - scale * (radial + certainty * (distance - radial))


class Sums(NamedTuple):
    """Weighted sums, kept relative to the highest score so far so that none overflows."""

    top: Track
    weight: Track
    features: tuple[Track, ...]

    @classmethod
    def empty(cls, features: Features, samples: Samples) -> "Sums":
        zeros = jnp.zeros_like(samples.real)
        return cls(zeros + IMPOSSIBLE, zeros, (zeros,) * len(features((zeros, zeros), samples)))

    def plus(self, score: Track, features: tuple[Track, ...]) -> "Sums":
        top = lax.stop_gradient(score)
        # One exponential serves both cases. The last factor is 1, and carries the score's derivative.
        ratio, leads = jnp.exp(-jnp.abs(top - self.top)), top > self.top
        old, new = jnp.where(leads, ratio, 1), jnp.where(leads, 1, ratio) * (1 + (score - top))
        sums = jax.tree.map(lambda so_far, value: old * so_far + new * value, self.features, features)
        return Sums(jnp.where(leads, top, self.top), old * self.weight + new, sums)

    def means(self) -> tuple[Track, ...]:
        return tuple(value / self.weight for value in self.features)


def _over_all_points(
    features: Features, constellation: AnyConstellation, samples: Samples
) -> tuple[Track, ...]:
    @jax.checkpoint
    def add_point(sums: Sums, now: tuple[Parts, Any]) -> tuple[Sums, None]:
        point, log_prior = now
        score = log_likelihood(point, samples)
        score = unfused(score if log_prior is None else score + log_prior)
        return sums.plus(score, features(point, samples)), None

    points = point_parts(constellation, samples.real.dtype), as_table(constellation, samples.log_prior)
    return fused_scan(add_point, Sums.empty(features, samples), points)[0].means()


def near_radius(samples: Samples, wanted: Any = True, reach: float = REACH) -> Array:
    """For each block, `reach` deviations of the least certain sample that is `wanted`."""
    spread = samples.noise_variance / 2 + jnp.zeros_like(samples.real)
    if samples.concentration is not None:
        spread = spread + samples.radius**2 / (samples.concentration + 1e-6)
    if samples.temperature is not None:  # it moves no decision, and one hot sample would slow its whole tile
        spread = spread / samples.temperature
    return reach * jnp.nan_to_num(
        jnp.sqrt(unfused(jnp.where(wanted, lax.stop_gradient(spread), 0)).max(axis=0))
    )


def fold_near_points(
    add: Callable[[Tree, Track, Place, Parts, Samples], Tree],
    start: Tree,
    near: Near,
    samples: Samples,
    radius: Array,
    likeliest: Place,
) -> Tree:
    """`add(so_far, log_posterior, place, point, samples)` over the points within `radius`, or more."""

    def add_points(samples: Samples, state: tuple[Any, ...]) -> tuple[Any, ...]:
        number, extent, anchor, so_far = state
        # A GPU reads and writes the sums in each turn, so it takes the least square at once.
        for _ in range(by_device(cpu=1, gpu=4)):
            point = near.point(place := near.place(anchor, extent, number))
            score = log_likelihood(point, samples) + near.log_prior(place, samples.log_prior)
            score = unfused(jnp.where(number < near.count(extent), score, IMPOSSIBLE))
            so_far, number = add(so_far, score, place, point, samples), number + 1
        return number, extent, anchor, so_far

    extent = near.extent(radius)
    first = jnp.zeros((), extent.dtype), extent, near.anchor(samples, extent, likeliest), start
    return until_done(add_points, lambda now: now[0] < near.count(now[1]), first, samples, starts_blank=True)[
        -1
    ]


def posterior_means(
    features: Features, constellation: AnyConstellation, samples: Samples, *reach: Any
) -> tuple[Track, ...]:
    """The posterior mean of each of `features(point, samples)`. For `reach`, see `near_radius`."""
    if not (near := near_of(constellation, samples.log_prior)):
        return _over_all_points(features, constellation, samples)

    def add_point(sums: Sums, score: Track, _: Place, point: Parts, samples: Samples) -> Sums:
        return sums.plus(score, features(point, samples))

    def over_near(near: Near, samples: Samples, radius: Array) -> tuple[Track, ...]:
        empty = Sums.empty(features, samples)
        return fold_near_points(add_point, empty, near, samples, radius, near.likeliest(samples)).means()

    def over_all(near: Near, samples: Samples, _: Array) -> tuple[Track, ...]:
        return _over_all_points(features, near[0], samples)

    return differentiated_as(over_all, over_near, near, samples, near_radius(samples, *reach))


def phase_offset(point: Parts, samples: Samples) -> Array:
    """How far the belief's mean moves once the sample is known to be this point."""
    return angle(*_combined(point, samples))


def _phase_features(point: Parts, samples: Samples) -> tuple[Array, Array]:
    along, across = _combined(point, samples)
    offset = unfused(angle(along, across))
    return offset, offset**2 + lax.rsqrt(along**2 + across**2 + 0.1)


def phase_moments(constellation: AnyConstellation, samples: Samples, wanted: Any) -> tuple[Track, Track]:
    """The mean and variance of the phase offset once the sample is seen, mixed over the points."""
    mean, square = posterior_means(_phase_features, constellation, samples, wanted, _MOMENTS_REACH)
    rounding = 2 * jnp.finfo(square.dtype).eps * square
    return mean, jnp.maximum(square - mean**2, rounding)


class Beliefs(NamedTuple):
    """NumPy vectors of samples derotated by the mean of their beliefs. A pilot of zero marks data."""

    samples: np.ndarray
    pilots: np.ndarray
    variance: np.ndarray
    """Infinite for a uniform phase."""

    def at(self, index: np.ndarray | slice) -> "Beliefs":
        return Beliefs(*(part[index] for part in self))


@functools.partial(jax.jit, static_argnums=0)
def _weigh_chunk(features: Features, points: Array, count: int, chunk: Array, noise_variance: float) -> Array:
    real, imag, *pilot, kappa = chunk
    samples = Samples(real, imag, magnitude(real, imag), jnp.asarray(noise_variance), kappa)
    is_pilot = chunk[2:4].any(axis=0)

    def add_point(index: Array, sums: Sums) -> Sums:
        real, imag, log_share = points[:, index]
        point = jnp.where(is_pilot, pilot[0], real), jnp.where(is_pilot, pilot[1], imag)
        # Summed over a recording, the quick logarithm's error would pass for evidence.
        score = log_likelihood(point, samples, lambda x: jnp.log(i0e(x)))
        return sums.plus(unfused(score + log_share), features(point, samples))

    sums = lax.fori_loop(0, count, add_point, Sums.empty(features, samples))
    density = sums.top + jnp.log(sums.weight / (i0e(kappa) * np.pi * noise_variance))
    return jnp.stack([density, jnp.where(is_pilot, 0, 1 - 1 / sums.weight), *sums.means()])


def weigh(
    features: Features, points: np.ndarray, shares: np.ndarray | None, beliefs: Beliefs, noise_variance: float
) -> np.ndarray:
    """Rows of each sample's log density, the chance that its likeliest point is wrong, and its mean features.

    `shares` are the points' probabilities, equal if None. All constellations and lengths share one program.
    """
    (samples, pilots, variance), count = beliefs, len(beliefs.samples)
    table = np.zeros((3, MAX_POINTS), jnp.result_type(float))
    table[:2, : len(points)] = points.real, points.imag
    table[2, : len(points)] = np.log(1 / len(points) if shares is None else shares)
    rows = np.zeros((5, CHUNK * max(-(-count // CHUNK), 1)), table.dtype)
    rows[:, :count] = samples.real, samples.imag, pilots.real, pilots.imag, 1 / np.maximum(variance, 1e-12)
    parts = np.split(rows, rows.shape[1] // CHUNK, axis=1)
    weighed = [_weigh_chunk(features, table, len(points), part, float(noise_variance)) for part in parts]
    return np.concatenate(weighed, axis=1, dtype=float)[:, :count]


def _no_features(point: Parts, samples: Samples) -> tuple[Array, ...]:
    return ()


def log_density(
    points: np.ndarray, beliefs: Beliefs, noise_variance: float, shares: np.ndarray | None = None
) -> np.ndarray:
    """Of each sample at unit gain, allowing for outliers."""
    densities = weigh(_no_features, points, shares, beliefs, noise_variance)[0]
    return np.logaddexp(densities, np.log(OUTLIER_SHARE / (4 * np.pi * (1 + noise_variance))))


def _learning_features(point: Parts, samples: Samples) -> tuple[Array, ...]:
    offset, square = _phase_features(point, samples)
    along = derotate(samples.real, samples.imag, offset)
    agreement = (along[0] * point[0] + along[1] * point[1]) * jnp.exp((offset**2 - square) / 2)
    return offset, square, samples.radius**2 + point[0] ** 2 + point[1] ** 2 - 2 * agreement


class Moments(NamedTuple):
    """Of the phase offset and of the noise, once each sample is seen."""

    shift: np.ndarray
    variance: np.ndarray
    noise_power: np.ndarray
    error: np.ndarray
    """The chance that the likeliest symbol is not the one sent."""


def learning_moments(
    points: np.ndarray, beliefs: Beliefs, noise_variance: float, shares: np.ndarray | None = None
) -> Moments:
    """In float64, since a learner takes the belief's own precision off them."""
    with jax.enable_x64(True):
        _, error, shift, square, power = weigh(_learning_features, points, shares, beliefs, noise_variance)
    return Moments(shift, square - shift**2, power, error)
