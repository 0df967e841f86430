"""The contract between the receiver and an estimator.

Inside the engine, arrays are real and of shape (K, blocks): time first, so that every operation
vectorises across the blocks. An estimator must treat each block (column) on its own.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from pnjax.model.arrays import Tree, Values
from pnjax.model.constellations import AnyConstellation
from pnjax.model.link import Link
from pnjax.model.node import Node, static
from pnjax.model.oscillators import Oscillator, increment_acf
from pnjax.model.transmit import Draw
from pnjax.model.trig import derotate

Track = Float[Array, "K blocks"]
Parts = tuple[Track, Track]
Triple = tuple[Array, Array, Array]


def per_block(chosen: Array, new: Tree, old: Tree) -> Tree:
    """`new` for the blocks that are `chosen` and `old` for the rest, through a whole tree of arrays."""
    return jax.tree.map(lambda *pair: jnp.where(chosen, *pair), new, old)


class Setting(Node):
    """What is known before any sample arrives."""

    oscillator: Oscillator
    block_length: int = static()
    platform: str = static("cpu")
    constellation: AnyConstellation | None = None
    # Set when the first round sees these pilots and nothing else.
    pilot_mask: np.ndarray | None = static(None)
    # Whether one noise variance holds for every symbol and block.
    uniform_noise: bool = static(False)

    @classmethod
    def of(cls, link: Link, platform: str, *, uniform_noise: bool) -> "Setting":
        return cls(
            link.oscillator, link.block_length, platform, link.constellation, link.pilot_mask, uniform_noise
        )

    def acf(self) -> Values:
        return increment_acf(self.oscillator, self.block_length)


class Evidence(NamedTuple):
    """All that the samples say: the log-likelihood of θ_k is Re(z_k·exp(-jθ_k)), z = 2·y·conj(ŝ)/σ_k²."""

    real: Track
    imag: Track
    weight: Track
    """The Fisher information 2|ŝ|²/σ_k². It is zero where nothing is known."""
    noise_variance: Array
    """The channel's share of σ_k², without the symbol's uncertainty. It broadcasts to (K, blocks)."""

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
    received: Parts, symbols: Parts, noise_variance: Array, symbol_variance: Any = 0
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
    """A von Mises belief in each symbol's phase, formed without that symbol's own sample."""

    mean: Track
    concentration: Track


class Fit(NamedTuple):
    """An estimator's answer. Only `phase` is required."""

    phase: Track
    iterations: Any = None
    """An integer for each block."""
    converged: Any = None
    """A boolean for each block."""
    belief: Belief | None = None
    """If given, the detector allows for this uncertainty instead of taking `phase` as exact."""
    carry: Any = None
    """Anything that the estimator wants back in the next round."""


class Frame(NamedTuple):
    """A batch of blocks as a receiver gets them."""

    link: Link
    received: Parts
    pilots: Parts
    noise_variance: Array
    log_prior: Array | None = None
    """Of shape (points, 1, 1) or (points, K, blocks)."""
    truth: Draw | None = None
    """What was sent. Only the reference curves may look."""

    def pilot_evidence(self) -> Evidence:
        return evidence_from(self.received, self.pilots, self.noise_variance)

    def holds_pilot(self) -> Array:
        """Where `pilots` is not zero. Unlike the link's mask, this may differ from block to block."""
        return (self.pilots[0] != 0) | (self.pilots[1] != 0)

    def at_pilots(self, there: Any, elsewhere: Any) -> Array:
        return jnp.where(self.link.pilot_mask[:, None], there, elsewhere)


class Estimator(Node):
    """A soft-input phase estimator. Subclass it and write `estimate`; fields are its static options."""

    fields_are_static = True
    needs_pilots: ClassVar[bool] = True
    needs_truth: ClassVar[bool] = False

    def prepare(self, setting: Setting) -> Any:
        """Arrays that depend on the model alone. Runs once, outside the compiled code where it can."""
        return setting.acf()

    def is_dense(self, setting: Setting) -> bool:
        """Whether each block holds a K by K matrix, so that fewer are taken at a time."""
        return False

    def estimate(self, prepared: Any, evidence: Evidence, previous: Fit | None) -> Fit:
        """One estimation. `previous` is the last round's fit, or None in the first."""
        raise NotImplementedError(f"{type(self).__name__} must define estimate(prepared, evidence, previous)")


class JointEstimator(Estimator):
    """An estimator that weighs the symbols itself, and so replaces the estimate-detect loop."""

    def track(self, prepared: Any, frame: Frame) -> Fit:
        raise NotImplementedError
