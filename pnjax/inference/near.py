"""The points near each sample: a square of levels of square QAM, or the first ranks of any other's chart.

A *place* is a tuple of float arrays that names a point. An *extent* says for each block how many are near.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.device.forms import unfused
from pnjax.inference.symbol_priors import BitPriors, Narrowed, SymbolPrior, level_prior, level_scores
from pnjax.model.constellations import AnyConstellation, SquareQAM, gray
from pnjax.model.searchable import Charted
from pnjax.numerics.arrays import Parts, Track, Values, magnitude, namespace
from pnjax.numerics.trig import derotate

Place = tuple[Array, ...]
_FEWEST_RANKS = 3


class Samples(NamedTuple):
    """Received samples, derotated by the mean phase. Each field broadcasts to (K, blocks)."""

    real: Track
    imag: Track
    radius: Track
    noise_variance: Array
    concentration: Track | None = None
    log_prior: SymbolPrior = None
    """Never `Narrowed`, which `of` takes into the samples."""
    temperature: Track | None = None
    """By which the noise and the belief have been widened."""

    @classmethod
    def of(
        cls, received: Parts, phase: Track, noise: Array, concentration: Any, log_prior: SymbolPrior
    ) -> "Samples":
        received, noise, log_prior = unshaped(received, noise, log_prior)
        real, imag, radius = unfused((*derotate(*received, phase), magnitude(*received)))
        return cls(real, imag, radius, noise, concentration, log_prior)


def unshaped(received: Parts, noise: Array, prior: SymbolPrior) -> tuple[Parts, Array, SymbolPrior]:
    """The samples, noise variance and prior that say the same, with no `Narrowed` one."""
    if not isinstance(prior, Narrowed):
        return received, noise, prior
    gain = prior.gain(noise)
    return (gain * received[0], gain * received[1]), gain * noise, None


def near_start(qam: SquareQAM, axis: Array, width: Array | int) -> Array:
    """The index of the first of the `width` levels that lie nearest to each value on one axis."""
    return jnp.minimum(qam.nearest_index(axis - (width - 1) / 2 * qam.spacing), qam.side - width)


class Square(NamedTuple):
    """A place is the index of a level on each axis, and an extent the levels on a side."""

    qam: SquareQAM

    def extent(self, radius: Array) -> Array:
        return jnp.clip(jnp.ceil(2 * radius / self.qam.spacing), 2, self.qam.side)

    def count(self, width: Values) -> Values:
        return width**2

    def likeliest(self, samples: Samples) -> Place:
        """Each axis on its own. Under a prior every level is tried, with the phase's error as noise."""
        if not isinstance(samples.log_prior, BitPriors):
            return tuple(self.qam.nearest_index(axis) for axis in samples[:2])
        axes, llrs = (
            jnp.stack(samples[:2]),
            list(map(jnp.stack, zip(*samples.log_prior.by_axis, strict=True))),
        )
        turned = 0 if samples.concentration is None else 2 * axes[::-1] ** 2 / (samples.concentration + 1e-6)
        scores = level_scores(self.qam, axes, unfused(samples.noise_variance + turned), llrs)
        top, found = scores[0], jnp.zeros_like(axes)
        for score, index in zip(scores[1:], self.qam.indices[1:].tolist(), strict=True):
            top, found = jnp.maximum(top, score), jnp.where(score > top, index, found)
        return tuple(unfused(found))

    def anchor(self, samples: Samples, width: Values, holding: Place | None = None) -> Place:
        """The square's corner. A prior can favour a far point, so it moves until it is `holding` that."""
        corner = [near_start(self.qam, axis, width) for axis in samples[:2]]
        if holding and samples.log_prior is not None:
            corner = [jnp.clip(own, far - width + 1, far) for own, far in zip(corner, holding, strict=True)]
        return unfused(tuple(corner))

    def place(self, corner: Place, width: Values, number: Values) -> Place:
        row = namespace(number, width).floor((number + 0.5) / width)
        row = unfused(row) if isinstance(width, Array) else row
        return corner[0] + row, corner[1] + (number - row * width)

    def point(self, place: Place) -> Parts:
        return self.qam.level_at(place[0]), self.qam.level_at(place[1])

    def label(self, place: Place) -> Array:
        """That of plain square QAM."""
        return gray(place[0].astype(jnp.int32)) * self.qam.side + gray(place[1].astype(jnp.int32))

    def log_prior(self, place: Place, prior: SymbolPrior) -> Array | float:
        if not isinstance(prior, BitPriors):
            return 0.0
        return level_prior(self.qam, place[0], prior.by_axis[0]) + level_prior(
            self.qam, place[1], prior.by_axis[1]
        )

    def _rivals(self, index: Track, axis: Track, other: Track, phase_weight: Track) -> Place:
        """For the bits of one axis. On the `other`, a rival follows the arc of the phase."""
        qam = self.qam
        run = (qam.side >> np.arange(qam.bits_per_symbol // 2)).astype(np.float32)[:, None, None]
        below = (jnp.floor(index * (1 / run) - 0.5) + 0.5) * run - 1
        above = below + run + 1
        is_below = (below >= 0) & ((above >= qam.side) | (axis < qam.level_at((below + above) / 2)))
        own = unfused(jnp.where(is_below, below, above))
        slope = unfused(-axis * other / (phase_weight + other**2 + 1e-12))
        return own, unfused(qam.nearest_index(other + slope * (qam.level_at(own) - axis)))

    def rivals(self, best: Place, bits: Array, samples: Samples) -> Place:
        """For each of the `bits` of `best`, on a new first axis, the nearest point in which it differs."""
        assert samples.concentration is not None
        axes, phase_weight = samples[:2], samples.concentration * samples.noise_variance / 2
        by_real = self._rivals(best[0], *axes, phase_weight)
        by_imag = self._rivals(best[1], *axes[::-1], phase_weight)[::-1]
        return unfused(tuple(jnp.concatenate(pair) for pair in zip(by_real, by_imag, strict=True)))


def _looked_up(table: Values, index: Array) -> Array:
    found = (
        jnp.ravel(table)
        .at[index.astype(jnp.int32)]
        .get(mode="promise_in_bounds", wrap_negative_indices=False)
    )
    return unfused(found.astype(index.dtype))


class Ranks(NamedTuple):
    """A place is a label, and an extent the number of points. Its methods are those of `Square`."""

    chart: Charted

    def extent(self, radius: Array) -> Array:
        return jnp.maximum((self.chart.radii[:, None] < radius).sum(axis=0), _FEWEST_RANKS).astype(
            radius.dtype
        )

    def count(self, extent: Values) -> Values:
        return extent

    def likeliest(self, samples: Samples) -> Place:
        return self.place(self.anchor(samples, 1), 1, 0)

    def anchor(self, samples: Samples, extent: Values, holding: Place | None = None) -> Place:
        """The cell."""
        side, axes = self.chart.side, jnp.nan_to_num(jnp.stack(samples[:2]))
        row, column = jnp.clip(jnp.floor(axes / self.chart.step + side / 2), 0, side - 1)
        return (unfused(row * side + column),)

    def place(self, cell: Place, extent: Values, number: Values) -> Place:
        return (
            _looked_up(
                self.chart.ranked, cell[0] + jnp.minimum(number, self.chart.size - 1) * self.chart.side**2
            ),
        )

    def point(self, place: Place) -> Parts:
        points = self.chart.points
        return _looked_up(points.real, place[0]), _looked_up(points.imag, place[0])

    def label(self, place: Place) -> Array:
        return place[0].astype(jnp.int32)

    def log_prior(self, place: Place, prior: SymbolPrior) -> float:
        return 0.0

    def rivals(self, best: Place, bits: Array, samples: Samples) -> Place:
        rows = np.arange(len(bits), dtype=np.float32)[:, None, None] + jnp.where(bits, 0, len(bits))
        return (_looked_up(self.chart.rivals, self.anchor(samples, 1)[0] + rows * self.chart.side**2),)


Near = Square | Ranks


def near_of(constellation: AnyConstellation, prior: SymbolPrior) -> Near | None:
    """None where every point must be visited."""
    if isinstance(constellation, SquareQAM) and (prior is None or isinstance(prior, BitPriors)):
        return Square(constellation)
    return Ranks(constellation) if isinstance(constellation, Charted) and prior is None else None
