"""The slope and curvature of the log marginal likelihood, with the phase integrated out.

Expectation propagation stands a Gaussian measurement of the phase, a site, in for each sample. Once the
sites have settled, the Gaussian model's slope in K0, K2 and K3 is that of the approximate likelihood.
Taking the samples' angles as Gaussian instead would read their heavy tails at low SNR as a phase floor.

Parameters are ordered K0, K2, K3 (at a symbol rate of 1), then the noise variance.
"""

from typing import NamedTuple

import numpy as np

from pnjax.learning.moments import Moments, known_moments, unknown_moments
from pnjax.learning.segments import Segments

_SAMPLED_SYMBOLS = 1024
_SMALLEST_SITE = 1e-3
_MUTE = 1e-6
_MOST_NEGATIVE = 0.5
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
    symbol_errors: float
    """How many of the unknown symbols are expected to be other than they seem."""
    sites: Sites
    """Those for the next pass."""


def first_sites(segments: Segments, track: np.ndarray) -> Sites:
    across = (segments.received * segments.symbols.conj() * np.exp(-1j * track)).imag
    return Sites(track + across / segments.power, 2 * segments.power)


def sites_with_data(segments: Segments, known_sites: np.ndarray) -> Sites:
    """The sites of a fit to the known symbols, of shape (2, all symbols), and mute ones for the rest."""
    phase, scaled_precision = known_sites[:, segments.places]
    return Sites(phase, np.where(segments.symbols != 0, scaled_precision, _MUTE))


def _residual_maker(segments: Segments, levels: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The matrices that take the posterior mean off the sites' phases. No covariance is inverted."""
    covariance = np.tensordot(levels, segments.covariances, 1)
    maker = np.linalg.inv(np.eye(len(covariance)) + covariance * precision[:, None, :])
    left = maker @ segments.free
    right = left.mT * precision[:, None, :]
    return maker - left @ np.linalg.solve(right @ segments.free, right)


def _cavity_variance(maker: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return (1 / np.einsum("bii->bi", maker) - 1) / precision


def _moments(segments: Segments, mean: np.ndarray, variance: np.ndarray, noise_variance: float) -> Moments:
    samples, known = segments.received * np.exp(-1j * mean), segments.symbols != 0
    moments = np.empty((len(Moments._fields), *mean.shape))
    moments[:, known] = known_moments(
        samples[known], segments.symbols[known], variance[known], noise_variance
    )
    if segments.points is not None:
        moments[:, ~known] = unknown_moments(
            samples[~known], segments.points, variance[~known], noise_variance
        )
    return Moments(*moments)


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


class _Cavities(NamedTuple):
    """The belief in each phase from the other sites, and the algebra behind it."""

    mean: np.ndarray
    variance: np.ndarray
    precision: np.ndarray
    """Of the sites."""
    maker: np.ndarray
    residual: np.ndarray


def _cavities(segments: Segments, parameters: np.ndarray, sites: Sites) -> _Cavities:
    levels, nominal = parameters[:-1], 2 * segments.power / parameters[-1]
    precision = sites.scaled_precision / parameters[-1]
    maker = _residual_maker(segments, levels, precision)
    # A sample at odds with the track has a negative precision, which its run may not bear.
    improper = (_cavity_variance(maker, precision) <= 0).any(axis=1) & (precision < 0).any(axis=1)
    if improper.any():
        precision[improper] = np.maximum(precision, _MUTE * nominal)[improper]
        maker[improper] = _residual_maker(segments, levels, precision[improper])
    residual = np.matvec(maker, sites.phase)
    mean = sites.phase - residual / np.einsum("bii->bi", maker)
    variance = np.maximum(_cavity_variance(maker, precision), 1e-9 / nominal)
    return _Cavities(mean, variance, precision, maker, residual)


def _next_sites(
    segments: Segments,
    sites: Sites,
    cavities: _Cavities,
    moments: Moments,
    noise_variance: float,
    damping: float,
) -> Sites:
    mean, variance, precision = cavities[:3]
    nominal = 2 * segments.power / noise_variance
    # Negative precisions are limited: none under a wide belief, and few in a run.
    matched = 1 / moments.variance - 1 / variance
    matched = np.maximum(matched, np.minimum(1 / _WIDEST_FOR_NEGATIVE - 1 / variance, 0.1 * nominal))
    burden = np.sum(np.maximum(-matched, 0) * variance, axis=1, keepdims=True)
    matched = np.where(matched < 0, matched / np.maximum(burden / _MOST_NEGATIVE, 1), matched)
    old_pull, matched_pull = precision * (sites.phase - mean), moments.shift * (matched + 1 / variance)

    # All sites move at once, so a run takes a shorter step if together they would throw its track.
    kick = (matched_pull - old_pull) / precision
    throw = np.abs(kick - np.matvec(cavities.maker, kick)) / np.sqrt(variance)
    share = damping / np.maximum(throw.max(axis=1, keepdims=True), 1)
    damped, pull = precision + share * (matched - precision), old_pull + share * (matched_pull - old_pull)
    damped = np.where(np.abs(damped) < _SMALLEST_SITE * nominal, _SMALLEST_SITE * nominal, damped)
    return Sites(mean + pull / damped, damped * noise_variance)


def likelihood_slope(segments: Segments, parameters: np.ndarray, sites: Sites, damping: float) -> Slope:
    """One pass, which moves the sites by the share `damping` of the way to their matched values."""
    noise_variance = parameters[-1]
    mean, variance, precision, maker, residual = cavities = _cavities(segments, parameters, sites)
    moments = _moments(segments, mean, variance, noise_variance)

    pull = precision * residual
    seen = np.vecdot(pull @ segments.covariances, pull).T
    expected = np.tensordot(precision[..., None] * maker, segments.covariances, ((1, 2), (1, 2)))
    noise_scores = (moments.noise_power / noise_variance - 1) / noise_variance
    scores = np.column_stack([(seen - expected) / 2, noise_scores.sum(axis=1)])

    sampled = _SAMPLED_SYMBOLS // len(segments.offsets)  # the information is costly, and varies little by run
    information = _information(segments, maker[:sampled], precision[:sampled], noise_variance)
    information *= max(len(maker) / sampled, 1)
    if segments.points is not None:
        # Doubt over a symbol hides some of its noise.
        kept = np.ones(len(parameters))
        kept[-1] = np.sqrt(min(np.sum(noise_scores**2) / information[-1, -1], 1))
        information *= np.outer(kept, kept)
    following = _next_sites(segments, sites, cavities, moments, noise_variance, damping)
    return Slope(scores, information, np.median(variance, axis=1), moments.error.sum(), following)
