"""The contract between the receiver and an estimator.

Inside the engine, arrays are real and of shape (K, blocks): time first, so that every operation
vectorises across the blocks. An estimator must treat each block (column) on its own.
"""

from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from pnjax.inference.evidence import Belief, Evidence, Frame, PointScores, Tempered
from pnjax.model.constellations import AnyConstellation
from pnjax.model.link import Link
from pnjax.model.oscillators import Oscillator, increment_acf
from pnjax.numerics.arrays import Track, Values
from pnjax.numerics.node import Node, static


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
    # The link's pilots, whatever else the first round sees. Of windows that differ, the sparsest's.
    link_pilots: np.ndarray | None = static(None)
    # Set when what is prepared will serve no later round.
    first_round_only: bool = static(False)

    @classmethod
    def of(cls, link: Link, platform: str, *, uniform_noise: bool) -> "Setting":
        mask = link.pilot_mask
        return cls(
            link.oscillator, link.block_length, platform, link.constellation, mask, uniform_noise, mask
        )

    def acf(self) -> Values:
        return increment_acf(self.oscillator, self.block_length)


class Fit(NamedTuple):
    """An estimator's answer. Only `phase` is required."""

    phase: Track
    iterations: Int[Array, " blocks"] | None = None
    converged: Bool[Array, " blocks"] | None = None
    belief: Belief | Tempered | PointScores | None = None
    """If given, the detector allows for this uncertainty instead of taking `phase` as exact."""
    carry: Any = None
    """Anything that the estimator wants back in the next round."""


Prepared = TypeVar("Prepared")


class Estimator(Node, Generic[Prepared]):
    """A soft-input phase estimator. Subclass it and write `estimate`; fields are its static options.

    The type parameter is what `prepare` returns. By default that is R(l), an array.
    """

    fields_are_static = True
    needs_pilots: ClassVar[bool] = True
    needs_truth: ClassVar[bool] = False
    revision: ClassVar[int] = 1
    """Raise it when the estimator's results change. A sweep never pools the counts of two revisions."""

    def prepare(self, setting: Setting) -> Prepared:
        """Arrays that depend on the model alone. Runs once, outside the compiled code where it can."""
        return setting.acf()

    def caveat(self, prepared: Prepared) -> str | None:
        """What a user must know before trusting the results, such as a prior that fits poorly."""
        return None

    def floats_per_symbol(self, prepared: Prepared) -> int:
        """The working memory that it needs beyond a receiver's usual, so that tiles are sized to fit."""
        return 0

    def fewest_blocks(self, prepared: Prepared) -> int:
        """How many blocks a CPU should take side by side, to pay for work that they share."""
        return 1

    def acf_for_windows(self, setting: Setting) -> np.ndarray | None:
        """Define it to let long blocks be cut into windows, each of which is then run as a short block.

        It returns the R(l) that the estimator assumes over the whole block, which sets the windows'
        margins, or None to keep blocks whole. A later round gets the previous `phase` alone, without
        `carry`. A subclass does not inherit the choice.
        """
        return None

    def is_dense(self, setting: Setting) -> bool:
        """Whether each block holds a K by K matrix, so that fewer are taken at a time."""
        return False

    def estimate(self, prepared: Prepared, evidence: Evidence, previous: Fit | None) -> Fit:
        """One estimation. `previous` is the last round's fit, or None in the first."""
        raise NotImplementedError(f"{type(self).__name__} must define estimate(prepared, evidence, previous)")


class JointEstimator(Estimator[Prepared]):
    """An estimator that weighs the symbols itself, and so replaces the estimate-detect loop."""

    def track(self, prepared: Prepared, frame: Frame) -> Fit:
        raise NotImplementedError
