"""Whether the samples look like draws from the model that was fitted to them.

A real capture never fits exactly, so a departure counts only if it is both beyond chance and large.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from pnjax.inference.mixture import Beliefs, weigh
from pnjax.recovery.source import Source
from pnjax.recovery.tracking.streaming import Examined

_MOST_COMPARED = 2**14
_FEWEST_DRAWN, _DRAWN_FOR_EACH = 2**14, 4
_CHANCE = 1e-4
_QUANTILES = np.array([0.01, 0.06, 0.2, 0.4, 0.6, 0.8, 0.94, 0.99])
_LONGEST_ECHO = 512


class Departures(NamedTuple):
    """Kullback-Leibler divergences in nats a symbol, each zero if chance could explain it."""

    rings: float
    """In how often each point is used, taking a point and its rotations as one."""
    points: float
    shape: float
    """In the scatter of the samples."""


def _draw(source: Source, variance: np.ndarray, noise_variance: float) -> np.ndarray:
    rng, count = np.random.default_rng(0), len(variance)
    symbols = rng.choice(source.points, count, p=source.shares / source.shares.sum())
    noise = rng.standard_normal(2 * count).view(complex) * np.sqrt(noise_variance / 2)
    return symbols * np.exp(1j * rng.vonmises(0, 1 / np.maximum(variance, 1e-12))) + noise


def error_rate(source: Source, noise_variance: float) -> float:
    """The symbol error rate that the noise alone would give."""
    zeros = np.zeros(2**12)
    beliefs = Beliefs(_draw(source, zeros, noise_variance), zeros, zeros)
    return float(weigh(_nothing, source.points, source.shares, beliefs, noise_variance)[1].mean())


def _nothing(*_: object) -> tuple[()]:
    return ()


def _divergence(seen: np.ndarray, drawn: np.ndarray) -> float:
    """Between two sets of cell numbers, less what chance gives."""
    counts, expected = (
        np.bincount(cells, minlength=1 + max(seen.max(), drawn.max())) for cells in (seen, drawn)
    )
    used = counts + expected > 0
    expected = (expected[used] + 0.5) * len(seen) / (len(drawn) + used.sum() / 2)
    statistic = 2 * special.rel_entr(counts[used], expected).sum() / (1 + len(seen) / len(drawn))
    # Sparse cells raise the statistic by up to a sixth.
    freedom = max(np.minimum(1 + 1 / (6 * expected), 1.16).sum() - 1, 1)
    return (
        float(statistic - freedom) / (2 * len(seen)) if special.chdtrc(freedom, statistic) < _CHANCE else 0.0
    )


def departures(beliefs: Beliefs, source: Source, noise_variance: float) -> Departures:
    """Compares the data samples with a draw from the model, over several ways to cut up the plane."""
    data = beliefs.at((beliefs.pilots == 0) & (beliefs.samples != 0))
    count = min(len(data.samples), _MOST_COMPARED)
    if count == 0:
        return Departures(0.0, 0.0, 0.0)
    data = data.at(np.linspace(0, len(data.samples) - 1, count).astype(int))
    variance = np.resize(data.variance, max(_DRAWN_FOR_EACH * count, _FEWEST_DRAWN))
    both = np.concatenate([data.samples, _draw(source, variance, noise_variance)])
    labels = source.nearest(both)
    nearest = source.points[labels]
    # Along and across the radius, where a wrong gain and phase noise show; and along the axes of a lattice.
    radial, plain = (both - nearest) * np.exp(-1j * np.angle(nearest)), both - nearest
    orbits = np.unique(
        source.averaged_over_turns(np.sqrt(2.0 + np.arange(len(source.points)))).round(9), return_inverse=True
    )[1]
    angles = (np.angle(both) * source.symmetry / (2 * np.pi) % 1 * 6).astype(int)

    def cells(values: np.ndarray, quantiles: np.ndarray = _QUANTILES) -> np.ndarray:
        return np.searchsorted(np.quantile(values[count:], quantiles), values)

    def divergence(numbers: np.ndarray) -> float:
        return _divergence(numbers[:count], numbers[count:])

    shapes = [10 * cells(offset.real) + cells(offset.imag) for offset in (radial, plain)]
    shapes += [
        cells(np.abs(plain)),
        cells(np.abs(both), np.r_[0.005, 0.02:0.99:0.04, 0.995]),
        10 * angles + cells(np.abs(both)),
    ]
    return Departures(divergence(orbits[labels]), divergence(labels), max(map(divergence, shapes)))


def structured_share(examined: Examined, symmetry: int) -> float:
    """The share of the residuals' power that is no noise: a tone, a far echo, wandering timing, an image."""
    samples = examined.beliefs.samples * examined.turns
    samples = samples / np.maximum(np.abs(samples) / 3, 1)
    errors = examined.residuals - samples * np.vdot(samples, examined.residuals) / (
        np.vdot(samples, samples) + 1e-30
    )
    count = len(errors)

    def lines(products: np.ndarray, power: float) -> float:
        """The bins that stand out of white products, as a share of the whole."""
        nats = np.abs(products) ** 2 / (power + 1e-30)
        return float(np.sum(nats[nats > np.log(nats.size) + 8])) / count

    size = fft.next_fast_len(count + _LONGEST_ECHO)
    echoes = fft.ifft(fft.fft(errors, size) * fft.fft(samples, size).conj())[
        np.r_[-_LONGEST_ECHO:_LONGEST_ECHO]
    ]
    share = (
        lines(echoes, np.sum(np.abs(errors) ** 2) * np.mean(np.abs(samples) ** 2))
        if count > _LONGEST_ECHO
        else 0.0
    )
    causes = [np.ones(count), np.roll(samples, 1), np.roll(samples, -1), *[samples.conj()] * (symmetry > 2)]
    for products in (errors * cause.conj() for cause in causes):
        rows = np.pad(products, (0, -count % min(count, 1536))).reshape(-1, min(count, 1536))
        share += lines(fft.fft(rows), np.mean(np.abs(products) ** 2) * rows.shape[1])
    return share
