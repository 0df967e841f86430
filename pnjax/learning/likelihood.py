"""The one learner of an oscillator from samples: Fisher scoring, with the phase integrated out.

Expectation propagation stands a Gaussian measurement of the phase, a site, in for each sample. Once the
sites have settled, the Gaussian model's slope in K0, K2 and K3 is that of the approximate likelihood.
Taking the samples' angles as Gaussian instead would read their heavy tails at low SNR as a phase floor.

Parameters are ordered K0, K2, K3 (at a symbol rate of 1), then the noise variance.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import softmax

from pnjax.inference.mixture import Beliefs, Moments, learning_moments
from pnjax.learning.segments import LONGEST_RUN, RunPrior, Segments, structure_functions
from pnjax.model.oscillators import PowerLaw

RIDGE = 1e-9
RESOLVED_IN_ERRORS = 2.0
_MOST_STEPS, _SETTLED_NATS = 90, 0.1
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_SAMPLED_SYMBOLS = 1024
_SMALLEST_SITE = 1e-3
LEAST_PRECISION = 1e-6
_MOST_NEGATIVE = 0.5
_WIDEST_FOR_NEGATIVE = 0.25


class PseudoMeasurements(NamedTuple):
    """Sites as pseudo-measurements of the phase. Unlike the receiver's, their precisions may be negative.

    Those are stored times the noise variance, so that they stay nearly right when it moves.
    """

    phase: np.ndarray
    scaled_precision: np.ndarray


class Slope(NamedTuple):
    scores: np.ndarray
    """Each run's gradient: (runs, parameters)."""
    information: np.ndarray
    """Fisher's, summed over the runs."""
    cavity_variance: np.ndarray
    """Each run's typical variance of a phase given the other symbols."""
    symbol_errors: float
    """How many of the unknown symbols are expected to be other than they seem."""
    sites: PseudoMeasurements
    """Those for the next pass."""


def first_sites(segments: Segments, track: np.ndarray) -> PseudoMeasurements:
    across = (segments.received * segments.symbols.conj() * np.exp(-1j * track)).imag
    return PseudoMeasurements(track + across / segments.power, 2 * segments.power)


def _residual_maker(prior: RunPrior, levels: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The matrices that take the posterior mean off the sites' phases. No covariance is inverted."""
    covariance = np.tensordot(levels, prior.covariances, 1)
    maker = np.linalg.inv(np.eye(len(covariance)) + covariance * precision[:, None, :])
    left = maker @ prior.free
    right = left.mT * precision[:, None, :]
    return maker - left @ np.linalg.solve(right @ prior.free, right)


def _cavity_variance(maker: np.ndarray, precision: np.ndarray) -> np.ndarray:
    return (1 / np.einsum("bii->bi", maker) - 1) / precision


def _moments(segments: Segments, beliefs: Beliefs, noise_variance: float) -> Moments:
    """Known symbols take quadrature, since at a low SNR a von Mises belief would show a false floor."""
    samples, symbols, variance = (part[..., None] for part in beliefs)
    product = 1 / variance + 2 * samples * symbols.conj() / noise_variance
    shifts = np.angle(product) + _NODES / np.sqrt(np.maximum(np.abs(product), 1 / variance))
    powers = np.abs(samples - symbols * np.exp(1j * shifts)) ** 2
    log_nodes = np.log(_NODE_WEIGHTS) + (_NODES**2 - shifts**2 / variance) / 2
    weights = softmax(log_nodes - powers / noise_variance, -1)
    shift, square, power = np.vecdot(weights, [shifts, shifts**2, powers])
    moments, unknown = np.array([shift, square - shift**2, power, 0 * shift]), segments.symbols == 0
    if segments.points is not None:
        moments[:, unknown] = learning_moments(segments.points, beliefs.at(unknown), noise_variance)
    return Moments(*moments)


def _term_scores(
    prior: RunPrior, maker: np.ndarray, precision: np.ndarray, residual: np.ndarray
) -> np.ndarray:
    """Each run's slope in K0, K2 and K3."""
    gradient = precision * residual
    expected = np.tensordot(precision[..., None] * maker, prior.covariances, ((1, 2), (1, 2)))
    return (np.vecdot(gradient @ prior.covariances, gradient).T - expected) / 2


def _information(prior: RunPrior, maker: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """In K0, K2, K3 and the logarithm of the sites' variance, summed over the runs."""
    weighted = precision[..., None] * maker
    parts = [weighted @ covariance for covariance in prior.covariances] + [maker.mT]
    return np.stack([part.ravel() for part in parts]) @ np.stack([part.mT.ravel() for part in parts]).T / 2


class _Cavities(NamedTuple):
    """The belief in each phase from the other sites, and the algebra behind it."""

    mean: np.ndarray
    variance: np.ndarray
    precision: np.ndarray
    """Of the sites."""
    maker: np.ndarray
    residual: np.ndarray


def _cavities(segments: Segments, parameters: np.ndarray, sites: PseudoMeasurements) -> _Cavities:
    levels, nominal = parameters[:-1], 2 * segments.power / parameters[-1]
    precision = sites.scaled_precision / parameters[-1]
    maker = _residual_maker(segments.prior, levels, precision)
    # A sample at odds with the track has a negative precision, which may leave its run improper.
    improper = (_cavity_variance(maker, precision) <= 0).any(axis=1) & (precision < 0).any(axis=1)
    if improper.any():
        precision[improper] = np.maximum(precision, LEAST_PRECISION * nominal)[improper]
        maker[improper] = _residual_maker(segments.prior, levels, precision[improper])
    residual = np.vecdot(maker, sites.phase[:, None])
    mean = sites.phase - residual / np.einsum("bii->bi", maker)
    variance = np.maximum(_cavity_variance(maker, precision), 1e-9 / nominal)
    return _Cavities(mean, variance, precision, maker, residual)


def _next_sites(
    segments: Segments,
    sites: PseudoMeasurements,
    cavities: _Cavities,
    moments: Moments,
    noise_variance: float,
    damping: float,
) -> PseudoMeasurements:
    mean, variance, precision = cavities[:3]
    nominal = 2 * segments.power / noise_variance
    # Negative precisions are limited: none under a wide belief, and few in a run.
    matched = 1 / moments.variance - 1 / variance
    matched = np.maximum(matched, np.minimum(1 / _WIDEST_FOR_NEGATIVE - 1 / variance, 0.1 * nominal))
    negative_share = np.sum(np.maximum(-matched, 0) * variance, axis=1, keepdims=True)
    matched = np.where(matched < 0, matched / np.maximum(negative_share / _MOST_NEGATIVE, 1), matched)
    old_gradient = precision * (sites.phase - mean)
    matched_gradient = moments.shift * (matched + 1 / variance)

    # All sites move at once, so a run takes a shorter step if together they would overshoot.
    change = (matched_gradient - old_gradient) / precision
    overshoot = np.abs(change - np.vecdot(cavities.maker, change[:, None])) / np.sqrt(variance)
    share = damping / np.maximum(overshoot.max(axis=1, keepdims=True), 1)
    damped = precision + share * (matched - precision)
    gradient = old_gradient + share * (matched_gradient - old_gradient)
    damped = np.where(np.abs(damped) < _SMALLEST_SITE * nominal, _SMALLEST_SITE * nominal, damped)
    return PseudoMeasurements(mean + gradient / damped, damped * noise_variance)


def likelihood_slope(
    segments: Segments, parameters: np.ndarray, sites: PseudoMeasurements, damping: float
) -> Slope:
    """One pass, which moves the sites by the share `damping` of the way to their matched values."""
    noise_variance = parameters[-1]
    mean, variance, precision, maker, residual = cavities = _cavities(segments, parameters, sites)
    beliefs = Beliefs(segments.received * np.exp(-1j * mean), segments.symbols, variance)
    moments = _moments(segments, beliefs, noise_variance)
    noise_scores = (moments.noise_power / noise_variance - 1) / noise_variance
    of_terms = _term_scores(segments.prior, maker, precision, residual)
    scores = np.column_stack([of_terms, noise_scores.sum(axis=1)])

    sampled = _SAMPLED_SYMBOLS // len(segments.offsets)  # the information is costly, and varies little by run
    information = _information(segments.prior, maker[:sampled], precision[:sampled])
    information *= max(len(maker) / sampled, 1)
    # Half of the noise is radial, where the oscillator adds nothing. That alone tells it from K0.
    information[-1, -1] += precision.size / 2
    units = np.array([1, 1, 1, 1 / noise_variance])
    information *= np.outer(units, units)
    if segments.points is not None:
        # An uncertain symbol hides some of its noise.
        kept = np.ones(len(parameters))
        kept[-1] = np.sqrt(min(np.sum(noise_scores**2) / information[-1, -1], 1))
        information *= np.outer(kept, kept)
    following = _next_sites(segments, sites, cavities, moments, noise_variance, damping)
    return Slope(scores, information, np.median(variance, axis=1), moments.error.sum(), following)


def _normalised(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The information with a unit diagonal, made definite, and the scale that was taken out."""
    scale = np.sqrt(np.abs(np.diag(information)))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return (vectors * np.maximum(np.abs(values), RIDGE)) @ vectors.T, scale


def inverse(information: np.ndarray) -> np.ndarray:
    unit, scale = _normalised(information)
    return np.linalg.inv(unit) / np.outer(scale, scale)


def scoring_step(
    values: np.ndarray, score: np.ndarray, information: np.ndarray, least_last: float = 0
) -> np.ndarray:
    """The peak of the quadratic model. A value that matters falls by steps, so that the sites keep up."""
    unit, scale = _normalised(information)
    lowest = np.where(values * scale > 1, values / 8, 0)
    lowest[-1] = least_last or lowest[-1]
    root = np.linalg.cholesky(unit)
    target = np.linalg.solve(root, score / scale) + root.T @ ((values - lowest) * scale)
    return lowest + nnls(root.T, target)[0] / scale


def fit_wander(tracks: np.ndarray) -> tuple[float, float]:
    """K2 and K3 of long rows of phase seen through white noise. A term that they do not show is zero."""
    white, scales = np.var(np.diff(tracks)) / 2 + 1e-20, []
    # Runs of single phases show the quick wander, and runs of their means the slow.
    for width in (1, 16)[: 1 + (tracks.shape[1] > LONGEST_RUN)]:
        size = min(tracks.shape[1] // width, LONGEST_RUN)
        whole_runs = tracks[:, : tracks.shape[1] // (size * width) * size * width]
        runs = whole_runs.reshape(-1, size, width).mean(axis=2)
        structures = structure_functions(width * size, PowerLaw().cutoff, width)
        prior = RunPrior.of(width * np.arange(size), structures, 2)
        scales.append((prior, np.full((1, size), 1e3 * width / white), runs - runs[:, :1]))
    levels, fitted = white * np.array([1, 1e-3, 1e-5]), [0, 1, 2]
    for _ in range(_MOST_STEPS):
        score, information = np.zeros(len(fitted)), np.zeros((len(fitted), len(fitted)))
        for prior, precision, runs in scales:
            maker = _residual_maker(prior, levels, precision)
            score += _term_scores(prior, maker, precision, runs @ maker[0].T).sum(axis=0)[fitted]
            information += len(runs) * _information(prior, maker, precision)[np.ix_(fitted, fitted)]
        step = scoring_step(levels[fitted], score, information) - levels[fitted]
        levels[fitted] += step
        if step @ information @ step < _SETTLED_NATS:
            in_errors = (levels[fitted] / np.sqrt(np.diag(inverse(information))))[1:]
            if np.all(in_errors > RESOLVED_IN_ERRORS):
                break
            levels[fitted.pop(1 + in_errors.argmin())] = 0
    return float(levels[1]), float(levels[2])
