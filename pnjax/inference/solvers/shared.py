"""The solver for short blocks at one SNR: conjugate gradients, with one preconditioner for the batch.

The preconditioner M = (C⁻¹ + w·I)⁻¹ is exact for equal weights w. Since C⁻¹·M·r = r - w·M·r, a step costs
one matrix product, and C⁻¹, which may be 1e13 times the weights, is never applied.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from pnjax.device.forms import mirrored_product
from pnjax.inference.evidence import Evidence
from pnjax.inference.solvers.base import Accuracy, Iterate, Solve, Solver, Step, conjugate_gradients
from pnjax.inference.solvers.precision import DensePrecision
from pnjax.model.toeplitz import whitener
from pnjax.numerics.arrays import Track, Values, detached, matmul, namespace
from pnjax.numerics.node import static

MAX_LENGTH = 768


class Shared(Solver):
    precision: DensePrecision
    modes: Values
    """The eigenvectors of C⁻¹, as rows, less the constant one."""
    eigenvalues: Values
    pilot_share: Values
    is_mirrored: bool = static()
    """Whether the prior is the same with time reversed, as it is for a whole block."""

    @classmethod
    def of(cls, increment_covariance: Values, pilot_share: float, *, is_mirrored: bool = False) -> "Shared":
        xp = namespace(increment_covariance)
        _, singular, modes = xp.linalg.svd(whitener(detached(increment_covariance)), full_matrices=False)
        modes = modes - modes.mean(axis=1, keepdims=True)
        return cls(DensePrecision.of(increment_covariance), modes, singular**2, pilot_share, is_mirrored)

    def typical_weight(self, evidence: Evidence) -> Array:
        """From the SNR alone, not from the batch, so that no block affects another."""
        variance = evidence.noise_variance.reshape(())
        return 2 / variance * jnp.maximum(self.pilot_share, 1 / (1 + variance))

    def _inverse(self, weight: Array) -> tuple[Callable[[Track], Track], Array]:
        """The product with M, and M's largest entry."""
        size = self.modes.shape[1]
        rows = self.modes.T[: (size + 1) // 2] if self.is_mirrored else self.modes.T
        inverse = matmul(rows / (self.eigenvalues + weight), self.modes) + 1 / (size * weight)
        multiply = mirrored_product(inverse) if self.is_mirrored else functools.partial(matmul, inverse)
        return multiply, jnp.diag(inverse).max()

    def for_weights(self, evidence: Evidence) -> Solve:
        weight = self.typical_weight(evidence)
        multiply, largest = self._inverse(weight)
        # M understates the error where a block's weights are below the typical one.
        weakest = 1 - largest * (weight - evidence.weight.min(axis=0))
        trust = jnp.clip(jnp.minimum(weakest, evidence.weight.mean(axis=0) / weight), 1e-4, 1)

        def precondition(_: None, residual: Track) -> Iterate:
            step = multiply(residual)
            return Iterate(step, residual - weight * step)

        def solve(curvature: Track, gradient: Track, accuracy: Accuracy) -> Step:
            trusted = Accuracy(accuracy.absolute * trust, accuracy.relative)
            return conjugate_gradients(precondition, None, curvature, gradient, trusted)

        return solve

    def point_near(self, guess: Track, evidence: Evidence) -> Iterate:
        weight, centre = self.typical_weight(evidence), guess.mean(axis=0)
        smoothed = weight * self._inverse(weight)[0](guess - centre)
        return Iterate(centre + smoothed, weight * (guess - centre - smoothed))
