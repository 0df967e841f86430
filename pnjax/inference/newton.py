"""Safeguarded Newton ascent of the log posterior Σ Re(z·exp(-jθ)) - θᵀC⁻¹θ/2, and its derivative."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pnjax.device.loops import until_done
from pnjax.inference.evidence import Evidence
from pnjax.inference.solvers.base import Accuracy, Iterate, Solve, Solver, dot
from pnjax.numerics.arrays import Track, magnitude

# Float64 stops by the paper's rule on the gradient's norm, which float32 cannot reach.
GRADIENT_TOLERANCE = 1e-6
# Float32 stops after a step of under a tenth of the posterior's standard deviation. This is its square.
LAST_STEP = 1e-2
_FLOAT32_ABSOLUTE_SOLVE = 1e-2
_FLOAT32_RELATIVE_SOLVE = 1e-3
_FLOAT64_RELATIVE_SOLVE = 1e-10


class Ascent(NamedTuple):
    point: Iterate
    iterations: Array
    converged: Array


def _safe_length(slope: Array, quadratic: Array, cubic: Array) -> Array:
    """A step length that cannot lower the posterior, found without evaluating it.

    The likelihood's third derivative is at most |z|, so the gain at length t is at least
    slope·t - bend·t²/2 - twist·t³/6. Take t = 1 if that is a fair gain, else this bound's peak.
    """
    peak = 2 * slope / (quadratic + jnp.sqrt(quadratic**2 + 2 * slope * cubic))
    length = jnp.where(slope - quadratic / 2 - cubic / 6 >= slope / 4, 1, jnp.minimum(peak, 1))
    return jnp.where(slope > 0, length, 0)


def ascend(solver: Solver, evidence: Evidence, start: Iterate, max_iterations: int) -> Ascent:
    """Ascend from `start`. A block that has converged is frozen."""
    # Working on the offset from the start keeps float32 exact when the phase has run far.
    evidence = evidence.derotated(start.phase)
    epsilon, is_single = jnp.finfo(evidence.real.dtype).eps, evidence.real.dtype == jnp.float32

    def is_flat(evidence: Evidence, point: Iterate) -> Array:
        gradient = evidence.derotated(point.phase).imag - point.prior_gradient
        strength = magnitude(evidence.real, evidence.imag)
        return dot(gradient, gradient) < GRADIENT_TOLERANCE**2 + (8 * epsilon) ** 2 * dot(strength, strength)

    def is_active(ascent: Ascent) -> Array:
        return ~ascent.converged & (ascent.iterations < max_iterations)

    def set_up(evidence: Evidence) -> tuple[Evidence, Solve, Track, Array, Array]:
        strength = magnitude(evidence.real, evidence.imag)
        rounding = (4 * epsilon) ** 2 * strength.sum(axis=0)
        return evidence, solver.for_weights(evidence), strength, rounding, evidence.weight.sum(axis=0)

    def newton_step(fixed: tuple[Evidence, Solve, Track, Array, Array], ascent: Ascent) -> Ascent:
        (evidence, solve, strength, rounding, total_weight), point = fixed, ascent.point
        active, local = is_active(ascent), evidence.derotated(point.phase)
        if is_single:
            accuracy = Accuracy(_FLOAT32_ABSOLUTE_SOLVE + rounding, _FLOAT32_RELATIVE_SOLVE)
        else:
            accuracy = Accuracy(jnp.zeros_like(rounding), _FLOAT64_RELATIVE_SOLVE)
        gradient = jnp.where(active, local.imag - point.prior_gradient, 0)
        step, slope, quadratic, solved = solve(local.real, gradient, accuracy)
        cube = step.phase**3
        length = _safe_length(slope, quadratic, dot(strength, jnp.where(cube < 0, -cube, cube)))
        prior_gradient = point.prior_gradient + length * step.prior_gradient
        # The prior is flat in the common phase, so any sum of its gradient is rounding.
        prior_gradient -= evidence.weight * jnp.where(active, prior_gradient.sum(axis=0) / total_weight, 0)
        point = Iterate(point.phase + length * step.phase, prior_gradient)
        is_small = solved & (jnp.abs(slope) <= LAST_STEP + 4 * rounding)
        done = is_small if is_single else is_flat(evidence, point)
        return Ascent(point, ascent.iterations + active, ascent.converged | (active & done))

    origin = Iterate(jnp.zeros_like(evidence.real), start.prior_gradient)
    none = jnp.zeros(evidence.real.shape[1], jnp.int32)
    first = Ascent(origin, none, none > 0 if is_single else is_flat(evidence, origin))
    last = until_done(newton_step, is_active, first, evidence, set_up)
    return last._replace(point=Iterate(start.phase + last.point.phase, last.point.prior_gradient))


_Arguments = tuple[Track, Solver, Evidence]


@jax.custom_jvp
def as_optimum(phase: Track, solver: Solver, evidence: Evidence) -> Track:
    """`phase`, with the derivative that it has as the root of the gradient. No iteration is stored."""
    return phase


@as_optimum.defjvp
def _implicit_derivative(primals: _Arguments, tangents: _Arguments) -> tuple[Track, Track]:
    phase, (_, solver, evidence) = as_optimum(*primals), primals

    def gradient(solver: Solver, evidence: Evidence) -> Track:
        return evidence.derotated(phase).imag - solver.precision.times(phase)

    local = evidence.derotated(phase)
    accuracy = Accuracy(jnp.zeros_like(phase[0]), float(30 * jnp.finfo(phase.dtype).eps) ** 2)

    def solve(_: object, side: Track) -> Track:
        scale = jnp.maximum(jnp.abs(side).max(axis=0), jnp.finfo(side.dtype).tiny)
        return scale * solver.for_weights(local)(local.real, side / scale, accuracy)[0].phase

    def hessian(step: Track) -> Track:
        return solver.precision.times(step) + local.real * step

    push = jax.jvp(gradient, (solver, evidence), tangents[1:])[1]
    return phase, lax.custom_linear_solve(hessian, push, solve, symmetric=True)
