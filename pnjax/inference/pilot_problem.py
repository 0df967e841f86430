"""A first round reduced to the pilots. Between them the optimum is the prior's interpolation."""

import jax.numpy as jnp
import numpy as np

from pnjax.inference.evidence import Evidence
from pnjax.inference.solvers import shared
from pnjax.inference.starts import LONGEST_PERIODOGRAM, Periodogram, sequential_angles, unaliased
from pnjax.numerics.arrays import Track, Values, detached, matmul, model_matmul, namespace
from pnjax.numerics.node import Node

_MOST_ENTRIES = 2**23


def is_small(pilot_mask: np.ndarray) -> bool:
    """Whether dense matrices over these pilots are cheap."""
    count = pilot_mask.sum()
    return bool(1 < count <= shared.MAX_LENGTH and count * len(pilot_mask) <= _MOST_ENTRIES)


class PilotProblem(Node):
    solver: shared.Shared
    gap_covariance: Values
    interpolation: Values
    """From the phase differences between pilots to each position's phase, less the first pilot's."""
    periodogram: Periodogram | None
    positions: Values
    lattice: Values
    """The pilots' distances from the first, in units of their greatest common divisor."""

    @classmethod
    def of(cls, acf: Values, positions: np.ndarray) -> "PilotProblem":
        xp, count = namespace(acf), len(acf)
        # Entry count - p + k is the covariance of increment k with the phase at p, less a term in k alone.
        sums = -xp.pad(xp.cumsum(xp.concatenate([acf[:0:-1], acf])), (1, 0))
        with_pilots = sums[(count - positions)[:, None] + np.arange(count, dtype=np.int32)]
        crossed = xp.pad(xp.cumsum(xp.diff(with_pilots, axis=0), axis=1), ((0, 0), (1, 0)))
        gap_covariance = xp.diff(crossed[:, positions], axis=1)
        gap_covariance = (gap_covariance + gap_covariance.T) / 2
        solver = shared.Shared.of(gap_covariance, 1.0)
        path = model_matmul((crossed - crossed[:, positions[:1]]).T, solver.precision.inverse)
        periodogram = Periodogram.of(detached(acf), positions) if count < 2 * LONGEST_PERIODOGRAM else None
        offsets = positions[:, None] - positions[0]
        return cls(solver, gap_covariance, path, periodogram, positions, offsets / np.gcd.reduce(offsets))

    def guesses(self, evidence: Evidence) -> list[Track]:
        """From the evidence at the pilots."""
        angles = sequential_angles(self.gap_covariance, evidence, self.solver.typical_weight(evidence))
        tracked = unaliased(angles, self.lattice)
        return [tracked, self.periodogram.line(evidence)] if self.periodogram else [tracked]

    def interpolated(self, at_pilots: Track) -> Track:
        return at_pilots[:1] + matmul(self.interpolation, jnp.diff(at_pilots, axis=0))
