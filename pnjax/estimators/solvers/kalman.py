"""The solver for any weights and any length, in O(K log K) time and O(K) memory.

Conjugate gradients multiply by the exact prior. A Kalman smoother under the fitted state-space prior,
with each block's own weights, preconditions them; its fit sets the speed, not the answer.
"""

import jax.numpy as jnp
from jax import Array

from pnjax.estimators.contract import Evidence, Track
from pnjax.estimators.kalman import Modal, filter_gains, smooth_linear
from pnjax.estimators.solvers.base import Accuracy, Point, Solver, conjugate_gradients


class Kalman(Solver):
    model: Modal

    def solve(self, evidence: Evidence, gradient: Track, accuracy: Accuracy) -> tuple[Point, Array]:
        gains = filter_gains(self.model, evidence.weight)

        def precondition(residual: Track) -> Point:
            step, _ = smooth_linear(self.model, gains, residual, jnp.zeros_like(residual))
            return Point(step, self.precision.force(step))

        # A tenth of the usual error leaves room for a prior that the state-space model fits loosely.
        accuracy = Accuracy(accuracy.absolute / 10, accuracy.relative)
        return conjugate_gradients(precondition, evidence.real, gradient, accuracy)
