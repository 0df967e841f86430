"""What is known of the symbols before their samples are seen, in forms that need no visit to every point."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from pnjax.device.forms import unfused
from pnjax.model.constellations import AnyConstellation, SquareQAM, label_bits
from pnjax.numerics.arrays import Parts, Track, Values, is_traced, total

# Outweighs any likelihood, yet keeps LLRs finite.
_LOG_OF_ZERO = -1e15
# Fewer points are as quickly visited all.
FEWEST_FOR_NEAR_POINTS = 64


class Narrowed(NamedTuple):
    """Maxwell-Boltzmann shaping, P(x) ∝ exp(-ν·|x|²).

    At any phase, that is no prior on a sample and a noise variance that are both scaled by `gain`.
    """

    narrowness: Values

    def gain(self, noise_variance: Array) -> Array:
        return 1 / (1 + self.narrowness * noise_variance)


class BitPriors(NamedTuple):
    """A decoder's LLRs on the bits of plain square QAM. The first half bear on the real axis alone."""

    llrs: Sequence[Track]

    @property
    def by_axis(self) -> tuple[Sequence[Track], Sequence[Track]]:
        return self.llrs[: len(self.llrs) // 2], self.llrs[len(self.llrs) // 2 :]


Table = Float[Array, "points K blocks"]
"""Each point's log-probability. For a whole link its shape is (points, 1, 1)."""
SymbolPrior = Table | Narrowed | BitPriors | None


def log_of(probabilities: Values) -> Array:
    return jnp.where(probabilities > 0, jnp.log(jnp.where(probabilities > 0, probabilities, 1)), _LOG_OF_ZERO)


def shaping_prior(constellation: AnyConstellation, shares: Values | None, dtype: DTypeLike) -> SymbolPrior:
    """From each point's probability."""
    if shares is not None and not is_traced(constellation, shares):
        energies, logs = np.abs(constellation.points) ** 2, np.log(np.maximum(shares, 1e-300))
        terms = shares[:, None] * np.stack([-energies, np.ones_like(energies)], axis=1)
        narrowness, offset = np.linalg.lstsq(terms, shares * logs, rcond=1e-9)[0]
        fitted = np.exp(np.minimum(offset - narrowness * energies, 0))
        if narrowness > 0 and np.allclose(shares, fitted, rtol=1e-4, atol=1e-10):
            return Narrowed(np.full((1, 1), narrowness, dtype))
    return None if shares is None else log_of(shares).astype(dtype)[:, None, None]


def as_table(constellation: AnyConstellation, prior: SymbolPrior) -> Table | None:
    if isinstance(prior, Narrowed):
        energies = (jnp.abs(constellation.points) ** 2).astype(prior.narrowness.dtype)
        return -prior.narrowness * energies[:, None, None]
    if not isinstance(prior, BitPriors):
        return prior
    common = unfused(total([jnp.logaddexp(llr / 2, -llr / 2) for llr in prior.llrs]))
    halves = (0.5 - constellation.bits.T[:, :, None, None]).astype(common.dtype)
    return unfused(total([half * llr[None] for half, llr in zip(halves, prior.llrs, strict=True)]) - common)


def _takes_bit_priors(constellation: AnyConstellation) -> bool:
    return type(constellation) is SquareQAM and constellation.size >= FEWEST_FOR_NEAR_POINTS


def prior_floats(constellation: AnyConstellation) -> int:
    """For each symbol of `decoder_prior`."""
    return constellation.bits_per_symbol if _takes_bit_priors(constellation) else constellation.size


def decoder_prior(constellation: AnyConstellation, llrs: Sequence[Track]) -> SymbolPrior:
    """From an LLR for each bit of a label."""
    prior = BitPriors(tuple(llrs))
    return prior if _takes_bit_priors(constellation) else as_table(constellation, prior)


def level_scores(qam: SquareQAM, axis: Array, noise_variance: Array, llrs: Sequence[Array]) -> list[Array]:
    """The log-posterior of each half label, up to a constant."""
    scale = 1 / noise_variance
    scores = [-scale * (axis - qam.level_at(index)) ** 2 for index in qam.indices.tolist()]
    for llr, bit in zip(llrs, label_bits(qam.side).T, strict=False):
        scores = [score - llr if is_one else score for score, is_one in zip(scores, bit, strict=True)]
    return scores


def level_prior(qam: SquareQAM, index: Array, llrs: Sequence[Array]) -> Array | float:
    """The log-probability of the level at `index`, less that of the level that `llrs` favour."""
    log_prior: Array | float = 0.0
    for place, llr in enumerate(llrs):
        cycles = index * (2**place / (2 * qam.side)) + 0.25
        log_prior += jnp.minimum(jnp.where(cycles - jnp.floor(cycles) < 0.5, llr, -llr), 0)
    return log_prior


def level_moments(qam: SquareQAM, llrs: Sequence[Track]) -> Parts:
    """The mean and variance of one axis. Each Gray bit mirrors all that the later ones add."""
    mean = variance = jnp.zeros_like(llrs[0])
    for power, llr in enumerate(reversed(llrs)):
        inner, sign = mean + 2**power * qam.spacing / 2, jnp.tanh(llr / 2)
        mean, variance = unfused((sign * inner, variance + inner**2 * (1 - sign**2)))
    return -mean, variance
