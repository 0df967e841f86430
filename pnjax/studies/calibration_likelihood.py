"""The slope and curvature of the log marginal likelihood, with the phase integrated out.

Expectation propagation stands a Gaussian measurement of the phase, a site, in for each sample. Once the
sites have settled, the Gaussian model's slope in K0, K2 and K3 is that of the approximate likelihood.
Taking the samples' angles as Gaussian instead would read their heavy tails at low SNR as a phase floor.

Parameters are ordered K0, K2, K3 (at a symbol rate of 1), then the noise variance.
"""

from typing import NamedTuple

import numpy as np

from pnjax.studies.calibration_segments import Segments

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_SAMPLED_SYMBOLS = 1024
_SMALLEST_SITE = 1e-3
_MOST_NEGATIVE = 0.3
_WIDEST_FOR_NEGATIVE = 0.25


class Sites(NamedTuple):
    """Precisions are held times the noise variance, so that they stay nearly right when it moves."""

    phase: np.ndarray
    scaled_precision: np.ndarray


class Slope(NamedTuple):
    scores: np.ndarray
    """Each run's gradient: (runs, parameters)."""
    information: np.ndarray
    """Fisher's, summed over the runs."""
    doubt: np.ndarray
    """Each run's typical variance of a phase given the other symbols."""
    sites: Sites
    """Those for the next pass."""


def first_sites(segments: Segments, track: np.ndarray) -> Sites:
    power = np.abs(segments.symbols) ** 2
    across = (segments.received * segments.symbols.conj() * np.exp(-1j * track)).imag
    return Sites(track + across / power, 2 * power)


def _residual_maker(segments: Segments, levels: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The matrices that take the posterior mean off the sites' phases. No covariance is inverted."""
    covariance = np.tensordot(levels, segments.covariances, 1)
    maker = np.linalg.inv(np.eye(len(covariance)) + covariance * precision[:, None, :])
    left = maker @ segments.free
    right = left.mT * precision[:, None, :]
    return maker - left @ np.linalg.solve(right @ segments.free, right)


def _cavity_variance(maker: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return (1 / np.einsum("bii->bi", maker) - 1) / precision


def _tilted(
    segments: Segments, mean: np.ndarray, variance: np.ndarray, noise_variance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Under a Gaussian belief times the exact likelihood: the phase's shift and variance, and E|noise|²."""
    phasor = segments.received * segments.symbols.conj() * np.exp(-1j * mean)
    size, offset = np.abs(phasor)[..., None], np.angle(phasor)[..., None]
    # Gauss-Hermite nodes go where the product would be if the belief were von Mises.
    product = (1 / variance + 2 * phasor / noise_variance)[..., None]
    shifts = np.angle(product) + _NODES / np.sqrt(np.maximum(np.abs(product), 1 / variance[..., None]))
    turned = 4 * size * np.sin((shifts - offset) / 2) ** 2
    logs = (_NODES**2 - shifts**2 / variance[..., None]) / 2 - turned / noise_variance
    weights = _NODE_WEIGHTS * np.exp(logs - logs.max(axis=-1, keepdims=True))
    weights /= weights.sum(axis=-1, keepdims=True)
    shift = np.vecdot(weights, shifts)
    radial = (np.abs(segments.received) - np.abs(segments.symbols)) ** 2
    return shift, np.vecdot(weights, (shifts - shift[..., None]) ** 2), radial + np.vecdot(weights, turned)


def _information(
    segments: Segments, maker: np.ndarray, precision: np.ndarray, noise_variance: float
) -> np.ndarray:
    weighted = precision[..., None] * maker
    parts = [weighted @ covariance for covariance in segments.covariances] + [maker.mT / noise_variance]
    rows = np.stack([part.ravel() for part in parts])
    information = rows @ np.stack([part.mT.ravel() for part in parts]).T / 2
    # Half of the noise is radial, where the oscillator adds nothing. That alone tells it from K0.
    information[-1, -1] += precision.size / (2 * noise_variance**2)
    return information


def likelihood_slope(segments: Segments, parameters: np.ndarray, sites: Sites, damping: float) -> Slope:
    """One pass, which moves the sites by the share `damping` of the way to their matched values."""
    levels, noise_variance = parameters[:-1], parameters[-1]
    nominal = 2 * np.abs(segments.symbols) ** 2 / noise_variance
    precision, phase = sites.scaled_precision / noise_variance, sites.phase
    maker = _residual_maker(segments, levels, precision)
    # A sample that points away from the track has a negative precision, which its run may not bear.
    improper = ((_cavity_variance(maker, precision) <= 0) & (precision < 0).any(axis=1)[:, None]).any(axis=1)
    if improper.any():
        precision[improper] = np.maximum(precision, 1e-6 * nominal)[improper]
        maker[improper] = _residual_maker(segments, levels, precision[improper])

    residual = np.matvec(maker, phase)
    variance = np.maximum(_cavity_variance(maker, precision), 1e-9 / nominal)
    mean = phase - residual / np.einsum("bii->bi", maker)
    shift, tilted_variance, noise_power = _tilted(segments, mean, variance, noise_variance)

    pull = precision * residual
    seen = np.vecdot(pull @ segments.covariances, pull).T
    expected = np.tensordot(precision[..., None] * maker, segments.covariances, ((1, 2), (1, 2)))
    noise_score = np.sum(noise_power / noise_variance - 1, axis=1) / noise_variance
    scores = np.column_stack([(seen - expected) / 2, noise_score])
    sampled = _SAMPLED_SYMBOLS // len(segments.offsets)  # the information is costly, and varies little by run
    share = min(sampled / len(maker), 1)
    information = _information(segments, maker[:sampled], precision[:sampled], noise_variance) / share

    # Damped in natural parameters. Negative precisions are limited, so that a run stays proper.
    matched = 1 / tilted_variance - 1 / variance
    matched = np.maximum(matched, np.minimum(1 / _WIDEST_FOR_NEGATIVE - 1 / variance, 0.1 * nominal))
    burden = np.sum(np.maximum(-matched, 0) * variance, axis=1, keepdims=True)
    matched = np.where(matched < 0, matched / np.maximum(burden / _MOST_NEGATIVE, 1), matched)
    matched_pull = shift * (matched + 1 / variance)
    damped = precision + damping * (matched - precision)
    damped_pull = (1 - damping) * precision * (phase - mean) + damping * matched_pull
    damped = np.where(np.abs(damped) < _SMALLEST_SITE * nominal, _SMALLEST_SITE * nominal, damped)
    doubt = np.median(variance, axis=1)
    return Slope(scores, information, doubt, Sites(mean + damped_pull / damped, damped * noise_variance))
