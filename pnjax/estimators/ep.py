"""Expectation propagation under the coloured prior, after Minka (2001).

Each symbol has a Gaussian *site* in its phase. A pass smooths all the sites, forms each symbol's *cavity*
(the posterior without its own site), mixes that over the constellation, and moves the site to match the
moments. It departs from Minka's in three ways. All sites move at once, with damping. No site has a negative
precision. And where the pilots leave several peaks, a search gives the first cavities.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.device.forms import unfused
from pnjax.device.loops import for_some, until_settled
from pnjax.estimators import bps
from pnjax.estimators.bps import BPS
from pnjax.estimators.contract import Fit, JointEstimator, Setting
from pnjax.estimators.map import MAP, MAPPlan
from pnjax.inference import gaps, kalman
from pnjax.inference.evidence import Belief, Evidence, Observations, Peak, Tempered
from pnjax.inference.kalman import Dynamics
from pnjax.inference.mixture import first_evidence, phase_moments
from pnjax.inference.near import Samples
from pnjax.inference.prior.fit import TRACKING, Prior, fit_prior
from pnjax.inference.search.beam import Beam
from pnjax.inference.search.likelihood import least_distance, symmetry_of
from pnjax.inference.search.plan import Search, plan_search
from pnjax.model.link import Link
from pnjax.numerics.arrays import Track, Values, detached, is_traced, per_block

_DAMPING = 0.7
_MOST_PASSES = 8
_FIRST_VARIANCE = 30.0
# A block has settled once no phase moves by more than this many of its standard deviations in a pass.
_SETTLED_DEVIATIONS = 0.3
# The search's rounding leaves up to this many times the variance even where there is one peak.
_USUAL_SPREAD = 3
# A track that is half a sector out must be this many nats less likely than an error from noise.
_SAFETY = 3


class Tracking(NamedTuple):
    """For blocks with pilots."""

    prior: Prior
    search: Search
    half_sector: Values
    """Halfway to the nearest rotation of the constellation that looks the same."""
    squared_distance: Values
    """The least between its points."""
    given_symbols: MAPPlan
    """For `estimate`."""


class Blind(NamedTuple):
    prior: Prior
    search: bps.BPSPlan


EPPlan = Tracking | Blind | MAPPlan


class Sites(NamedTuple):
    """Log-likelihoods that are quadratic in each phase, with this gradient at the linearisation point."""

    precision: Track
    gradient: Track
    linearised_at: Track


class Smoothed(NamedTuple):
    phase: Track
    belief: Belief


class _PassState(NamedTuple):
    sites: Sites
    smoothed: Smoothed
    passes: Array
    settled: Array


def _smoothed(model: Dynamics, sites: Sites, first_variance: Array | float) -> Smoothed:
    gains = kalman.filter_gains(model, sites.precision, first_variance)
    phase, slope = kalman.smooth_linear(model, gains, *sites[1:], sites.linearised_at[0])
    variance = unfused(kalman.leave_one_out_variance(model, gains))
    return Smoothed(unfused(phase), Belief(unfused(phase - variance * slope), 1 / variance))


def _with_pilots(rx: Observations, data: Sites, phase: Track) -> Sites:
    """A pilot's site is its own likelihood, linearised at `phase`."""
    evidence, is_pilot = rx.pilot_evidence(), rx.holds_pilot()
    pilots = Sites(evidence.weight, evidence.derotated(phase).imag, phase)
    return unfused(per_block(is_pilot, pilots, data))


def _updated(rx: Observations, sites: Sites, smoothed: Smoothed, damping: Array | float) -> Sites:
    mean, concentration = smoothed.belief
    samples = Samples.of(rx.received, mean, rx.noise_variance, concentration, rx.log_prior)
    shift, variance = phase_moments(rx.link.constellation, samples, ~rx.holds_pilot())
    # A site of negative precision makes the passes diverge, so such a site only moves the mean.
    precision = jnp.maximum(1 / variance - concentration, 0)
    gradient = shift * (concentration + precision)
    old_gradient = sites.gradient + sites.precision * (sites.linearised_at - mean)
    damped_precision = sites.precision + damping * (precision - sites.precision)
    data = Sites(damped_precision, old_gradient + damping * (gradient - old_gradient), mean)
    return _with_pilots(rx, data, smoothed.phase)


def _propagate(
    model: Dynamics,
    rx: Observations,
    sites: Sites,
    smoothed: Smoothed,
    first_damping: float,
    most_passes: int,
) -> Fit:
    """Passes until each block settles."""

    def one_pass(shared: tuple[Dynamics, Link], arrays: tuple[Any, ...], state: _PassState) -> _PassState:
        model, rx, old = shared[0], Observations(shared[1], *arrays), state.smoothed
        sites = _updated(rx, state.sites, old, jnp.where(state.passes == 0, first_damping, _DAMPING))
        # Far wider than the belief, yet narrow enough for the leave-one-out variance to keep its digits.
        new = _smoothed(model, sites, jnp.minimum(1e3 / old.belief.concentration[0], 1))
        moved = ((new.phase - old.phase) ** 2 * new.belief.concentration).max(axis=0)
        settled = (moved < _SETTLED_DEVIATIONS**2) & (state.passes > 0)
        return per_block(state.settled, state, _PassState(sites, new, state.passes + 1, settled))

    def is_active(state: _PassState) -> Array:
        return ~state.settled & (state.passes < most_passes)

    none = jnp.zeros(smoothed.phase.shape[1], jnp.int32)
    first = _PassState(sites, smoothed, none, none > 0)
    last = until_settled(one_pass, is_active, most_passes, (model, rx.link), rx.arrays, first)
    return Fit(last.smoothed.phase, last.passes, belief=last.smoothed.belief)


def refine(model: Dynamics, rx: Observations, start: Track, passes: int) -> Fit:
    """At most `passes` from a track that is already close. Pilots are wherever `rx.pilots` is not zero."""
    zeros = jnp.zeros_like(start)
    sites = _with_pilots(rx, Sites(zeros + 0.5 / rx.noise_variance, zeros, start), start)
    return _propagate(model, rx, sites, _smoothed(model, sites, 1.0), _DAMPING, passes)


def _tempered(fit: Fit, peak: Peak, rx: Observations, prepared: Tracking) -> Tempered:
    """The passes' belief, tempered where the search found rivals to the peak that they reached.

    Where they left a grid's peak for a rival a whole point away, the grid's is taken. Any nearer, theirs is
    the finer. A beam's phases are causal, so they are no match for the smoothed ones.
    """
    assert isinstance(fit.belief, Belief)
    search = prepared.search
    variance, apart = 1 / fit.belief.concentration, (peak.phase - fit.phase) ** 2
    power = rx.received[0] ** 2 + rx.received[1] ** 2
    own = rx.noise_variance / (2 * power + rx.noise_variance)
    usual = _USUAL_SPREAD * (variance if isinstance(search, Beam) else variance + search.blur)
    rivalry = jnp.maximum(peak.spread + apart - usual - own, 0)
    has_left = (not isinstance(search, Beam)) & (apart > jnp.maximum(usual, prepared.squared_distance / 2))
    mean = jnp.where(has_left, peak.phase, fit.belief.mean)
    return Tempered(mean, fit.belief.concentration, 1 + rivalry / (variance + own))


def _is_rough(prepared: Tracking, variance: Track, noise: Array, may_slip: Array) -> Array:
    """Whether a track with this variance may leave rival peaks, which the search can then tell apart."""
    is_unsure = variance > noise
    if isinstance(prepared.search, Beam):
        return (is_unsure & (noise < prepared.squared_distance / 2)).any(axis=0)
    may_rotate = prepared.half_sector**2 / (2 * variance) < prepared.squared_distance / (4 * noise) + _SAFETY
    return may_slip | (is_unsure | (may_rotate & (variance > (prepared.half_sector / 5) ** 2))).any(axis=0)


def _from_pilots(prepared: Tracking, rx: Observations) -> Fit:
    model, evidence = prepared.prior.model, first_evidence(rx)
    gains = kalman.filter_gains(model, evidence.weight, _FIRST_VARIANCE)
    start = unfused(kalman.filter_on_circle(model, gains, evidence))
    sites = Sites(evidence.weight, evidence.derotated(start).imag, start)
    phase, slope = kalman.smooth_linear(model, gains, sites.gradient, start, start[0])
    alone = unfused(kalman.leave_one_out_variance(model, gains))
    plain = Belief(unfused(phase - alone * slope), 1 / alone)

    variance = alone / (1 + alone * evidence.weight) - model.floor * gains.through_floor
    is_later_pilot = rx.holds_pilot() & (gains.variance < _FIRST_VARIANCE / 2)
    may_slip = (is_later_pilot & gaps.may_slip(gains.variance)).any(axis=0)
    is_rough = _is_rough(prepared, variance, rx.noise_variance, may_slip)

    def searched(given: tuple[Any, ...]) -> Peak:
        search, dynamics, link = lax.stop_gradient((prepared.search, model, rx.link))
        return search.search(dynamics, Observations(link, *given[0]), *given[1:])

    given, unsearched = lax.stop_gradient(((rx.arrays, phase, variance, may_slip), Peak(phase, alone, alone)))
    peak = for_some(searched, is_rough, given, unsearched)
    at_peak = Smoothed(peak.phase, Belief(peak.phase, 1 / peak.variance))
    smoothed = per_block(is_rough, at_peak, Smoothed(phase, plain))
    fit = _propagate(model, rx, sites, smoothed, 1.0, _MOST_PASSES)
    assert isinstance(fit.belief, Belief)
    sure = Tempered(*fit.belief, jnp.ones_like(start))
    tempered = _tempered(fit, peak, rx, prepared)
    return fit._replace(belief=per_block(is_rough, tempered, sure))


class EP(JointEstimator[EPPlan]):
    r"""Expectation propagation: the most accurate receiver here, at a cost linear in K. It has no options.

    Each symbol's Gaussian site is moved until the posterior has the mean and variance of

    .. math:: q_{-k}(\theta_k) \sum_x P(x) \exp(-|y_k - x e^{j \theta_k}|^2 / \sigma^2),

    whose first factor, the cavity, is a Kalman smoother's result from all the other sites. It starts from the
    pilots' track, and searches for the highest peak where that leaves rivals. Without pilots it starts from
    `BPS`. Its LLRs allow for the cavity's variance. In `estimate`, where the symbols are given, it is `MAP`.

    References:
        Minka (2001); Raheli et al. (1995) and Bahl et al. (1974), for the searches.
    """

    needs_pilots = False
    revision = 4

    def prepare(self, setting: Setting) -> EPPlan:
        constellation, mask = setting.constellation, setting.link_pilots
        if constellation is None:
            return MAP().prepare(setting)
        if mask is None:  # pilots that come with the data may be as sparse as any
            mask = np.arange(setting.block_length) == 0
        gap = gaps.Gaps.of(mask).mirrored
        prior = fit_prior(setting.oscillator, setting.block_length, TRACKING, constellation, gap)
        if not mask.any():
            return Blind(prior, BPS().prepare(setting))
        search = plan_search(detached(setting.acf()), detached(prior.model), constellation, mask)
        distance = 1.0 if is_traced(constellation) else least_distance(constellation.points)
        half_sector = np.pi / max(symmetry_of(constellation), 4)
        return Tracking(
            prior, search, half_sector, distance**2, MAP().prepare(replace(setting, pilot_mask=None))
        )

    def acf_for_windows(self, setting: Setting) -> np.ndarray:
        return setting.acf()

    def caveat(self, prepared: EPPlan) -> str | None:
        return None if isinstance(prepared, MAPPlan) else prepared.prior.caveat

    def floats_per_symbol(self, prepared: EPPlan) -> int:
        return prepared.search.floats_per_symbol if isinstance(prepared, Tracking) else 0

    def estimate(self, prepared: EPPlan, evidence: Evidence, previous: Fit | None) -> Fit:
        plan = prepared.given_symbols if isinstance(prepared, Tracking) else prepared
        assert isinstance(plan, MAPPlan)
        return MAP().estimate(plan, evidence, previous)

    def track(self, prepared: EPPlan, frame: Observations) -> Fit:
        if isinstance(prepared, Blind):
            start = BPS().track(prepared.search, frame).phase
            return refine(prepared.prior.model, frame, start, _MOST_PASSES)
        assert isinstance(prepared, Tracking)
        return _from_pilots(prepared, frame)
