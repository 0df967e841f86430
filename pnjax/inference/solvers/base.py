"""What Newton's method asks of a solver, and the conjugate gradients that two of the solvers share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from pnjax.device.forms import column_sums
from pnjax.device.loops import until_done
from pnjax.inference.evidence import Evidence
from pnjax.inference.solvers.precision import Precision
from pnjax.numerics.arrays import Track
from pnjax.numerics.node import Node

MAX_CG_STEPS = 150


class Iterate(NamedTuple):
    """A phase track, or a step, with its product by C⁻¹. Carrying both spares recomputing that product."""

    phase: Track
    prior_gradient: Track


class Accuracy(NamedTuple):
    """A solve may stop once rᵀH⁻¹r is under `absolute`, or under `relative` times where it began."""

    absolute: Array
    relative: float


class Step(NamedTuple):
    """An uphill step s, with gᵀs and sᵀHs for each block, and whether its solve finished."""

    point: Iterate
    slope: Array
    quadratic: Array
    solved: Array


Solve = Callable[[Track, Track, Accuracy], Step]
"""From a curvature and a gradient."""


class Solver(Node):
    precision: Precision

    def for_weights(self, evidence: Evidence) -> Solve:
        """Does what depends on the weights alone, once for all of Newton's steps."""
        raise NotImplementedError

    def point_near(self, guess: Track, evidence: Evidence) -> Iterate:
        return Iterate(guess, self.precision.times(guess))


def dot(left: Track, right: Track) -> Array:
    return column_sums(left * right)


class _CGState(NamedTuple):
    steps: Array
    active: Array
    goal: Array
    error: Array
    slope: Array
    quadratic: Array
    step: Track
    residual: Track
    direction: Track
    response: Track


def conjugate_gradients(
    precondition: Callable[[Any, Track], Iterate],
    own: Any,
    curvature: Track,
    gradient: Track,
    accuracy: Accuracy,
) -> Step:
    """Each block stops on its own, so its answer does not depend on its neighbours.

    `precondition` takes the arrays that are the blocks' `own`, and a residual. On meeting negative curvature
    a block keeps the step it has, which still leads uphill.
    """

    def improve(given: tuple[Any, Track], search: _CGState) -> _CGState:
        (own, curvature), is_first = given, search.steps == 0
        rough = precondition(own, search.residual)
        error = dot(search.residual, rough.phase)
        goal = jnp.where(is_first, jnp.maximum(search.goal, accuracy.relative * error), search.goal)
        active = search.active & (error > 0)
        memory = jnp.where(active, error / search.error, 0)
        direction = rough.phase + memory * search.direction
        response = rough.prior_gradient + curvature * rough.phase + memory * search.response
        quadratic = dot(direction, response)
        length = jnp.where(active, jnp.where(quadratic > 0, error / quadratic, is_first), 0)
        step, residual = search.step + length * direction, search.residual - length * response
        active &= (quadratic > 0) & (error > goal)
        # The directions are conjugate, so their shares of gᵀs and sᵀHs add.
        sums = search.slope + length * error, search.quadratic + length**2 * quadratic
        return _CGState(search.steps + 1, active, goal, error, *sums, step, residual, direction, response)

    def is_active(search: _CGState) -> Array:
        return search.active & (search.steps < MAX_CG_STEPS)

    zeros, ones = jnp.zeros_like(gradient), jnp.ones_like(gradient[0])
    scalars = ones > 0, accuracy.absolute, ones, zeros[0], zeros[0]
    first = _CGState(jnp.int32(0), *scalars, zeros, gradient, zeros, zeros)
    found = until_done(improve, is_active, first, (own, curvature), starts_blank=True)
    point = Iterate(found.step, gradient - found.residual - curvature * found.step)
    return Step(point, found.slope, found.quadratic, ~found.active)
