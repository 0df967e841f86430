"""What each sample of a frame says about every phase of a grid, with the symbol summed out."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from pnjax.device.forms import GPU_POSITIONS, map_positions, unfused
from pnjax.inference.evidence import Observations
from pnjax.inference.mixture import REACH, point_parts
from pnjax.inference.near import near_start, unshaped
from pnjax.inference.search.stride import as_more_blocks, joint_likelihood
from pnjax.inference.symbol_priors import BitPriors, level_prior
from pnjax.model.constellations import AnyConstellation, SquareQAM, rotational_symmetry
from pnjax.numerics.arrays import Parts, Track, differentiated_as, is_traced
from pnjax.numerics.preparation import remembered
from pnjax.numerics.trig import TURN, cos_sin, derotate

Table = Float[Array, "K phases blocks"]
Row = Float[Array, "phases blocks"]

# No one sample may rule a phase out by more than this.
_LEAST_LIKELIHOOD = 1e-9
_STEPS_BETWEEN_POINTS = 4
_MOST_PHASES = 1024


@remembered
def least_distance(points: np.ndarray) -> float:
    return float(min(np.abs(points[:index] - points[index]).min() for index in range(1, len(points))))


def symmetry_of(constellation: AnyConstellation) -> int:
    return 1 if is_traced(constellation) else rotational_symmetry(constellation.points)


def phases_on_circle(constellation: AnyConstellation, fewest: int = 128) -> int:
    """Enough that the outermost point takes four steps to reach its neighbour."""
    if is_traced(constellation):
        return fewest
    step = least_distance(constellation.points) / np.abs(constellation.points).max() / _STEPS_BETWEEN_POINTS
    return min(max(32 * math.floor(TURN / step / 32), fewest), _MOST_PHASES)


def cell_numbers(size: int) -> Array:
    """Cell i of a grid lies this many steps from its centre. Of shape (phases, 1)."""
    return (jnp.arange(size, dtype=np.float32) - size // 2)[:, None]


def _over_levels(qam: SquareQAM, rotated: Parts, sharpness: Array, prior: BitPriors | None) -> Row:
    """The two axes separate, and each needs only the levels nearest its sample."""

    def summed(qam: SquareQAM, rotated: Parts, sharpness: Array, priors: Any, most: int = 0) -> Row:
        pairs = jnp.ceil(REACH * lax.rsqrt(2 * lax.stop_gradient(sharpness)) / qam.spacing)
        width = jnp.clip(2 * jnp.nan_to_num(pairs), 2, qam.side)
        starts = [near_start(qam, axis, width) for axis in rotated]
        gaps = unfused([axis - qam.level_at(start) for axis, start in zip(rotated, starts, strict=True)])

        def add_pair(pair: Array, sums: Parts) -> Parts:
            first = 2 * jnp.asarray(pair, width.dtype)

            def weight(axis: int, number: Array) -> Row:
                log_prior = level_prior(qam, starts[axis] + number, priors[axis])
                return jnp.exp(log_prior - sharpness * (gaps[axis] - number * qam.spacing) ** 2)

            real, imag = (
                jnp.where(first < width, weight(n, first) + weight(n, first + 1), 0) for n in (0, 1)
            )
            return sums[0] + real, sums[1] + imag

        zeros, count = jnp.zeros_like(gaps[0]), most or (width.max() / 2).astype(jnp.int32)
        real, imag = lax.fori_loop(np.int32(0), count, add_pair, (zeros, zeros))
        return real * imag

    plain, priors = functools.partial(summed, most=qam.side // 2), prior.by_axis if prior else ((), ())
    return differentiated_as(plain, summed, qam, rotated, sharpness, priors)


def _over_points(points: Parts, log_prior: Array, rotated: Parts, sharpness: Array) -> Row:
    def add_point(so_far: Row, now: tuple[Parts, Array]) -> tuple[Row, None]:
        (real, imag), prior = now
        distance = (rotated[0] - real) ** 2 + (rotated[1] - imag) ** 2
        return so_far + jnp.exp(prior - sharpness * distance), None

    relative = log_prior - log_prior.max(axis=0)
    return lax.scan(add_point, jnp.zeros_like(rotated[0]), (points, relative), unroll=4)[0]


def likelihood_table(
    rx: Observations,
    centre: Track,
    step: Array,
    size: int,
    blur: Array | float,
    symmetry: int = 1,
    stride: int = 1,
) -> Table:
    """At the phases `centre + step·cell_numbers(size)`.

    Args:
        blur: the variance of white phase noise to allow for.
        symmetry: the constellation's, if the grid is the whole circle. Data then repeat that many times.
        stride: how many successive samples share a row.
    """
    constellation, dtype = rx.link.constellation, centre.dtype
    cos, sin = unfused(cos_sin(cell_numbers(size) * jnp.tile(step, stride)))
    samples = unfused(derotate(*rx.received, centre))
    noise = rx.noise_variance + 2 * blur * (samples[0] ** 2 + samples[1] ** 2)
    samples, noise, prior = unshaped(samples, noise, rx.log_prior)
    repeats, sharpness = math.gcd(symmetry, size) if prior is None else 1, 1 / noise
    by_bit, pilots = prior if isinstance(prior, BitPriors) else None, rx.pilots
    is_separable = isinstance(constellation, SquareQAM) and (prior is None or by_bit)
    table = prior if isinstance(prior, Array) else jnp.zeros((constellation.size, 1, 1), dtype)
    if stride > 1:  # the samples that fill the last stride are zero, and so say nothing
        samples, pilots, by_bit = jax.tree.map(
            lambda part: as_more_blocks(part, stride), (samples, pilots, by_bit)
        )
        sharpness = as_more_blocks(sharpness, stride, "edge")
        table = as_more_blocks(table, stride) if table.shape[1] > 1 else table

    def row(now: tuple[Any, ...]) -> Row:
        (real, imag), pilot, sharpness, by_bit, position = *unfused(now[:4]), now[4]
        rotated = real * cos + imag * sin, imag * cos - real * sin
        sector = rotated[0][: size // repeats], rotated[1][: size // repeats]
        if is_separable:
            assert isinstance(constellation, SquareQAM)
            as_data = _over_levels(constellation, sector, sharpness, by_bit)
        else:
            log_prior = table[:, position % table.shape[1]]
            as_data = _over_points(point_parts(constellation, dtype), log_prior, sector, sharpness)
        as_data = jnp.tile(as_data, (repeats, 1))
        as_pilot = jnp.exp(-sharpness * ((rotated[0] - pilot[0]) ** 2 + (rotated[1] - pilot[1]) ** 2))
        own = jnp.where((pilot[0] != 0) | (pilot[1] != 0), as_pilot, as_data) + _LEAST_LIKELIHOOD
        return own if stride == 1 else joint_likelihood(own, stride) + _LEAST_LIKELIHOOD

    inputs = samples, pilots, sharpness, by_bit, jnp.arange(len(sharpness))
    return map_positions(row, inputs, max(GPU_POSITIONS // stride, 1))


def information(table: Table, step: Array) -> Track:
    """Each sample's Fisher information on its phase, as far as the grid resolves it."""

    def of_row(row: Row) -> Array:
        return 4 * jnp.sum(jnp.diff(unfused(jnp.sqrt(row)), axis=0) ** 2, axis=0) / row.sum(axis=0)

    return map_positions(of_row, table) / step**2
