"""What inference works on: a batch of received blocks, what it says of the phase, and a belief in that."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from pnjax.inference.symbol_priors import SymbolPrior
from pnjax.model.link import Link
from pnjax.model.transmit import Draw
from pnjax.numerics.arrays import Parts, Track
from pnjax.numerics.trig import derotate


class Evidence(NamedTuple):
    r"""What `Estimator.estimate` is given: all that the samples say of the phase.

    .. math::

        \log p(y_k \mid \theta_k) = \operatorname{Re}(z_k e^{-j \theta_k}) + \text{const},
        \qquad z_k = 2 y_k \hat s_k^* / \sigma_k^2

    Attributes:
        real: of z, of shape (K, blocks).
        imag: of z, of shape (K, blocks).
        weight: the Fisher information 2|ŝ|²/σ_k² in 1/rad², of that shape. It is zero where nothing is known.
        noise_variance: the channel's share of σ_k², without the symbol's. It broadcasts to (K, blocks).
    """

    real: Track
    imag: Track
    weight: Track
    noise_variance: Array

    @property
    def phasor(self) -> Array:
        """z, as a complex array."""
        return lax.complex(self.real, self.imag)

    def mapped(self, function: Callable[[Track], Track]) -> "Evidence":
        """With `function` applied to each of the three tracks."""
        return Evidence(function(self.real), function(self.imag), function(self.weight), self.noise_variance)

    def derotated(self, phase: Track) -> "Evidence":
        """The evidence on what is left once `phase` is taken away."""
        return Evidence(*derotate(self.real, self.imag, phase), self.weight, self.noise_variance)


def evidence_from(
    received: Parts, symbols: Parts, noise_variance: Array, symbol_variance: Track | float = 0
) -> Evidence:
    scale = 2 / (noise_variance + symbol_variance)
    (y_real, y_imag), (s_real, s_imag) = received, symbols
    return Evidence(
        scale * (y_real * s_real + y_imag * s_imag),
        scale * (y_imag * s_real - y_real * s_imag),
        scale * (s_real**2 + s_imag**2),
        noise_variance,
    )


class Belief(NamedTuple):
    """The cavity of each symbol's phase: a von Mises belief, formed without that symbol's own sample."""

    mean: Track
    concentration: Track


class Tempered(NamedTuple):
    """A belief in one peak, which has rivals."""

    mean: Track
    concentration: Track
    temperature: Track
    """1 or more. It divides the log-likelihoods, so LLRs shrink and decisions stay."""


class Peak(NamedTuple):
    """What a search finds of each phase's posterior."""

    phase: Track
    variance: Track
    """Of a Gaussian that is as high."""
    spread: Track
    """The mean square distance from the peak, rivals included."""


class PointScores(NamedTuple):
    """A belief of any shape, already summed out. The von Mises fields only describe its highest peak."""

    mean: Track
    concentration: Track
    scores: Float[Array, "points K blocks"]
    """Each point's log-likelihood, without that symbol's own prior."""


class Observations(NamedTuple):
    """A batch of blocks as a receiver gets them."""

    link: Link
    received: Parts
    pilots: Parts
    noise_variance: Array
    log_prior: SymbolPrior = None
    truth: Draw | None = None
    """What was sent. Only the reference curves may look."""
    lock: Array | None = None
    """In a sweep, the phase, frequency and delayed errors with which a running loop comes to the block."""

    @property
    def arrays(self) -> tuple[Parts, Parts, Array, SymbolPrior]:
        """What may differ from block to block."""
        return self.received, self.pilots, self.noise_variance, self.log_prior

    def pilot_evidence(self) -> Evidence:
        return evidence_from(self.received, self.pilots, self.noise_variance)

    def holds_pilot(self) -> Array:
        """Where `pilots` is not zero. Unlike the link's mask, this may differ from block to block."""
        return (self.pilots[0] != 0) | (self.pilots[1] != 0)

    def at_pilots(self, there: ArrayLike, elsewhere: ArrayLike) -> Array:
        """A link without a mask leaves the pilots' positions to the data, so layouts share a program."""
        is_pilot = self.link.pilot_mask[:, None] if self.link.has_pilots else self.holds_pilot()
        return jnp.where(is_pilot, there, elsewhere)
