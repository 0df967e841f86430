"""The soft-input maximum a posteriori estimator, under the exact coloured prior."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pnjax.errors import InputError, unknown_name
from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.inference.evidence import Evidence
from pnjax.inference.kalman import Modal, fitted_dynamics, smooth_on_circle, with_floor
from pnjax.inference.newton import Ascent, as_optimum, ascend
from pnjax.inference.solvers import cholesky, shared
from pnjax.inference.solvers.base import Point, Solver
from pnjax.inference.solvers.kalman import Kalman
from pnjax.inference.solvers.precision import DensePrecision, prior_energy, prior_precision
from pnjax.inference.starts import Periodogram, interpolated_angles, sequential_angles
from pnjax.model.toeplitz import toeplitz
from pnjax.numerics.arrays import Track, Values, frozen, magnitude, matmul, model_matmul, namespace, per_block
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import Node, static

SOLVERS = ("auto", "cholesky", "kalman")
STARTS = ("auto", "paper")
_LONGEST_PERIODOGRAM = 256
# A GPU is expected to prefer batched factorisations to a scan's many small steps up to here (unmeasured).
_LONGEST_GPU_CHOLESKY = 256


class PilotProblem(Node):
    """The first round, reduced to the pilots. Between them the optimum is the prior's interpolation."""

    solver: shared.Shared
    gap_covariance: Values
    interpolation: Values
    """From the phase differences between pilots to each position's phase, less the first pilot's."""
    periodogram: Periodogram
    positions: np.ndarray = static()

    @classmethod
    def of(cls, acf: Values, positions: np.ndarray) -> "PilotProblem":
        covariance = toeplitz(acf)
        xp, steps = namespace(covariance), np.arange(len(covariance))
        gaps = 1.0 * ((positions[:-1, None] <= steps) & (steps < positions[1:, None]))
        crossed = model_matmul(gaps, covariance)
        gap_covariance = model_matmul(crossed, gaps.T)
        path = xp.pad(xp.cumsum(xp.linalg.solve(gap_covariance, crossed).T, axis=0), ((1, 0), (0, 0)))
        solver, periodogram = shared.Shared.of(gap_covariance, 1.0), Periodogram.of(frozen(acf), positions)
        return cls(solver, gap_covariance, path - path[positions[0]], periodogram, positions)


class Guessers(Node):
    """The starts of a first round under any weights."""

    tracker: Modal
    periodogram: Periodogram | None

    def guesses(self, evidence: Evidence) -> list[Track]:
        tracked = with_floor(self.tracker, evidence, smooth_on_circle(self.tracker, evidence))
        return [tracked, self.periodogram.line(evidence)] if self.periodogram else [tracked]


class Plan(Node):
    solver: Solver
    first_round: PilotProblem | Guessers


def _best_ascent(solver: Solver, evidence: Evidence, guesses: list[Track], max_iterations: int) -> Ascent:
    """Climb from one guess or two, and keep for each block the higher peak."""
    if len(guesses) == 1:
        return ascend(solver, evidence, solver.point_near(guesses[0], evidence), max_iterations)
    twice = evidence.mapped(lambda track: jnp.tile(track, (1, 2)))
    both = ascend(solver, twice, solver.point_near(jnp.concatenate(guesses, axis=1), twice), max_iterations)
    left = twice.derotated(both.point.phase)
    # Half the squared chord, |z|·(1 - cos), in a form that does not cancel at high SNR.
    strength = magnitude(left.real, left.imag)
    misfit = jnp.where(left.real > 0, left.imag**2 / (strength + left.real), strength - left.real)
    costs = jnp.split(misfit.sum(axis=0) + prior_energy(solver.precision, both.point.phase), 2)
    # The margin stops rounding from choosing between two arrivals at one peak.
    second_wins = costs[1] < costs[0] - 0.1
    return jax.tree.map(lambda leaf: jnp.where(second_wins, *jnp.split(leaf, 2, axis=-1)[::-1]), both)


class MAP(Estimator[Plan]):
    """Newton's method on the log posterior, safeguarded so that the posterior never falls.

    Args:
        solver: "cholesky" is the exact dense solve, for K up to 4096. "kalman" is conjugate gradients in
            O(K log K). "auto" chooses by device and size, and has a faster path for short blocks.
        start: "auto" climbs from a tracking filter and, in short blocks, from a periodogram, and keeps
            the higher peak. "paper" joins the pilots' angles by lines, and slips at low SNR.
        max_iterations: the most Newton steps for a block.
    """

    solver: str = "auto"
    start: str = "auto"
    max_iterations: int = 50

    def __post_init__(self) -> None:
        for kind, name, valid in (("MAP solver", self.solver, SOLVERS), ("MAP start", self.start, STARTS)):
            if name not in valid:
                raise unknown_name(kind, str(name), valid)
        checked_count("max_iterations", self.max_iterations, 0, 10_000)

    def is_dense(self, setting: Setting) -> bool:
        suits_gpu = setting.platform != "cpu" and setting.block_length <= _LONGEST_GPU_CHOLESKY
        return self.solver == "cholesky" or (
            self.solver == "auto" and suits_gpu and not self._is_shared(setting)
        )

    def _is_shared(self, setting: Setting) -> bool:
        has_gaps = setting.pilot_mask is not None and setting.pilot_mask.sum() > 1
        is_short = setting.block_length <= shared.MAX_LENGTH
        return self.solver == self.start == "auto" and setting.uniform_noise and has_gaps and is_short

    def prepare(self, setting: Setting) -> Plan:
        length, mask = setting.block_length, setting.pilot_mask
        if self.solver == "cholesky" and length > cholesky.MAX_LENGTH:
            raise InputError(
                f"the Cholesky solver's limit is {cholesky.MAX_LENGTH} symbols a block, not {length}; "
                "use the default solver"
            )
        acf = setting.acf()
        if mask is not None and self._is_shared(setting):
            solver = shared.Shared.of(toeplitz(acf), mask.mean(), is_mirrored=True)
            return Plan(solver, PilotProblem.of(acf, np.flatnonzero(mask).astype(np.int32)))

        tracker = fitted_dynamics(frozen(acf))
        line = Periodogram.of(frozen(acf), np.arange(length)) if length <= _LONGEST_PERIODOGRAM else None
        if self.is_dense(setting):
            return Plan(cholesky.Cholesky(DensePrecision.of(toeplitz(acf))), Guessers(tracker, line))
        return Plan(Kalman(prior_precision(acf), tracker), Guessers(tracker, line))

    def estimate(self, prepared: Plan, evidence: Evidence, previous: Fit | None) -> Fit:
        solver, fixed = lax.stop_gradient((prepared.solver, evidence))
        if previous is not None:
            ascent = ascend(solver, fixed, previous.carry, self.max_iterations)
        elif isinstance(prepared.first_round, PilotProblem):
            return self._from_pilots(prepared.first_round, evidence)
        elif self.start == "paper":
            ascent = self._from_paper_start(solver, fixed)
        else:
            guesses = lax.stop_gradient(prepared.first_round).guesses(fixed)
            ascent = _best_ascent(solver, fixed, guesses, self.max_iterations)
        phase = as_optimum(ascent.point.phase, prepared.solver, evidence)
        return Fit(phase, ascent.iterations, ascent.converged, carry=ascent.point)

    def _from_paper_start(self, solver: Solver, evidence: Evidence) -> Ascent:
        first = _best_ascent(solver, evidence, [interpolated_angles(evidence)], self.max_iterations)
        if first.point.phase.dtype != jnp.float32:
            return first
        # The rough start's huge prior force leaves its rounding behind, which a second climb removes.
        polished = _best_ascent(solver, evidence, [first.point.phase], self.max_iterations)
        point = per_block(first.converged, polished.point, first.point)
        return Ascent(point, first.iterations, first.converged & polished.converged)

    def _from_pilots(self, problem: PilotProblem, whole: Evidence) -> Fit:
        evidence = whole.mapped(lambda track: track[problem.positions])
        plan, fixed = lax.stop_gradient((problem, evidence))
        angles = sequential_angles(plan.gap_covariance, fixed, plan.solver.typical_weight(fixed))
        ascent = _best_ascent(plan.solver, fixed, [angles, plan.periodogram.line(fixed)], self.max_iterations)
        at_pilots = as_optimum(ascent.point.phase, problem.solver, evidence)
        phase = at_pilots[:1] + matmul(problem.interpolation, jnp.diff(at_pilots, axis=0))
        force = jnp.zeros_like(phase).at[problem.positions].set(ascent.point.force)
        return Fit(phase, ascent.iterations, ascent.converged, carry=Point(lax.stop_gradient(phase), force))
