"""Whether the samples look like draws from the model that was fitted to them.

A real capture never fits exactly, so a departure counts only if it is both beyond chance and large.
"""

import numpy as np
from scipy import fft, special

from pnjax.inference.mixture import Beliefs, learning_moments, log_density
from pnjax.recovery.source import SymbolSource
from pnjax.recovery.spans import FALSE_ALARM
from pnjax.recovery.tracking.streaming import Examined

_MOST_COMPARED = 2**14
_FEWEST_DRAWN, _DRAWN_FOR_EACH = 2**14, 4
_QUANTILES = np.array([0.01, 0.06, 0.2, 0.4, 0.6, 0.8, 0.94, 0.99])
_LONGEST_ECHO = 512
# That noise shows a line. One that is false is a small share, so this may be well above FALSE_ALARM.
_LINE_CHANCE = 1e-3
WANDERING = "symbol timing that wanders; give the oversampled capture, with --samples-per-symbol"
Shares = dict[str, float]


def _draw(source: SymbolSource, variance: np.ndarray, noise_variance: float) -> np.ndarray:
    rng, count = np.random.default_rng(0), len(variance)
    symbols = rng.choice(source.points, count, p=source.shares / source.shares.sum())
    noise = rng.standard_normal(2 * count).view(complex) * np.sqrt(noise_variance / 2)
    return symbols * np.exp(1j * rng.vonmises(0, 1 / np.maximum(variance, 1e-12))) + noise


def _in_noise(source: SymbolSource, noise_variance: float) -> Beliefs:
    return Beliefs(_draw(source, zeros := np.zeros(2**12), noise_variance), zeros, zeros)


def error_rate(source: SymbolSource, noise: float) -> float:
    """The symbol error rate that the noise alone would give."""
    return float(learning_moments(source.points, _in_noise(source, noise), noise, source.shares).error.mean())


def evidence_rate(source: SymbolSource, noise: float) -> float:
    """The nats a symbol by which such a signal stands out from Gaussian noise."""
    density = log_density(source.points, drawn := _in_noise(source, noise), noise, source.shares)
    return float(np.mean(density + np.abs(drawn.samples) ** 2 / (1 + noise)) + np.log(np.pi * (1 + noise)))


def _divergence(seen: np.ndarray, drawn: np.ndarray) -> float:
    """Between two sets of cell numbers, less what chance gives."""
    size = 1 + max(seen.max(), drawn.max())
    counts, expected = np.bincount(seen, minlength=size), np.bincount(drawn, minlength=size)
    used = counts + expected > 0
    expected = (expected[used] + 0.5) * len(seen) / (len(drawn) + used.sum() / 2)
    statistic = 2 * special.rel_entr(counts[used], expected).sum() / (1 + len(seen) / len(drawn))
    # Sparse cells raise the statistic by up to a sixth.
    freedom = max(np.minimum(1 + 1 / (6 * expected), 1.16).sum() - 1, 1)
    is_beyond_chance = special.chdtrc(freedom, statistic) < FALSE_ALARM
    return float(statistic - freedom) / (2 * len(seen)) if is_beyond_chance else 0.0


def departures(beliefs: Beliefs, source: SymbolSource, noise_variance: float) -> tuple[float, float, float]:
    """Kullback-Leibler divergences of the data from a draw of the model, or 0 where chance could explain one.

    They are in the use of the rings (a point and its rotations), in that of the points, and in the scatter.
    """
    data = beliefs.at((beliefs.pilots == 0) & (beliefs.samples != 0))
    if not (count := min(len(data.samples), _MOST_COMPARED)):
        return 0.0, 0.0, 0.0
    data = data.at(np.linspace(0, len(data.samples) - 1, count).astype(int))
    variance = np.resize(data.variance, max(_DRAWN_FOR_EACH * count, _FEWEST_DRAWN))
    both = np.concatenate([data.samples, _draw(source, variance, noise_variance)])
    labels = source.nearest(both)
    nearest = source.points[labels]
    # Along and across the radius, where a wrong gain and phase noise show; and along the axes of a lattice.
    radial, plain = (both - nearest) * np.exp(-1j * np.angle(nearest)), both - nearest
    # Unrelated numbers have equal means only over the same set of rotations.
    marks = source.averaged_over_rotations(np.random.default_rng(0).random(len(source.points)))
    orbits = np.unique(marks.round(10), return_inverse=True)[1]
    angles = (np.angle(both) * source.symmetry / (2 * np.pi) % 1 * 6).astype(int)

    def cells(values: np.ndarray, quantiles: np.ndarray = _QUANTILES) -> np.ndarray:
        return np.searchsorted(np.quantile(values[count:], quantiles), values)

    def divergence(numbers: np.ndarray) -> float:
        return _divergence(numbers[:count], numbers[count:])

    shapes = [10 * cells(offset.real) + cells(offset.imag) for offset in (radial, plain)]
    radii = cells(np.abs(both), np.r_[0.005, 0.02:0.99:0.04, 0.995])
    shapes += [cells(np.abs(plain)), radii, 10 * angles + cells(np.abs(both))]
    return divergence(orbits[labels]), divergence(labels), max(map(divergence, shapes))


def _lines(nats: np.ndarray) -> float:
    """The sum of those that stand out, of values that chance makes exponential with a mean of 1."""
    return float(np.sum(nats[nats > np.log(nats.size / _LINE_CHANCE)]))


def _spectral_lines(products: np.ndarray) -> float:
    """In the whole, or in each segment if they are broad."""
    power, found = np.mean(np.abs(products) ** 2) + 1e-30, 0.0
    for length in {len(products), min(len(products), 1536), min(len(products), 256)}:
        rows = np.pad(products, (0, -len(products) % length)).reshape(-1, length)
        found = max(found, _lines(np.abs(fft.fft(rows, 2 * length)) ** 2 / (power * length)) / 2)
    return found


def fault_shares(examined: Examined, symmetry: int, noise_variance: float) -> Shares:
    """Shares of the fitted noise that are no noise, by cause. Each is zero unless it is beyond chance."""
    samples = examined.beliefs.samples / np.maximum(np.abs(examined.beliefs.samples) / 3, 1)
    errors = examined.residuals * examined.phasors.conj()
    errors = errors - samples * np.vdot(samples, errors) / (np.vdot(samples, samples) + 1e-30)
    timing = _spectral_lines((errors * (np.roll(samples, 1) - np.roll(samples, -1)).conj()).real) / 2
    samples, errors = samples * examined.phasors, errors * examined.phasors
    power, count = np.mean(np.abs(errors) ** 2) + 1e-30, len(errors)
    size, reach = fft.next_fast_len(count + _LONGEST_ECHO), min(_LONGEST_ECHO, count // 2)
    # An echo stands out from the other lags. A pattern in the data raises them all.
    echoes = abs(fft.ifft(fft.fft(errors, size) * fft.fft(samples, size).conj()))[np.r_[-reach:reach]] ** 2
    nats = {
        WANDERING: timing,
        "an echo": _lines(
            echoes / max(power * np.sum(np.abs(samples) ** 2), np.median(echoes) / np.log(2), 1e-30)
        ),
        "a tone": _spectral_lines(errors),
        "an image of I and Q": _spectral_lines(errors * samples) * (symmetry > 2),
    }
    # Wrong decisions hide all but the share power / noise_variance of a fault.
    scale = noise_variance / np.clip(power, 0.02 * noise_variance, noise_variance) / count
    return {cause: float(scale * own) for cause, own in nats.items()}
