"""A power law fitted to noisy phase tracks, by Whittle's likelihood."""

import numpy as np
from scipy import fft, optimize, signal

from pnjax.model.oscillators import PowerLaw

# Taking a line out of each track spoils the lowest bins.
_FIRST_BIN = 2
_STEPS = 30
_SIGNIFICANT_NATS = 2.0


def _expected_power(source: PowerLaw, window: np.ndarray) -> np.ndarray:
    """The mean periodogram of the increments, leakage and all."""
    lags = np.asarray(source.acf(len(window))) * signal.correlate(window, window)[len(window) - 1 :]
    return 2 * fft.rfft(lags).real - lags[0]


def _fit(shapes: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, float]:
    """Non-negative weights of the shapes, by reweighted least squares, and their log-likelihood."""
    weights = np.median(power[:, None] / shapes, axis=0)
    for _ in range(_STEPS):
        model = shapes @ weights
        relative = shapes / model[:, None]
        sizes = np.linalg.norm(relative, axis=0)
        weights = (weights + optimize.nnls(relative / sizes, power / model)[0] / sizes) / 2
    model = shapes @ weights
    return weights, -float(np.sum(np.log(model) + power / model))


def fit_wander(tracks: np.ndarray) -> tuple[float, float]:
    """K2 and K3 of rows of phase seen through white noise. A term that the tracks do not show is zero."""
    increments = np.diff(tracks)
    window = signal.get_window("hann", increments.shape[1])
    increments = increments - (increments @ window / window.sum())[:, None]
    power = np.mean(np.abs(fft.rfft(increments * window)) ** 2, axis=0)[_FIRST_BIN:] + 1e-30
    sources = PowerLaw(k0=1.0), PowerLaw(k2=1.0), PowerLaw(k3=1.0)
    shapes = np.stack([_expected_power(source, window)[_FIRST_BIN:] for source in sources], axis=1)
    candidates = []
    for terms in ([0], [0, 1], [0, 2], [0, 1, 2]):
        weights = np.zeros(3)
        weights[terms], likelihood = _fit(shapes[:, terms], power)
        # Under a Hann window, only about half of the bins are independent.
        candidates.append((len(tracks) * likelihood / 2 - _SIGNIFICANT_NATS * len(terms), *weights[1:]))
    _, k2, k3 = max(candidates)
    return float(k2), float(k3)
