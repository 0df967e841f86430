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
_LINE_NATS = 7.0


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
    size = 1 + max(seen.max(), drawn.max())
    counts, expected = np.bincount(seen, minlength=size), np.bincount(drawn, minlength=size)
    used = counts + expected > 0
    expected = (expected[used] + 0.5) * len(seen) / (len(drawn) + used.sum() / 2)
    statistic = 2 * special.rel_entr(counts[used], expected).sum() / (1 + len(seen) / len(drawn))
    # Sparse cells raise the statistic by up to a sixth.
    freedom = max(np.minimum(1 + 1 / (6 * expected), 1.16).sum() - 1, 1)
    is_beyond_chance = special.chdtrc(freedom, statistic) < _CHANCE
    return float(statistic - freedom) / (2 * len(seen)) if is_beyond_chance else 0.0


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
    # Unrelated numbers have equal means only over the same set of rotations.
    marks = source.averaged_over_turns(np.random.default_rng(0).random(len(source.points)))
    orbits = np.unique(marks.round(10), return_inverse=True)[1]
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


def _lines(nats: np.ndarray) -> float:
    """The sum of those that stand out, of values that chance makes exponential with a mean of 1."""
    return float(np.sum(nats[nats > np.log(nats.size) + _LINE_NATS]))


def _spectral_lines(products: np.ndarray) -> float:
    """In the whole, or in each stretch if they are broad."""
    power, found = np.mean(np.abs(products) ** 2) + 1e-30, 0.0
    for length in {len(products), min(len(products), 1536), min(len(products), 256)}:
        rows = np.pad(products, (0, -len(products) % length)).reshape(-1, length)
        found = max(found, _lines(np.abs(fft.fft(rows, 2 * length)) ** 2 / (power * length)) / 2)
    return found


class Structure(NamedTuple):
    """Shares of the fitted noise that are no noise."""

    timing: float
    """From a timing error that changes."""
    whole: float
    """From that, a tone, a far echo and the receiver's I/Q image."""


def structure(examined: Examined, symmetry: int, noise_variance: float) -> Structure:
    samples = examined.beliefs.samples / np.maximum(np.abs(examined.beliefs.samples) / 3, 1)
    errors = examined.residuals * examined.turns.conj()
    errors = errors - samples * np.vdot(samples, errors) / (np.vdot(samples, samples) + 1e-30)
    timing = _spectral_lines((errors * (np.roll(samples, 1) - np.roll(samples, -1)).conj()).real) / 2
    samples, errors = samples * examined.turns, errors * examined.turns
    power, count = np.mean(np.abs(errors) ** 2) + 1e-30, len(errors)
    size, longest = fft.next_fast_len(count + _LONGEST_ECHO), min(_LONGEST_ECHO, count // 2)
    echoes = fft.ifft(fft.fft(errors, size) * fft.fft(samples, size).conj())[np.r_[-longest:longest]]
    nats = _lines(np.abs(echoes) ** 2 / (power * np.sum(np.abs(samples) ** 2) + 1e-30))
    nats += _spectral_lines(errors) + _spectral_lines(errors * samples) * (symmetry > 2)
    # Wrong decisions hide all but the share power / noise_variance of a fault.
    scale = noise_variance / np.clip(power, 0.02 * noise_variance, noise_variance) / count
    return Structure(float(scale * timing), float(min(scale * (nats + timing), 0.99)))
