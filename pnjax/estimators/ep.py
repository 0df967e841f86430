"""Expectation propagation under the coloured prior."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from pnjax.estimators.contract import Belief, Fit, JointEstimator, Track
from pnjax.estimators.kalman import (
    filter_gains,
    fitted_dynamics,
    leave_one_out_variance,
    smooth_linear,
)
from pnjax.estimators.map import MAP
from pnjax.estimators.mixture import Samples, in_chunks, phase_moments, point_columns
from pnjax.model.trig import derotate


class Sites(NamedTuple):
    precision: Track
    pull: Track
    anchor: Track


class EP(JointEstimator):
    passes: int = 16
    damping: float = 0.7
    gate: float = 1.0
    keep: int = 0
    low: float = 0.0

    def prepare(self, setting):
        return fitted_dynamics(setting.acf()), MAP().prepare(setting)

    def track(self, prepared, frame):
        model, plan = prepared
        evidence = frame.pilot_evidence()
        start = MAP().estimate(plan, evidence, None).phase
        points = point_columns(frame.link.constellation, start.dtype)
        pos = np.flatnonzero(frame.link.pilot_mask)
        dist = np.abs(np.arange(len(start))[:, None] - pos).min(axis=1)[:, None]

        def cavity(sites):
            gains = filter_gains(model, sites.precision, 1.0)
            phase, slope = smooth_linear(model, gains, sites.pull, sites.anchor, start[0])
            variance = leave_one_out_variance(model, gains)
            return phase, phase - variance * slope, variance

        def step(sites, i):
            phase, mean, variance = cavity(sites)
            samples = Samples(
                *derotate(*frame.received, mean), frame.noise_variance, 1 / variance, frame.log_prior
            )
            shift, tilted = in_chunks(lambda c: phase_moments(points, c), samples, len(points[0]))
            precision = jnp.maximum(1 / tilted - 1 / variance, -self.low / variance)
            pull = (
                shift * (1 / variance + precision)
                if self.keep == 0
                else shift / jnp.maximum(tilted, 0)
                if self.keep == 1
                else jnp.where(precision > 0, shift / tilted, 0)
            )
            old = sites.pull + sites.precision * (sites.anchor - mean)
            d = jnp.where(dist <= (i + 1) * self.gate, self.damping, 0)
            return Sites(
                frame.at_pilots(evidence.weight, d * precision + (1 - d) * sites.precision),
                frame.at_pilots(evidence.derotated(phase).imag, d * pull + (1 - d) * old),
                frame.at_pilots(phase, mean),
            ), None

        sites = Sites(evidence.weight, evidence.derotated(start).imag, start)
        sites = lax.scan(step, sites, jnp.arange(self.passes))[0]
        phase, mean, variance = cavity(sites)
        return Fit(phase, belief=Belief(mean, 1 / variance))
