"""The soft detector: symbol posteriors, decisions and LLRs. LLR = log P(bit 0) / P(bit 1)."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from pnjax.device.forms import fused_scan, unfused
from pnjax.estimators.contract import Fit
from pnjax.inference import mixture
from pnjax.inference.evidence import Observations, PointScores, Tempered
from pnjax.inference.mixture import Samples, SoftSymbols, log_likelihood, point_parts
from pnjax.model.constellations import AnyConstellation, SquareQAM
from pnjax.numerics.arrays import Parts, Track, differentiated_as
from pnjax.receiver import near_points, square_qam
from pnjax.receiver.llrs import bit_llrs, log_sum

# Fewer points are as quickly visited all.
_FEWEST_FOR_NEAR_POINTS = 64


class Decisions(NamedTuple):
    labels: Int[Array, "K blocks"]
    llrs: list[Float[Array, "K blocks"]]
    """One array for each bit, the most significant first."""


def samples_after(fit: Fit, rx: Observations) -> Samples:
    if isinstance(fit.belief, PointScores):
        # Under infinite noise the samples add nothing to the scores, which already hold all that they say.
        scores = fit.belief.scores if rx.log_prior is None else fit.belief.scores + rx.log_prior
        certain = jnp.full_like(rx.noise_variance, jnp.inf)
        return Samples.of(rx.received, fit.phase, certain, None, scores)
    if fit.belief is None:
        return Samples.of(rx.received, fit.phase, rx.noise_variance, None, rx.log_prior)
    (phase, concentration), noise, temperature = fit.belief[:2], rx.noise_variance, None
    if isinstance(fit.belief, Tempered):
        temperature = fit.belief.temperature
        noise, concentration = unfused((noise * temperature, concentration / temperature))
    samples = Samples.of(rx.received, phase, noise, concentration, rx.log_prior)
    return samples._replace(temperature=temperature)


def _axes_separate(samples: Samples) -> bool:
    return samples.concentration is None and samples.log_prior is None


def _offsets(point: Parts, samples: Samples) -> tuple[Array, ...]:
    """Moments about the sample, which keep their digits at high SNR."""
    real, imag = point[0] - samples.real, point[1] - samples.imag
    return real, imag, real**2 + imag**2


def _by_axis(function: Any, qam: SquareQAM, samples: Samples, priors: Sequence[Track]) -> tuple[Any, Any]:
    half, noise = len(priors) // 2, samples.noise_variance
    real = function(qam, samples.real, noise, priors[:half])
    return real, function(qam, samples.imag, noise, priors[half:])


def soft_symbols(
    constellation: AnyConstellation, samples: Samples, priors: Sequence[Track] = ()
) -> SoftSymbols:
    """The mean and variance of each symbol's posterior. For `priors`, see `decide`."""
    if isinstance(constellation, SquareQAM) and _axes_separate(samples):
        real, imag = _by_axis(square_qam.moments, constellation, samples, priors)
        return SoftSymbols((real[0], imag[0]), real[1] + imag[1])
    assert not priors
    across, up, square = mixture.posterior_means(_offsets, constellation, samples)
    return SoftSymbols((samples.real + across, samples.imag + up), jnp.maximum(square - across**2 - up**2, 0))


def _decide_any(constellation: AnyConstellation, samples: Samples) -> Decisions:
    """Lays the labels out as a grid, high bits by low bits. Its two marginals hold every LLR."""
    bits, zeros = constellation.bits_per_symbol, jnp.zeros_like(samples.real)
    rows, columns = 2 ** (bits // 2), 2 ** (bits - bits // 2)

    def as_grid(values: Array, filler: float) -> Array:
        padding = [(0, rows * columns - len(values)), (0, 0), (0, 0)]
        return jnp.pad(values, padding, constant_values=filler).reshape(rows, columns, *values.shape[1:])

    points = tuple(as_grid(part[:, None, None], 0) for part in point_parts(constellation, zeros.dtype))
    uniform = jnp.zeros((constellation.size, 1, 1), zeros.dtype)
    log_prior = as_grid(uniform if samples.log_prior is None else samples.log_prior, mixture.IMPOSSIBLE)

    @jax.checkpoint
    def add_row(so_far: tuple[Array, ...], now: tuple[Any, ...]) -> tuple[tuple[Array, ...], Track]:
        (best, label, column_tops, column_sums), (first_label, row_points, row_prior) = so_far, now
        scores = unfused(log_likelihood(row_points, samples) + row_prior)
        plain = lax.stop_gradient(scores)
        top = unfused(functools.reduce(jnp.maximum, plain))
        for column in range(columns):
            label = jnp.where((top > best) & (plain[column] == top), first_label + column, label)
        ratio, leads = jnp.exp(-jnp.abs(plain - column_tops)), plain > column_tops
        new = jnp.where(leads, 1, ratio) * (1 + (scores - plain))
        column_sums = jnp.where(leads, ratio, 1) * column_sums + new
        return (jnp.maximum(best, top), label, jnp.maximum(plain, column_tops), column_sums), log_sum(scores)

    by_column = jnp.zeros((columns, *zeros.shape), zeros.dtype)
    start = zeros + mixture.IMPOSSIBLE, zeros.astype(jnp.int32), by_column + mixture.IMPOSSIBLE, by_column
    first_labels = columns * jnp.arange(rows, dtype=jnp.int32)
    (_, labels, tops, sums), by_row = fused_scan(add_row, start, (first_labels, points, log_prior))
    return Decisions(labels, bit_llrs(list(by_row)) + bit_llrs(list(unfused(tops + jnp.log(sums)))))


def decide(constellation: AnyConstellation, samples: Samples, priors: Sequence[Track] = ()) -> Decisions:
    """The most probable point, and the a-posteriori LLR of each of its bits.

    The LLRs are exact, but for the large ones of `near_points`, which float64 does without.
    Square QAM under a known phase may have `priors`, an LLR for each bit. They enter the LLRs alone.
    """
    if isinstance(constellation, SquareQAM) and _axes_separate(samples):
        real, imag = _by_axis(square_qam.decide, constellation, samples, priors)
        return Decisions(real[0] * constellation.side + imag[0], real[1] + imag[1])
    assert not priors
    is_dense = constellation.size >= _FEWEST_FOR_NEAR_POINTS and samples.real.dtype == jnp.float32
    if is_dense and isinstance(constellation, SquareQAM) and samples.log_prior is None:
        exact = functools.partial(_decide_any, constellation)
        return differentiated_as(exact, lambda x: Decisions(*near_points.decide(constellation, x)), samples)
    return _decide_any(constellation, samples)
