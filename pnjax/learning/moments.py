"""What one sample adds to a Gaussian belief in its phase."""

from typing import NamedTuple

import numpy as np

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_CANDIDATES = 16


class Moments(NamedTuple):
    """Under the belief times the likelihood. Samples come turned back by the belief's mean."""

    shift: np.ndarray
    variance: np.ndarray
    noise_power: np.ndarray
    error: np.ndarray
    """The chance that the likeliest symbol is not the one sent."""


def _probabilities(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def _mixed(
    weights: np.ndarray, shifts: np.ndarray, variances: np.ndarray | float, powers: np.ndarray
) -> Moments:
    shift = np.vecdot(weights, shifts)
    spread = np.vecdot(weights, variances + (shifts - shift[:, None]) ** 2)
    return Moments(shift, spread, np.vecdot(weights, powers), 1 - weights.max(axis=1))


def known_moments(
    samples: np.ndarray, symbols: np.ndarray, variance: np.ndarray, noise_variance: float
) -> Moments:
    """By Gauss-Hermite quadrature, with the nodes where the product would be for a von Mises belief."""
    phasor, precision = (samples * symbols.conj())[:, None], 1 / variance[:, None]
    product = precision + 2 * phasor / noise_variance
    shifts = np.angle(product) + _NODES / np.sqrt(np.maximum(np.abs(product), precision))
    radial = (np.abs(samples) - np.abs(symbols))[:, None] ** 2
    powers = radial + 4 * np.abs(phasor) * np.sin((shifts - np.angle(phasor)) / 2) ** 2
    logs = np.log(_NODE_WEIGHTS) + (_NODES**2 - shifts**2 * precision) / 2 - powers / noise_variance
    return _mixed(_probabilities(logs), shifts, 0.0, powers)._replace(error=np.zeros(len(samples)))


def unknown_moments(
    samples: np.ndarray, points: np.ndarray, variance: np.ndarray, noise_variance: float
) -> Moments:
    """A mixture over the likeliest points, for a belief narrow enough to pass as von Mises."""
    precision, scaled = 1 / variance[:, None], 2 * samples[:, None] / noise_variance
    symbols = points[None]
    if len(points) > _CANDIDATES:
        misfit = np.abs(points) ** 2 / noise_variance - np.abs(precision + scaled * points.conj())
        symbols = points[np.argpartition(misfit, _CANDIDATES, axis=1)[:, :_CANDIDATES]]
    phasors = scaled * symbols.conj()
    product = precision + phasors
    size = np.abs(product)
    along = (phasors * product.conj()).real / size
    distance = np.abs(samples[:, None]) ** 2 + np.abs(symbols) ** 2
    powers = distance - noise_variance * along * np.exp(-0.5 / size)
    logs = size - np.log(size) / 2 - distance / noise_variance
    return _mixed(_probabilities(logs), np.angle(product), 1 / size, powers)
