"""Expectation propagation under the coloured prior.

Each symbol has a Gaussian *site* in its phase. A pass smooths all the sites, forms each symbol's belief
without its own site, mixes that belief over the constellation, and moves the site to match the moments.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.estimators.bps import BPS
from pnjax.estimators.contract import Belief, Fit, Frame, JointEstimator, Setting, Track
from pnjax.estimators.kalman import (
    Modal,
    filter_gains,
    fitted_dynamics,
    leave_one_out_variance,
    smooth_linear,
)
from pnjax.estimators.map import MAP
from pnjax.estimators.mixture import Samples, phase_moments
from pnjax.model.arrays import held


class Sites(NamedTuple):
    """Log-likelihoods that are quadratic in each phase, with slope `pull` at `anchor`."""

    precision: Track
    pull: Track
    anchor: Track


class Smoothed(NamedTuple):
    phase: Track
    belief: Belief


def _smoothed(model: Modal, sites: Sites, first_variance: Any) -> Smoothed:
    gains = filter_gains(model, sites.precision, first_variance)
    phase, slope = smooth_linear(model, gains, sites.pull, sites.anchor, sites.anchor[0])
    variance = held(leave_one_out_variance(model, gains))
    return Smoothed(held(phase), Belief(held(phase - variance * slope), 1 / variance))


def _is_pilot(frame: Frame) -> Array:
    return (frame.pilots[0] != 0) | (frame.pilots[1] != 0)


def _with_pilots(frame: Frame, data: Sites, phase: Track) -> Sites:
    """A pilot's site is its own likelihood, linearised at `phase`."""
    evidence, is_pilot = frame.pilot_evidence(), _is_pilot(frame)
    pilots = Sites(evidence.weight, evidence.derotated(phase).imag, phase)
    return held(jax.tree.map(lambda *pair: jnp.where(is_pilot, *pair), pilots, data))


def _updated(frame: Frame, sites: Sites, smoothed: Smoothed, damping: Track, low=0.0, keep=0) -> Sites:
    mean, concentration = smoothed.belief
    samples = Samples.of(frame.received, mean, frame.noise_variance, concentration, frame.log_prior)
    shift, variance = phase_moments(frame.link.constellation, samples, (damping > 0) & ~_is_pilot(frame))
    precision = jnp.maximum(1 / variance - concentration, -low * concentration)
    pull = shift * (concentration + precision) * jnp.where(precision > 0, 1, keep)
    old_pull = sites.pull + sites.precision * (sites.anchor - mean)
    data = Sites(
        sites.precision + damping * (precision - sites.precision),
        old_pull + damping * (pull - old_pull),
        mean,
    )
    return _with_pilots(frame, data, smoothed.phase)


def refine(model: Modal, frame: Frame, start: Track, passes: int) -> Fit:
    """Passes from a track that is already close. Pilots are wherever `frame.pilots` is not zero."""
    zeros = jnp.zeros_like(start)
    sites = _with_pilots(frame, Sites(zeros + 0.5 / frame.noise_variance, zeros, start), start)
    return _propagate(model, frame, sites, lambda i: 0.7, passes, 0.0, 1.0)


def _propagate(model, frame, sites, damping, passes, low, keep):
    def step(state, i):
        sites, smoothed = state
        sites = _updated(frame, sites, smoothed, damping(i), low, keep)
        return (sites, _smoothed(model, sites, jnp.minimum(1e3 / smoothed.belief.concentration[0], 1))), None

    smoothed = lax.scan(step, (sites, _smoothed(model, sites, 1.0)), jnp.arange(passes))[0][1]
    return Fit(smoothed.phase, belief=smoothed.belief)


from pnjax.model.node import traced


class EP(JointEstimator):
    needs_pilots = False
    passes: int = 16
    damping: float = traced(0.7)
    gate: float = traced(1.0)
    keep: float = traced(1.0)
    low: float = traced(0.0)

    def prepare(self, setting):
        return fitted_dynamics(setting.acf()), (MAP() if setting.pilot_mask.any() else BPS()).prepare(setting)

    def track(self, prepared, frame):
        model, plan = prepared
        if not frame.link.num_pilots:
            return refine(model, frame, BPS().track(plan, frame).phase, 8)
        start = MAP().estimate(plan, frame.pilot_evidence(), None).phase
        pos = np.flatnonzero(frame.link.pilot_mask)
        dist = np.abs(np.arange(len(start))[:, None] - pos).min(axis=1)[:, None]
        zeros = jnp.zeros_like(start)
        sites = _with_pilots(frame, Sites(zeros, zeros, start), start)
        return _propagate(
            model,
            frame,
            sites,
            lambda i: jnp.where(dist <= (i + 1) * self.gate, self.damping, 0),
            self.passes,
            self.low,
            self.keep,
        )
