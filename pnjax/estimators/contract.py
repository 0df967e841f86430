"""The contract between the receiver and an estimator.

Inside the engine, arrays are real and of shape (K, blocks): time first, so that every operation
vectorises across the blocks. An estimator must treat each block (column) on its own.
"""

from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from pnjax.device.target import target
from pnjax.inference.evidence import Belief, Evidence, Observations, PointScores, Tempered
from pnjax.model.constellations import AnyConstellation
from pnjax.model.link import Link
from pnjax.model.oscillators import Oscillator, increment_acf
from pnjax.numerics.arrays import Track, Values
from pnjax.numerics.node import Node, static


class Setting(Node):
    """What `Estimator.prepare` is given: all that is known before any sample arrives.

    Attributes:
        oscillator: the one that the receiver assumes.
        block_length: K.
        platform: "cpu" or "gpu".
        constellation: of the data. It is None in `estimate`.
        pilot_mask: of shape (K,). It is set when the first round sees these pilots and nothing else.
        uniform_noise: whether one noise variance holds for every symbol and block.
        link_pilots: the link's mask, whatever else the first round sees. Of windows that differ, the
            sparsest's.
        first_round_only: whether what is prepared will serve no later round.
    """

    oscillator: Oscillator
    block_length: int = static()
    platform: str = static("cpu")
    constellation: AnyConstellation | None = None
    pilot_mask: np.ndarray | None = static(None)
    uniform_noise: bool = static(False)
    link_pilots: np.ndarray | None = static(None)
    first_round_only: bool = static(False)

    @classmethod
    def of(cls, link: Link, platform: str | None = None, *, uniform_noise: bool) -> "Setting":
        mask, platform = link.pilot_mask, platform or target().platform
        return cls(link.oscillator, len(mask), platform, link.constellation, mask, uniform_noise, mask)

    def acf(self) -> Values:
        """R(0) ... R(K - 2) in rad², checked and made strictly definite."""
        return increment_acf(self.oscillator, self.block_length)


class Fit(NamedTuple):
    """What `Estimator.estimate` returns. Only `phase` is required.

    Attributes:
        phase: in radians, of shape (K, blocks).
        iterations: the steps taken, of shape (blocks,).
        converged: of shape (blocks,). A sweep flags each block that has not.
        belief: the built-in estimators' cavities. With them the detector does not take `phase` as exact.
        carry: any pytree that the estimator wants back in the next round.
    """

    phase: Track
    iterations: Int[Array, " blocks"] | None = None
    converged: Bool[Array, " blocks"] | None = None
    belief: Belief | Tempered | PointScores | None = None
    carry: Any = None


Prepared = TypeVar("Prepared")


class Estimator(Node, Generic[Prepared]):
    """The base of soft-input phase estimators. Subclass it and write `estimate`. Fields are its options.

    Arrays here are of shape (K, blocks), and each block must be treated on its own. The type parameter is
    what `prepare` returns. By default that is R(l), an array.

    Example:
        >>> class MeanPhase(pnjax.Estimator):
        ...     def estimate(self, prepared, evidence, previous):
        ...         return pnjax.Fit(jax.numpy.angle(evidence.phasor.sum(axis=0)) + 0 * evidence.real)
        >>> fit = pnjax.estimate(MeanPhase(), pnjax.Wiener(), np.full(4, 1j), np.ones(4), 0.1)
        >>> print(f"{fit.phase[0]:.3f}")
        1.571
    """

    fields_are_static = True
    needs_pilots: ClassVar[bool] = True
    needs_truth: ClassVar[bool] = False
    doubts_decisions: ClassVar[bool] = False
    """Whether soft symbols that fit worse than noise explains are given less weight in the next round."""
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
        """One estimation, in pure JAX.

        Args:
            prepared: what `prepare` returned.
            evidence: an `Evidence`.
            previous: the last round's `Fit`, or None in the first.

        Returns:
            A `Fit`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define estimate(prepared, evidence, previous)")


class JointEstimator(Estimator[Prepared]):
    """An estimator that weighs the symbols itself, and so replaces the estimate-detect loop."""

    def track(self, prepared: Prepared, frame: Observations) -> Fit:
        """The phase of a tile of blocks, coded or not."""
        raise NotImplementedError
