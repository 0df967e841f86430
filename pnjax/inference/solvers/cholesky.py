"""The reference solver: one dense Cholesky factorisation for each block and step."""

import functools

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from pnjax.device.forms import across_blocks
from pnjax.inference.evidence import Evidence
from pnjax.inference.solvers.base import Accuracy, Iterate, Solve, Solver, Step, dot
from pnjax.numerics.arrays import Track

MAX_LENGTH = 4096


def _solve_block(precision: Array, curvature: Array, gradient: Array) -> Array:
    """The step less its first entry, preceded by that entry; NaN if the matrix is not definite.

    The first phase is eliminated last, with a pivot written so that it does not cancel: C⁻¹ is blind to a
    common phase, and may outweigh the data by 1e13.
    """
    pinned = precision[1:, 1:]
    rounding = 2 * jnp.finfo(pinned.dtype).eps * jnp.diag(pinned)
    factor = jnp.linalg.cholesky(pinned + jnp.diag(curvature[1:] + rounding), symmetrize_input=False)
    sides = jnp.stack([gradient[1:], rounding - precision[1:, 0], curvature[1:]], axis=1)
    free, follows, resists = cho_solve((factor, True), sides).T
    follows = jnp.where(jnp.abs(resists) < 0.5, 1 - resists, follows)  # equal, but for their rounding
    pivot = curvature[0] + jnp.sum(curvature[1:] * follows)
    first = jnp.where(pivot > 0, (gradient[0] + jnp.sum(follows * gradient[1:])) / pivot, jnp.nan)
    return jnp.concatenate([first[None], free - first * resists])


class Cholesky(Solver):
    def for_weights(self, evidence: Evidence) -> Solve:
        return self._solve

    def _solve(self, signed: Track, gradient: Track, accuracy: Accuracy) -> Step:
        matrix = self.precision.times(jnp.eye(len(gradient), dtype=gradient.dtype))
        solve_blocks = across_blocks(functools.partial(_solve_block, matrix))

        def is_solved(steps: Track) -> Array:
            return jnp.isfinite(steps).all(axis=0)

        def attempt(state: tuple[Array, Track]) -> tuple[Array, Track]:
            # Where the Hessian is indefinite, the second attempt takes the curvature's magnitude.
            count, steps = state
            curvature = jnp.where(count == 0, signed, jnp.abs(signed))
            return count + 1, jnp.where(is_solved(steps), steps, solve_blocks(curvature, gradient))

        unsolved = jnp.int32(0), jnp.full_like(gradient, jnp.nan)
        _, steps = lax.while_loop(lambda now: (now[0] < 2) & ~is_solved(now[1]).all(), attempt, unsolved)
        solved = is_solved(steps)
        steps = jnp.where(solved, steps, 0)
        relative = steps.at[0].set(0)
        step = Iterate(steps[:1] + relative, self.precision.times(relative))
        quadratic = dot(step.phase, step.prior_gradient + signed * step.phase)
        return Step(step, dot(gradient, step.phase), quadratic, solved)
