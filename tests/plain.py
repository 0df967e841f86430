"""Plain float64 NumPy versions of the equations, one block at a time, and what the engine's tests share."""

from types import SimpleNamespace

import jax
import numpy as np
from scipy.linalg import toeplitz
from scipy.special import i0e, logsumexp, ndtr

import pnjax
from pnjax.experiments.registry import experiment_for
from pnjax.experiments.runner import Simulator

FLICKER = pnjax.Flicker(variance=1e-3, cutoff=1e-6)


def paper_link(oscillator=FLICKER, order=16, length=101, spacing=20):
    return pnjax.Link(oscillator, pnjax.qam(order), pnjax.uniform_pilots(length, spacing))


def draw(link, snr_db, count, seed=0):
    return jax.tree.map(np.asarray, pnjax.transmit(jax.random.key(seed), link, snr_db, count))


def observed(blocks, dtype=None):
    """The arguments of `receive`, in another precision if asked."""
    received = blocks.received if dtype is None else blocks.received.astype(dtype)
    return received, blocks.pilots, blocks.noise_variance


def counts(link, estimator, snr_db, blocks, rounds=3, **options):
    """Each of a sweep's counts, with an entry for each block."""
    simulator = Simulator(experiment_for(link, estimator, rounds=rounds, **options))
    return SimpleNamespace(**simulator.counts(0, snr_db, range(blocks)))


def mean_and_error(values):
    values = np.asarray(values, float)
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def wrap(phase):
    return np.angle(np.exp(1j * np.asarray(phase, float)))


def rms(phase):
    return np.sqrt(np.mean(wrap(phase) ** 2))


def prior_precision(oscillator, length):
    differences = np.diff(np.eye(length), axis=0)
    return differences.T @ np.linalg.solve(toeplitz(oscillator.acf(length - 1)), differences)


def bound(oscillator, weights):
    return np.diag(np.linalg.inv(prior_precision(oscillator, len(weights)) + np.diag(weights)))


def log_posterior(precision, phasors, phase):
    return np.sum((phasors * np.exp(-1j * phase)).real) - phase @ precision @ phase / 2


def newton(precision, phasors, phase):
    """Plain Newton steps from a start near the peak. `phasors` are 2·y·conj(ŝ)/σ²."""
    for _ in range(12):
        left = phasors * np.exp(-1j * phase)
        phase = phase + np.linalg.solve(precision + np.diag(left.real), left.imag - precision @ phase)
    return phase


def log_posteriors(points, sample, noise_variance, phase, concentration=None, prior=None):
    """Of the points, for one sample whose phase is known, or von Mises about `phase`."""
    rotated = sample * np.exp(-1j * phase)
    if concentration is None:
        scores = -(np.abs(rotated - points) ** 2) / noise_variance
    else:
        strength = np.abs(concentration + 2 * rotated * points.conj() / noise_variance)
        scores = np.log(i0e(strength)) + strength - np.abs(points) ** 2 / noise_variance
    scores = scores if prior is None else scores + np.log(prior)
    return scores - logsumexp(scores)


def llrs(bits, scores):
    return np.array([logsumexp(scores[bit == 0]) - logsumexp(scores[bit == 1]) for bit in bits.T])


def genie_phase(precision, phasors, weights, phase):
    """Each position's phase as all the other known symbols have it."""
    covariance = np.linalg.inv(precision + np.diag(weights))
    for _ in range(3):
        pull = (phasors * np.exp(-1j * phase)).imag
        phase = phase + covariance @ (pull - precision @ phase)
    variance = np.diag(covariance)
    return phase - variance / (1 - weights * variance) * (phasors * np.exp(-1j * phase)).imag


def qam_ser(constellation, noise_variance, phase_errors):
    """The mean SER of slicing square QAM that is turned by each of these errors."""
    grid = np.linspace(0, np.abs(phase_errors).max(), 400)
    rotated = constellation.points * np.exp(1j * grid[:, None])
    deviation, half, right = np.sqrt(noise_variance / 2), constellation.spacing / 2, 1
    for sent, seen in ((constellation.points.real, rotated.real), (constellation.points.imag, rotated.imag)):
        low = np.where(sent > sent.min() + half, sent - half, -np.inf)
        high = np.where(sent < sent.max() - half, sent + half, np.inf)
        right = right * (ndtr((high - seen) / deviation) - ndtr((low - seen) / deviation))
    return np.interp(np.abs(phase_errors), grid, 1 - right.mean(axis=1)).mean()
