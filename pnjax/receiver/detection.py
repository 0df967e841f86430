"""The soft detector: symbol posteriors, decisions and LLRs. LLR = log P(bit 0) / P(bit 1)."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from pnjax.device.forms import fused_scan, unfused
from pnjax.estimators.contract import Fit
from pnjax.inference import mixture
from pnjax.inference.evidence import Observations, PointScores, Tempered
from pnjax.inference.mixture import SoftSymbols, log_likelihood, point_parts
from pnjax.inference.near import Near, Ranks, Samples, near_of
from pnjax.inference.symbol_priors import FEWEST_FOR_NEAR_POINTS, BitPriors, as_table
from pnjax.model.constellations import AnyConstellation, SquareQAM
from pnjax.model.searchable import Relabelled
from pnjax.numerics.arrays import Parts, Track, differentiated_as, total
from pnjax.receiver import near_points, square_qam
from pnjax.receiver.llrs import bit_llrs, log_sum


class Decisions(NamedTuple):
    labels: Int[Array, "K blocks"]
    llrs: list[Float[Array, "K blocks"]]
    """One array for each bit, the most significant first."""


def samples_after(fit: Fit, rx: Observations) -> Samples:
    if isinstance(fit.belief, PointScores):
        # Under infinite noise the samples add nothing to the scores, which already hold all that they say.
        prior = as_table(rx.link.constellation, rx.log_prior)
        scores = fit.belief.scores if prior is None else fit.belief.scores + prior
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
    return samples.concentration is None and isinstance(samples.log_prior, BitPriors | None)


def _offsets(point: Parts, samples: Samples) -> tuple[Array, ...]:
    """Moments about the sample, which keep their digits at high SNR."""
    real, imag = point[0] - samples.real, point[1] - samples.imag
    return real, imag, real**2 + imag**2


def _by_axis(function: Any, qam: SquareQAM, samples: Samples) -> list[Any]:
    priors = samples.log_prior.by_axis if isinstance(samples.log_prior, BitPriors) else ((), ())
    return [
        function(qam, axis, samples.noise_variance, own)
        for axis, own in zip(samples[:2], priors, strict=True)
    ]


def soft_symbols(constellation: AnyConstellation, samples: Samples) -> SoftSymbols:
    """The mean and variance of each symbol's posterior."""
    if isinstance(constellation, SquareQAM) and _axes_separate(samples):
        real, imag = _by_axis(square_qam.moments, constellation, samples)
        return SoftSymbols((real[0], imag[0]), real[1] + imag[1])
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
    table = as_table(constellation, samples.log_prior)
    log_prior = as_grid(uniform if table is None else table, mixture.IMPOSSIBLE)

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


def _as_given(constellation: AnyConstellation, labels: Array, llrs: list[Track]) -> Decisions:
    """From the labels and LLRs of plain square QAM, where that stands for the constellation."""
    if not isinstance(constellation, Relabelled):
        return Decisions(labels, llrs)
    last, moves = (
        len(llrs) - 1,
        list(enumerate(zip(constellation.sources, constellation.inverted, strict=True))),
    )
    labels = total(
        [((labels >> last - own) & 1 ^ inverted) << last - given for own, (given, inverted) in moves]
    )
    by_bit = {given: -llrs[own] if inverted else llrs[own] for own, (given, inverted) in moves}
    return Decisions(labels, [by_bit[bit] for bit in range(len(llrs))])


def decide(constellation: AnyConstellation, samples: Samples) -> Decisions:
    """The most probable point, and the a-posteriori LLR of each of its bits.

    The LLRs are exact, but for the large ones of `near_points`, which float64 does without.
    On square QAM under a known phase, `BitPriors` enter the LLRs alone.
    """
    if isinstance(constellation, SquareQAM) and _axes_separate(samples):
        real, imag = _by_axis(square_qam.decide, constellation, samples)
        return _as_given(constellation, real[0] * constellation.side + imag[0], real[1] + imag[1])
    near = near_of(constellation, samples.log_prior)
    is_dense = isinstance(near, Ranks) or constellation.size >= FEWEST_FOR_NEAR_POINTS
    if not (near and is_dense and samples.real.dtype == jnp.float32):
        return _decide_any(constellation, samples)

    def from_near(near: Near, samples: Samples) -> Decisions:
        return _as_given(near[0], *near_points.decide(near, samples))

    return differentiated_as(lambda near, samples: _decide_any(near[0], samples), from_near, near, samples)
