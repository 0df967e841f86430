"""The solver for any weights and any length, in O(K log K) time and O(K) memory.

Conjugate gradients multiply by the exact prior. A Kalman smoother under the fitted state-space prior,
with each block's own weights, preconditions them; its fit sets the speed, not the answer.

The exception is a prior so stiff that it would multiply the smoother's rounding into more than the step.
In float32 that takes increments with under a millionth of the noise's variance. The fitted prior then
stands in for the exact one, since its product with a smoothed track needs no differences.
"""

import jax.numpy as jnp
from jax import Array, lax

from pnjax.inference.evidence import Evidence
from pnjax.inference.kalman import Gains, Modal, filter_gains, smooth_linear
from pnjax.inference.solvers.base import Accuracy, Iterate, Solve, Solver, Step, conjugate_gradients
from pnjax.numerics.arrays import Track, per_block


class Kalman(Solver):
    model: Modal

    def _first_variance(self, weight: Track) -> Array:
        """A few times the first phase's posterior variance. A flat one would cost float32 its digits."""
        strongest = weight.max(axis=0)
        wait = jnp.argmax(weight >= strongest / 10, axis=0).astype(weight.dtype)
        increments = self.model.noise[0, 0] + jnp.trace(self.model.initial)
        return 3 * (1 / strongest + self.model.floor + increments * wait**2)

    def _is_stiff(self, first_variance: Array) -> Array:
        innovation = jnp.trace(self.model.noise) + self.model.floor
        return jnp.finfo(first_variance.dtype).eps * first_variance > 0.1 * innovation

    def _smoothed(self, gains: Gains, gradient: Track, linearised_at: Track) -> Iterate:
        """With the fitted prior's gradient, which is the likelihood's less the first phase's own term."""
        phase, slope = smooth_linear(self.model, gains, gradient, linearised_at, linearised_at[0])
        return Iterate(phase, slope.at[0].add(-slope.sum(axis=0)))

    def point_near(self, guess: Track, evidence: Evidence) -> Iterate:
        exact, first_variance = super().point_near(guess, evidence), self._first_variance(evidence.weight)
        is_stiff = self._is_stiff(first_variance)

        def with_stiff_blocks() -> Iterate:
            gains = filter_gains(self.model, evidence.weight, first_variance)
            return per_block(is_stiff, self._smoothed(gains, jnp.zeros_like(guess), guess), exact)

        return lax.cond(is_stiff.any(), with_stiff_blocks, lambda: exact)

    def for_weights(self, evidence: Evidence) -> Solve:
        first_variance = self._first_variance(evidence.weight)
        gains = filter_gains(self.model, evidence.weight, first_variance)
        is_stiff = self._is_stiff(first_variance)

        def precondition(own: tuple[Gains, Array], residual: Track) -> Iterate:
            gains, is_stiff = own
            step, fitted_gradient = self._smoothed(gains, residual, jnp.zeros_like(residual))
            return Iterate(step, jnp.where(is_stiff, fitted_gradient, self.precision.times(step)))

        def solve(curvature: Track, gradient: Track, accuracy: Accuracy) -> Step:
            # A tenth of the usual error leaves room for a prior that the state-space model fits loosely.
            tighter = Accuracy(accuracy.absolute / 10, accuracy.relative)
            return conjugate_gradients(precondition, (gains, is_stiff), curvature, gradient, tighter)

        return solve
