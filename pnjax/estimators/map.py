"""The soft-input maximum a posteriori estimator of Khanzadi et al. (2013), under the exact coloured prior.

Unlike theirs, its Newton steps are safeguarded, it starts from a tracking filter, and it solves by conjugate
gradients. `MAP(solver="cholesky", start="paper")` has their start and their solve.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pnjax.device.tiles import prefers_dense
from pnjax.errors import InputError, unknown_name
from pnjax.estimators.contract import Estimator, Fit, Setting
from pnjax.inference.evidence import Evidence
from pnjax.inference.kalman import Modal, fitted_dynamics, smooth_on_circle, with_floor
from pnjax.inference.newton import Ascent, as_optimum, ascend
from pnjax.inference.pilot_problem import PilotProblem, is_small
from pnjax.inference.solvers import cholesky, shared
from pnjax.inference.solvers.base import Iterate, Solver
from pnjax.inference.solvers.kalman import Kalman
from pnjax.inference.solvers.precision import DensePrecision, prior_energy, prior_precision
from pnjax.inference.starts import LONGEST_PERIODOGRAM, Periodogram, interpolated_angles, with_least_frequency
from pnjax.model.toeplitz import toeplitz
from pnjax.numerics.arrays import Track, Values, detached, magnitude, per_block
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import Node

SOLVERS = ("auto", "cholesky", "kalman")
STARTS = ("auto", "paper")


class Starts(Node):
    """A first round under any weights."""

    solver: Solver
    tracker: Modal
    periodogram: Periodogram | None

    def guesses(self, evidence: Evidence) -> list[Track]:
        smoothed = with_least_frequency(smooth_on_circle(self.tracker, evidence), evidence.weight)
        tracked = with_floor(self.tracker, evidence, smoothed)
        return [tracked, self.periodogram.line(evidence)] if self.periodogram else [tracked]


class MAPPlan(Node):
    first_round: PilotProblem | Starts
    later_rounds: Solver | None


def _best_ascent(solver: Solver, evidence: Evidence, guesses: list[Track], max_iterations: int) -> Ascent:
    """Ascend from one guess or two, and keep for each block the higher peak."""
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


class MAP(Estimator[MAPPlan]):
    r"""The maximum a posteriori phase under the exact coloured prior, by safeguarded Newton steps.

    .. math::

        \hat\theta = \operatorname{argmax}_\theta \sum_k \frac{2}{\sigma_k^2}
        \operatorname{Re}(y_k \hat s_k^* e^{-j \theta_k}) - \frac{1}{2} \theta^T C^{-1} \theta

    Args:
        solver: "cholesky" is the exact dense solve, for K up to 4096. "kalman" is conjugate gradients in
            O(K log K). "auto" chooses by device and size, and has a faster path for short blocks.
        start: "auto" ascends from a tracking filter and, in short blocks, from a periodogram, and keeps the
            higher peak. "paper" joins the pilots' angles by lines, and slips at low SNR.
        max_iterations: the most Newton steps for a block.

    Raises:
        InputError: for an unknown solver or start.

    References:
        Khanzadi et al. (2013).
    """

    doubts_decisions = True
    revision = 3

    solver: str = "auto"
    start: str = "auto"
    max_iterations: int = 50

    def __post_init__(self) -> None:
        for kind, name, valid in (("MAP solver", self.solver, SOLVERS), ("MAP start", self.start, STARTS)):
            if name not in valid:
                raise unknown_name(kind, str(name), valid)
        checked_count("max_iterations", self.max_iterations, 0, 10_000)

    def _is_fast(self, setting: Setting) -> bool:
        return self.solver == self.start == "auto" and setting.uniform_noise

    def _has_few_pilots(self, setting: Setting) -> bool:
        return self._is_fast(setting) and setting.pilot_mask is not None and is_small(setting.pilot_mask)

    def acf_for_windows(self, setting: Setting) -> np.ndarray | None:
        is_cheap = setting.first_round_only and self._has_few_pilots(setting)
        return setting.acf() if self.solver == self.start == "auto" and not is_cheap else None

    def fewest_blocks(self, prepared: MAPPlan) -> int:
        # The shared preconditioner costs as much to form as to apply to as many blocks as it has rows.
        solvers = prepared.first_round.solver, prepared.later_rounds
        return max(len(solver.modes) // 2 if isinstance(solver, shared.Shared) else 1 for solver in solvers)

    def is_dense(self, setting: Setting) -> bool:
        suits_gpu = prefers_dense(setting.block_length, setting.platform)
        is_chosen = self.solver == "auto" and suits_gpu and not self._is_fast(setting)
        return self.solver == "cholesky" or is_chosen

    def _starts(self, setting: Setting, acf: Values) -> Starts:
        length, tracker = setting.block_length, fitted_dynamics(detached(acf))
        line = Periodogram.of(detached(acf), np.arange(length)) if length <= LONGEST_PERIODOGRAM else None
        if self.is_dense(setting):
            return Starts(cholesky.Cholesky(DensePrecision.of(toeplitz(acf))), tracker, line)
        return Starts(Kalman(prior_precision(acf), tracker), tracker, line)

    def prepare(self, setting: Setting) -> MAPPlan:
        length, mask = setting.block_length, setting.pilot_mask
        if self.solver == "cholesky" and length > cholesky.MAX_LENGTH:
            raise InputError(
                f"the Cholesky solver's limit is {cholesky.MAX_LENGTH} symbols a block, not {length}; "
                "use the default solver"
            )
        acf = setting.acf()
        first: PilotProblem | Starts
        if mask is not None and self._has_few_pilots(setting):
            first = PilotProblem.of(acf, np.flatnonzero(mask).astype(np.int32))
        else:
            first = self._starts(setting, acf)
        if setting.first_round_only:
            return MAPPlan(first, None)
        if self._is_fast(setting) and length <= shared.MAX_LENGTH:
            pilot_share = 0.0 if mask is None else mask.mean()
            return MAPPlan(first, shared.Shared.of(toeplitz(acf), pilot_share, is_mirrored=True))
        return MAPPlan(first, (first if isinstance(first, Starts) else self._starts(setting, acf)).solver)

    def estimate(self, prepared: MAPPlan, evidence: Evidence, previous: Fit | None) -> Fit:
        first = prepared.first_round
        if previous is None and isinstance(first, PilotProblem):
            return self._from_pilots(first, evidence)
        live = first.solver if previous is None else prepared.later_rounds
        assert live is not None
        solver, fixed = lax.stop_gradient((live, evidence))
        if previous is not None:
            last = lax.stop_gradient(previous.phase)
            start = (
                solver.point_near(last, fixed) if previous.carry is None else Iterate(last, previous.carry)
            )
            ascent = ascend(solver, fixed, start, self.max_iterations)
        elif self.start == "paper":
            ascent = self._from_paper_start(solver, fixed)
        else:
            ascent = _best_ascent(solver, fixed, lax.stop_gradient(first).guesses(fixed), self.max_iterations)
        phase = as_optimum(ascent.point.phase, live, evidence)
        return Fit(phase, ascent.iterations, ascent.converged, carry=ascent.point.prior_gradient)

    def _from_paper_start(self, solver: Solver, evidence: Evidence) -> Ascent:
        first = _best_ascent(solver, evidence, [interpolated_angles(evidence)], self.max_iterations)
        if first.point.phase.dtype != jnp.float32:
            return first
        # The rough start's huge prior gradient leaves its rounding behind, which a second ascent removes.
        polished = _best_ascent(solver, evidence, [first.point.phase], self.max_iterations)
        point = per_block(first.converged, polished.point, first.point)
        return Ascent(point, first.iterations, first.converged & polished.converged)

    def _from_pilots(self, problem: PilotProblem, whole: Evidence) -> Fit:
        evidence = whole.mapped(lambda track: track[problem.positions])
        plan, fixed = lax.stop_gradient((problem, evidence))
        ascent = _best_ascent(plan.solver, fixed, plan.guesses(fixed), self.max_iterations)
        phase = problem.interpolated(as_optimum(ascent.point.phase, problem.solver, evidence))
        prior_gradient = jnp.zeros_like(phase).at[problem.positions].set(ascent.point.prior_gradient)
        return Fit(phase, ascent.iterations, ascent.converged, carry=prior_gradient)
