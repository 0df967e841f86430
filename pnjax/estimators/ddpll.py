"""A modem's carrier loop: second order, decision directed, and updated at every symbol."""

import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.device.forms import scan_in_one_kernel, unfused
from pnjax.errors import InputError
from pnjax.estimators.contract import Fit, JointEstimator, Setting
from pnjax.estimators.interp import Interp, InterpPlan
from pnjax.inference.evidence import Belief, Observations
from pnjax.inference.mixture import nearest_point
from pnjax.inference.symbol_priors import Narrowed
from pnjax.inference.tracking_loop import SNRS_DB, Lock, LoopGains, detector_of, loop_errors
from pnjax.model.constellations import SquareQAM
from pnjax.model.link import Link
from pnjax.model.oscillators import symbol_rates
from pnjax.numerics.arrays import Parts, Values, namespace, per_block
from pnjax.numerics.checks import checked_count, checked_number
from pnjax.numerics.node import Node
from pnjax.numerics.preparation import remembered
from pnjax.numerics.trig import derotate

_NARROWEST, _MOST_DELAY = 1e-4, 256
_BANDWIDTHS, _DAMPINGS = np.geomspace(5e-4, 0.25, 45), (0.5, 0.707, 1.0, 1.4, 2.0, 4.0)


class LoopPlan(Node):
    """At each of `SNRS_DB`."""

    gains: LoopGains
    variance: Values
    pilot_stage: InterpPlan | None


@remembered
def _stable_gains(bandwidths: tuple[float, ...], dampings: tuple[float, ...], delay: int) -> LoopGains:
    pairs = [LoopGains.of(*pair) for pair in itertools.product(bandwidths, dampings)]
    if not (stable := [own for own in pairs if own.is_stable(delay)]):
        raise InputError(f"ddpll is unstable at this bandwidth with a delay of {delay}; narrow it")
    return LoopGains(*np.transpose(stable))


def _level(noise_variance: Values) -> Values:
    """The number of the nearest of `SNRS_DB`."""
    steps = (-10 * namespace(noise_variance).log10(noise_variance) - SNRS_DB[0]) / (SNRS_DB[1] - SNRS_DB[0])
    return (steps + 0.499).clip(0, len(SNRS_DB) - 1).astype(np.int32)


class DDPLL(JointEstimator[LoopPlan]):
    r"""A modem's second-order loop, driven at every symbol by its decision or pilot d.

    .. math:: e = \operatorname{Im}(y e^{-j \hat\theta} d^*), \qquad
        \hat\omega \leftarrow \hat\omega + w^2 e, \qquad
        \hat\theta \leftarrow \hat\theta + 2 \zeta w e + \hat\omega

    Here w = 2B / (ζ + 1 / 4ζ). A sweep starts each block in lock, so its figures hold for an endless stream.
    `receive` starts from the pilots' track, or without pilots from zero. The loop takes nothing from a
    decoder, and its detector allows for its phase error.

    Args:
        bandwidth: B, the one-sided noise bandwidth: a share of the symbol rate up to 0.5, or else in Hz.
        damping: ζ. Either, if not given, has the least MSE for the oscillator, the constellation and the SNR.
        delay: the symbols by which each error is late, up to 256. With 0 it acts on the next symbol.
        symbol_rate: for a bandwidth in Hz, if the oscillator is given per symbol.

    Raises:
        InputError: if the loop is unstable, or a number is out of range.
    """

    needs_pilots = False

    bandwidth: float | None = None
    damping: float | None = None
    delay: int = 0
    symbol_rate: float | None = None

    def __post_init__(self) -> None:
        checked_count("ddpll's delay", self.delay, 0, _MOST_DELAY)
        for name in ("bandwidth", "damping", "symbol_rate"):
            if getattr(self, name) is not None:
                checked_number(f"ddpll's {name}", getattr(self, name), positive=True)

    @property
    def is_in_hertz(self) -> bool:
        return (self.bandwidth or 0) > 0.5

    def _candidates(self, setting: Setting) -> LoopGains:
        share = self.bandwidth
        if share and self.is_in_hertz:
            if not (rate := self.symbol_rate or max(symbol_rates(setting.oscillator), default=0)):
                raise InputError(
                    "ddpll's bandwidth is in Hz, so it needs a symbol rate; or give a share of that"
                )
            share /= rate
        if share and not _NARROWEST <= share <= 0.5:
            raise InputError(
                f"ddpll's bandwidth is {share:.3g} of the symbol rate; keep from {_NARROWEST} to 0.5"
            )
        bandwidths = (share,) if share else tuple(_BANDWIDTHS)
        return _stable_gains(bandwidths, (self.damping,) if self.damping else _DAMPINGS, self.delay)

    def prepare(self, setting: Setting) -> LoopPlan:
        mask, gains = setting.link_pilots, self._candidates(setting)
        assert setting.constellation is not None and mask is not None
        detector = detector_of(setting.constellation, mask.mean())
        errors = loop_errors(setting.oscillator, detector, gains, self.delay)
        xp, best = namespace(errors), errors.argmin(axis=1)
        chosen = LoopGains(*(xp.asarray(each)[best] for each in gains))
        variance = errors.min(axis=1).clip(max=1)
        return LoopPlan(chosen, variance, Interp().prepare(setting) if mask.any() else None)

    def lock(self, plan: LoopPlan, link: Link, noise_variance: float, assumed_variance: float) -> Lock:
        """On the true `link` and noise, for a loop that is tuned by `plan`."""
        detector, level = detector_of(link.constellation, link.pilot_mask.mean()), _level(noise_variance)
        gains = LoopGains(*(float(each[_level(assumed_variance)]) for each in plan.gains))
        slope = detector.slope[level]
        noise = detector.noise[level] + detector.ripple * slope**2 * plan.variance[level]
        return Lock.of(link.oscillator, link.block_length, gains, self.delay, slope, noise)

    def _acquired(self, plan: LoopPlan, rx: Observations, gains: LoopGains) -> Array:
        """The pilots' first phase, and their frequency over the time in which the loop settles its own."""
        state = jnp.zeros((2 + self.delay, rx.received[0].shape[1]), rx.received[0].dtype)
        if plan.pilot_stage is None:
            return state
        track = Interp().track(plan.pilot_stage, rx).phase
        span = jnp.clip(2 * gains.phase / gains.frequency, 1, len(track) - 1).astype(jnp.int32)
        rise = jnp.take_along_axis(track, jnp.broadcast_to(span, track[:1].shape), 0)[0] - track[0]
        return state.at[:2].set(jnp.stack([track[0], rise / span.astype(rise.dtype)]))

    def track(self, prepared: LoopPlan, frame: Observations) -> Fit:
        level = _level(lax.stop_gradient(frame.noise_variance).mean(axis=0))
        constellation = frame.link.constellation
        *pair, variance = (jnp.asarray(table)[level] for table in (*prepared.gains, prepared.variance))
        gains, prior = LoopGains(*pair), frame.log_prior
        scale = prior.gain(frame.noise_variance.mean(axis=0))[0] if isinstance(prior, Narrowed) else 1

        def step(state: tuple[Any, ...], now: tuple[Parts, Parts]) -> tuple[Any, Array]:
            (phase, frequency, waiting), (received, pilot) = state, now
            real, imag = unfused(derotate(*received, phase))
            decided = nearest_point(constellation, (scale * real, scale * imag))
            known = per_block((pilot[0] != 0) | (pilot[1] != 0), pilot, decided)
            error = imag * known[0] - real * known[1]
            if waiting is not None:
                error, waiting = waiting[0], jnp.concatenate([waiting[1:], error[None]])
            frequency += gains.frequency * (error := unfused(error))
            return (phase + (gains.phase * error + frequency), frequency, waiting), phase

        start = self._acquired(prepared, frame, gains) if frame.lock is None else frame.lock
        first = start[0], start[1], start[2:] if self.delay else None
        scan = scan_in_one_kernel if isinstance(constellation, SquareQAM) else lax.scan
        phase = scan(step, first, (frame.received, frame.pilots))[1]
        return Fit(phase, belief=Belief(phase, jnp.broadcast_to(1 / variance, phase.shape)))
