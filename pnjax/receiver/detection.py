"""The soft detector: symbol posteriors, decisions and LLRs. LLR = log P(bit 0) / P(bit 1)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from pnjax.estimators.contract import Fit, Frame, Parts, Track
from pnjax.estimators.mixture import Samples, in_chunks, log_posteriors, normalised, point_columns
from pnjax.model.constellations import AnyConstellation, SquareQAM, label_bits
from pnjax.model.trig import derotate
from pnjax.receiver import square_qam


class SoftSymbols(NamedTuple):
    mean: Parts
    variance: Track


class Decisions(NamedTuple):
    labels: Int[Array, "K blocks"]
    llrs: list[Float[Array, "K blocks"]]
    """One array for each bit, the most significant first."""


def samples_after(fit: Fit, frame: Frame) -> Samples:
    phase, concentration = fit.belief or (fit.phase, None)
    return Samples(*derotate(*frame.received, phase), frame.noise_variance, concentration, frame.log_prior)


def _axes_separate(samples: Samples) -> bool:
    return samples.concentration is None and samples.log_prior is None


def symbol_moments(points: Parts, probabilities: Array) -> SoftSymbols:
    real, imag = (jnp.sum(probabilities * part, axis=0) for part in points)
    distances = (points[0] - real) ** 2 + (points[1] - imag) ** 2
    return SoftSymbols((real, imag), jnp.sum(probabilities * distances, axis=0))


def soft_symbols(constellation: AnyConstellation, samples: Samples) -> SoftSymbols:
    """The mean and variance of each symbol's posterior."""
    if isinstance(constellation, SquareQAM) and _axes_separate(samples):
        real, imag = (square_qam.moments(constellation, axis, samples.noise_variance) for axis in samples[:2])
        return SoftSymbols((real[0], imag[0]), real[1] + imag[1])
    points = point_columns(constellation, samples.real.dtype)

    def moments(chunk: Samples) -> SoftSymbols:
        return symbol_moments(points, normalised(log_posteriors(points, chunk)))

    return in_chunks(moments, samples, constellation.size)


def _log_sum(scores: Array) -> Array:
    top = lax.stop_gradient(scores.max(axis=0))
    return top + jnp.log(jnp.exp(scores - top).sum(axis=0))


def decide(constellation: AnyConstellation, samples: Samples) -> Decisions:
    """The most probable point, and the exact a-posteriori LLR of each of its bits."""
    if isinstance(constellation, SquareQAM) and _axes_separate(samples):
        real, imag = (square_qam.decide(constellation, axis, samples.noise_variance) for axis in samples[:2])
        return Decisions(real[0] * constellation.side + imag[0], real[1] + imag[1])
    points = point_columns(constellation, samples.real.dtype)
    members = [[np.flatnonzero(bit == value) for value in (0, 1)] for bit in label_bits(constellation.size).T]

    def decisions(chunk: Samples) -> Decisions:
        scores = log_posteriors(points, chunk)
        llrs = [_log_sum(scores[zeros]) - _log_sum(scores[ones]) for zeros, ones in members]
        return Decisions(jnp.argmax(scores, axis=0).astype(jnp.int32), llrs)

    return in_chunks(decisions, samples, constellation.size)
