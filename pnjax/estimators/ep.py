"""Expectation propagation under the coloured prior.

Each symbol has a Gaussian *site* in its phase. A pass smooths all the sites, forms each symbol's belief
without its own site, mixes that belief over the constellation, and moves the site to match the moments.
Where the pilots leave several peaks, a search over competing hypotheses gives the first beliefs.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pnjax.estimators.bps import BPS
from pnjax.estimators.contract import Fit, JointEstimator, Setting
from pnjax.estimators.map import MAP
from pnjax.inference.evidence import Belief, Evidence, Frame
from pnjax.inference.kalman import Modal, filter_gains, fitted_dynamics, leave_one_out_variance, smooth_linear
from pnjax.inference.mixture import Samples, phase_moments
from pnjax.inference.phase_grid import grid_steps, weigh_offsets
from pnjax.numerics.arrays import Track, Values, namespace, per_block
from pnjax.numerics.xla import held

_DAMPING = 0.7
_MOST_PASSES = 8
# A block has settled once no phase moves by more than this many of its standard deviations in a pass.
_SETTLED_DEVIATIONS = 0.3
# The grid's cruder prior leaves up to this many times the variance even where there is one peak.
_USUAL_GRID_SPREAD = 6


class Prepared(NamedTuple):
    model: Modal
    walk_variance: Values
    """Of the random walk whose second differences are as large as the phase's, floor apart."""
    first_stage: Any


class Sites(NamedTuple):
    """Log-likelihoods that are quadratic in each phase, with slope `pull` at `anchor`."""

    precision: Track
    pull: Track
    anchor: Track


class Smoothed(NamedTuple):
    phase: Track
    belief: Belief


class _State(NamedTuple):
    sites: Sites
    smoothed: Smoothed
    passes: Array
    settled: Array


def _smoothed(model: Modal, sites: Sites, first_variance: Array | float) -> Smoothed:
    gains = filter_gains(model, sites.precision, first_variance)
    phase, slope = smooth_linear(model, gains, sites.pull, sites.anchor, sites.anchor[0])
    variance = held(leave_one_out_variance(model, gains))
    return Smoothed(held(phase), Belief(held(phase - variance * slope), 1 / variance))


def _with_pilots(frame: Frame, data: Sites, phase: Track) -> Sites:
    """A pilot's site is its own likelihood, linearised at `phase`."""
    evidence, is_pilot = frame.pilot_evidence(), frame.holds_pilot()
    pilots = Sites(evidence.weight, evidence.derotated(phase).imag, phase)
    return held(jax.tree.map(lambda *pair: jnp.where(is_pilot, *pair), pilots, data))


def _updated(frame: Frame, sites: Sites, smoothed: Smoothed, damping: Array | float) -> Sites:
    mean, concentration = smoothed.belief
    samples = Samples.of(frame.received, mean, frame.noise_variance, concentration, frame.log_prior)
    shift, variance = phase_moments(frame.link.constellation, samples, ~frame.holds_pilot())
    # A site of negative precision makes the passes diverge, so such a site only moves the mean.
    precision = jnp.maximum(1 / variance - concentration, 0)
    pull = shift * (concentration + precision)
    old_pull = sites.pull + sites.precision * (sites.anchor - mean)
    data = Sites(
        sites.precision + damping * (precision - sites.precision),
        old_pull + damping * (pull - old_pull),
        mean,
    )
    return _with_pilots(frame, data, smoothed.phase)


def _propagate(
    model: Modal, frame: Frame, first: _State, first_damping: Array | float, most_passes: int
) -> Fit:
    """Passes until each block settles. A scan, unlike a while loop, can be differentiated."""

    def one_pass(state: _State) -> _State:
        old = state.smoothed
        sites = _updated(frame, state.sites, old, jnp.where(state.passes == 0, first_damping, _DAMPING))
        # Far wider than the belief, yet narrow enough for the leave-one-out variance to keep its digits.
        new = _smoothed(model, sites, jnp.minimum(1e3 / old.belief.concentration[0], 1))
        moved = ((new.phase - old.phase) ** 2 * new.belief.concentration).max(axis=0)
        settled = (moved < _SETTLED_DEVIATIONS**2) & (state.passes > 0)
        return per_block(state.settled, state, _State(sites, new, state.passes + 1, settled))

    def step(state: _State, _: None) -> tuple[_State, None]:
        return lax.cond(state.settled.all(), lambda same: same, one_pass, state), None

    last = lax.scan(jax.checkpoint(step), first, length=most_passes)[0]
    return Fit(last.smoothed.phase, last.passes, belief=last.smoothed.belief)


def _starting_from(model: Modal, frame: Frame, start: Track, data_precision: Array | float) -> _State:
    zeros = jnp.zeros_like(start)
    sites = _with_pilots(frame, Sites(zeros + data_precision, zeros, start), start)
    none = jnp.zeros(start.shape[1], jnp.int32)
    return _State(sites, _smoothed(model, sites, 1.0), none, none > 0)


def refine(model: Modal, frame: Frame, start: Track, passes: int) -> Fit:
    """At most `passes` from a track that is already close. Pilots are wherever `frame.pilots` is not zero."""
    first = _starting_from(model, frame, start, 0.5 / frame.noise_variance)
    return _propagate(model, frame, first, _DAMPING, passes)


def _with_doubt(belief: Belief, on_grid: Belief, phase: Track) -> Track:
    """`belief`'s concentration, lowered where the grid found rivals to the peak that the passes climbed."""
    variance = 1 / belief.concentration
    spread = 1 / on_grid.concentration + (on_grid.mean - phase) ** 2
    return 1 / (variance + jnp.maximum(spread - _USUAL_GRID_SPREAD * variance, 0) / 2)


def _from_pilots(prepared: Prepared, frame: Frame, start: Track) -> Fit:
    model = prepared.model
    first = _starting_from(model, frame, start, 0)
    plain = first.smoothed.belief
    variance = 1 / (plain.concentration + first.sites.precision)
    # Where the pilots leave less doubt than the noise does, the posterior has one peak.
    is_rough = (variance - model.floor > frame.noise_variance).any(axis=0)

    def search() -> Belief:
        fixed, centre, spread, prior = lax.stop_gradient((frame, start, variance, prepared))
        steps = grid_steps(spread, ~fixed.holds_pilot(), prior.walk_variance)
        return per_block(is_rough, weigh_offsets(fixed, centre, steps, prior.model.floor), plain)

    on_grid = lax.cond(is_rough.any(), search, lambda: plain)
    fit = _propagate(model, frame, first._replace(smoothed=Smoothed(start, on_grid)), 1.0, _MOST_PASSES)
    assert fit.belief is not None
    concentration = jnp.where(is_rough, _with_doubt(fit.belief, on_grid, fit.phase), fit.belief.concentration)
    return fit._replace(belief=Belief(fit.belief.mean, concentration))


class EP(JointEstimator[Prepared]):
    """Expectation propagation: the most accurate receiver here, at a cost linear in K.

    It starts from the pilots' MAP track, or from blind phase search when there are no pilots, and chooses
    its own number of passes. Its LLRs allow for the phase's remaining uncertainty. In `estimate`, where
    the symbols are given and nothing is left to mix over, it is `MAP`.
    """

    needs_pilots = False

    def prepare(self, setting: Setting) -> Prepared:
        acf = setting.acf()
        model = fitted_dynamics(acf)
        walk_variance = namespace(acf).maximum(acf[0] - acf[1:2].sum() - 3 * model.floor, 1e-30)
        is_blind = setting.pilot_mask is not None and not setting.pilot_mask.any()
        return Prepared(model, walk_variance, (BPS() if is_blind else MAP()).prepare(setting))

    def estimate(self, prepared: Prepared, evidence: Evidence, previous: Fit | None) -> Fit:
        return MAP().estimate(prepared.first_stage, evidence, previous)

    def track(self, prepared: Prepared, frame: Frame) -> Fit:
        if not frame.link.num_pilots:
            return refine(prepared.model, frame, BPS().track(prepared.first_stage, frame).phase, _MOST_PASSES)
        start = MAP().estimate(prepared.first_stage, frame.pilot_evidence(), None).phase
        return _from_pilots(prepared, frame, start)
