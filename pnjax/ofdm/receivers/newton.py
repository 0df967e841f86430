"""MAP on CP-OFDM: Gauss-Newton steps on the phase of a whole slot, under the oscillator's prior.

Z is the streams of the FFT of the samples times exp(-jθ). Each element has a Gaussian *site* that stands for
its likelihood. A step solves its equations by conjugate gradients with FFT products, preconditioned by
the Cholesky factor of the curvature that random data give on average, which also gives the phase's error.
A site measures each mode through the error of all the others, so few sites determine few modes at any SNR.
An element is detected in its *cavity*: without its own site, and with θ's error added to its noise.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from pnjax.device.forms import each_block, fft_of_rows, unfused
from pnjax.device.loops import in_steps
from pnjax.inference.evidence import Evidence
from pnjax.inference.kalman import smooth_on_circle
from pnjax.numerics.arrays import differentiated_as, matmul, total
from pnjax.numerics.node import static
from pnjax.ofdm.receivers.demodulated import Demodulated, Phase, derotated, spectra_of
from pnjax.ofdm.receivers.detection import Correction, Detection, Past, Priors, decided, expected
from pnjax.ofdm.receivers.prior import JOINT_MODES, Mixing, Modes, SlotPrior
from pnjax.ofdm.receivers.streams import power
from pnjax.ofdm.transmitter.layout import Layout, ResourceGrid
from pnjax.ofdm.transmitter.waveform import PRB

_LONE_ROUND_STEPS, _GENIE_STEPS, _MOST_LATER_ROUNDS = 2, 3, 2
# A solve takes its last step once its error is this share of the phase's own mean square error.
_SOLVE_SHARE, _MOST_SOLVE_STEPS = 0.1, 20
# A site is taken to be wrong by this share of its cavity's error, besides noise. That stands for wrong
# decisions and for the linearisation, and bounds a solve's condition number at any SNR.
_DOUBT = 0.2
_BALANCING_STEPS, _LONGEST_STRIDE = 2, 4
_LEAST_GAIN, _TINY = 1e-6, 1e-15
State = tuple[Array, ...]
Derotated = tuple[Array, ResourceGrid]
"""The samples times exp(-jθ), and Z."""


class ElementSites(NamedTuple):
    """Minus the log-likelihood of Z is `weight`·|Z|² - 2·Re(conj(`target`)·Z)."""

    weight: Array
    target: ResourceGrid
    excess: Array
    """By how much each symbol's data miss their points beyond their noise, at unit gain."""


class SlotEstimate(NamedTuple):
    normals: Modes
    """Those that the prior's factor makes the modes of."""
    cavity: ResourceGrid
    prb_error: Array
    """The variance that θ's error gives `cavity`, in each PRB."""

    @property
    def error(self) -> Array:
        return unfused(jnp.repeat(self.prb_error, PRB, axis=-1))


def _nearly_solved(times: Callable[[Modes], Modes], wanted: Modes, tolerance: Array) -> Modes:
    """Conjugate gradients. The last residual gives a free last step, no longer than any before it.

    The derivative is that of these few steps, and not that of an exact solve.
    """
    pure_times, operands = jax.closure_convert(times, wanted)

    def solved(loop: Callable[..., State], wanted: Modes, tolerance: Array, operands: list[Array]) -> Modes:
        def improve(state: State) -> State:
            steps, error, found, residual, direction, shortest = state
            response = pure_times(direction, *operands)
            length = error / (jnp.vdot(direction, response) + _TINY)
            residual -= length * response
            left = jnp.vdot(residual, residual)
            onward = residual + left / (error + _TINY) * direction
            return (
                steps + 1,
                left,
                found + length * direction,
                residual,
                onward,
                jnp.minimum(shortest, length),
            )

        def goes_on(state: State) -> Array:
            return (state[1] > enough) & (state[0] < _MOST_SOLVE_STEPS)

        size = jnp.vdot(wanted, wanted)
        enough = _SOLVE_SHARE * jnp.minimum(tolerance, size)
        first = jnp.int32(0), size, jnp.zeros_like(wanted), wanted, wanted, jnp.ones_like(size)
        _, _, found, residual, _, shortest = loop(goes_on, improve, first)
        return found + shortest * residual

    plain = functools.partial(
        solved, lambda goes_on, step, first: in_steps(step, goes_on, first, _MOST_SOLVE_STEPS)
    )
    return differentiated_as(plain, functools.partial(solved, lax.while_loop), wanted, tolerance, operands)


def _misfit(cavity: ResourceGrid, mean: ResourceGrid, variance: Array, noise: Array) -> Array:
    """For each symbol, 1 or more. One that has locked to wrong points fits worse than its noise allows."""
    return jnp.maximum(((power(cavity - mean) + variance) / noise).mean(axis=-1, keepdims=True), 1)


class _Slot:
    """What the steps on one slot share."""

    def __init__(self, prior: SlotPrior, demod: Demodulated) -> None:
        self.prior, self.demod, streams = prior, demod, demod.streams
        self.noise, arriving = demod.noise + streams.leaked(prior.left_out), streams.arriving
        size, fft = arriving.shape[-1], prior.basis.length
        everywhere = jnp.pad(arriving, ((0, 0), (0, fft - size)))
        running = unfused(total([jnp.roll(everywhere, -offset, axis=1) for offset in range(PRB)]) / PRB)
        firsts = np.arange(0, size, PRB) + jnp.stack([prior.shifts, -prior.shifts])[..., None]
        listening = streams.listening.reshape(streams.layers, len(running), -1, PRB).mean(axis=-1)
        parts = [total(own[firsts % fft])[:, None] * listening[:, n] for n, own in enumerate(running)]
        # The mean power with which a unit of each mode disturbs a subcarrier of each PRB.
        self.reach = jnp.maximum(total(parts).reshape(len(prior.shifts), -1) / 2, 0)
        self.gain, self.is_data = jnp.repeat(self.reach[0], PRB) + _LEAST_GAIN, demod.reference.is_data
        # How far each mode's reach is that of the common phase.
        self.overlaps = matmul(self.reach, self.reach[0]) / (jnp.sum(self.gain**2) / PRB)

    def known_sites(self, symbols: ResourceGrid, is_known: Array | bool) -> ElementSites:
        weight = jnp.where(is_known, 1 / self.noise, jnp.zeros_like(symbols.real))
        return ElementSites(weight, weight * self.demod.streams.mixed(symbols), jnp.zeros_like(weight[:, :1]))

    def soft_sites(self, layout: Layout, last: SlotEstimate, priors: Priors) -> ElementSites:
        """Each has the slope of the element's evidence in its cavity, and its curvature if positive."""
        noise = self.noise + last.error
        mean, variance = expected(layout, self.demod, last.cavity, noise, priors)
        curvature = jnp.maximum(1 - variance / noise, 0) / noise
        scale = 1 / jnp.maximum(1 - last.error * curvature, self.noise / noise)
        target = curvature * last.cavity - (last.cavity - mean) / noise
        excess = (_misfit(last.cavity, mean, variance, noise) - 1) * noise.mean(axis=1, keepdims=True)
        # The barrier keeps XLA from working this out in the round that has no use for it.
        return lax.optimization_barrier(
            ElementSites(scale * curvature, scale * target, excess / self.gain.mean())
        )

    def _posterior(self, information: Modes) -> Mixing:
        """A factor of the normals' covariance, given this information on each mode."""
        joint, alone = self.prior.factor
        precision = matmul(joint.T * information[:, :JOINT_MODES].ravel(), joint)
        identity = jnp.eye(len(joint), dtype=joint.dtype)
        diagonal = 1 + 100 * jnp.finfo(joint.dtype).eps * precision  # the prior, and room for rounding
        factor = jnp.linalg.cholesky(precision + identity * diagonal)
        inverse = solve_triangular(factor, identity, lower=True)
        return Mixing(inverse.T, lax.rsqrt(1 + information[:, JOINT_MODES:] * alone**2))

    def _trust(self, sites: ElementSites, error: Array) -> Array:
        """The share of each site's weight that is left beside its excess, and each symbol's `error`."""
        return 1 / (1 + sites.weight * self.gain * (error + sites.excess * self.is_data))

    def _balanced_error(self, sites: ElementSites) -> Array:
        """Of each symbol's cavities, at unit gain: what the sites leave when they measure through it."""

        def log_after(error: Array) -> Array:
            weights = sites.weight * self.gain * self._trust(sites, (1 + _DOUBT) * error)
            information = 2 * self.overlaps * weights.sum(axis=1, keepdims=True)
            return jnp.log(
                jnp.sum(self.overlaps / (information + self.prior.precisions), axis=1, keepdims=True) + 1e-12
            )

        def newton_step(_: Array, old: Array) -> Array:
            new, slope = jax.jvp(log_after, (jnp.exp(old),), (jnp.exp(old),))
            return old + (new - old) / jnp.maximum(1 - slope, 1 / _LONGEST_STRIDE)

        return jnp.exp(
            lax.fori_loop(0, _BALANCING_STEPS, newton_step, log_after(jnp.zeros_like(sites.excess)))
        )

    def start(self, sites: ElementSites) -> Modes:
        """From the common phases, smoothed on the circle so that none is a turn away."""
        phasors = 2 * (self.demod.observed * sites.target.conj()).sum(axis=1, keepdims=True)
        weights = 2 * (sites.weight * self.demod.streams.gain).sum(axis=1, keepdims=True)
        common = smooth_on_circle(self.prior.common, Evidence(phasors.real, phasors.imag, weights, weights))
        surest = common.ravel()[jnp.argmax(weights)]
        common -= 2 * np.pi * jnp.round(surest / (2 * np.pi))
        information = jnp.pad(weights, ((0, 0), (0, len(self.prior.shifts) - 1)))
        posterior = self._posterior(information)
        projected = self.prior.factor.after(posterior).transposed.times(information * common)
        return posterior.times(projected)

    def _subcarriers(self, samples: Array) -> ResourceGrid:
        streams = self.demod.streams
        return streams.combined(spectra_of(samples, streams.mixing.shape[-1]))

    def derotated(self, normals: Modes) -> Derotated:
        samples = derotated(self.demod.windows, self.prior.phase(normals))
        return samples, self._subcarriers(samples)

    def step(self, sites: ElementSites, normals: Modes, at: Derotated) -> tuple[SlotEstimate, Derotated]:
        """`at` is `derotated(normals)`. It comes back for the new normals."""
        samples, spectrum = at
        error = self._balanced_error(sites)
        effective = sites.weight * self._trust(sites, (1 + _DOUBT) * error)
        information = 2 * matmul(effective.reshape(len(effective), -1, PRB).sum(axis=-1), self.reach.T)
        trust = self._trust(sites, _DOUBT * error)
        sites = sites._replace(weight=trust * sites.weight, target=trust * sites.target)
        posterior = self._posterior(information)
        spread = self.prior.factor.after(posterior)
        variances = spread.squared.times(jnp.ones_like(normals))

        def slope(normals: Modes, residual: ResourceGrid) -> Modes:
            back = fft_of_rows(self.demod.streams.at_the_antennas(residual).conj(), self.prior.basis.length)
            by_sample = 2 * total((samples * back).imag.swapaxes(0, 1))
            of_prior = posterior.transposed.times(normals)
            return of_prior + spread.transposed.times(self.prior.basis.projected(unfused(by_sample)))

        def curvature_times(direction: Modes) -> Modes:
            change = -1j * self._subcarriers(
                samples * self.prior.basis.combined(spread.times(direction))[:, None]
            )
            return slope(posterior.times(direction), sites.weight * change)

        downhill = -slope(normals, sites.weight * spectrum - sites.target)
        normals += posterior.times(
            _nearly_solved(curvature_times, downhill, jnp.vdot(information, variances))
        )

        _, spectrum = at = self.derotated(normals)
        fitted = SlotEstimate(normals, spectrum, matmul(variances, self.reach))
        return fitted._replace(cavity=spectrum + fitted.error * (sites.weight * spectrum - sites.target)), at


class SlotMAP(Correction):
    """Round 1 uses the reference signals alone. The genie knows every element but the one at hand."""

    prior: SlotPrior
    rounds: int = static()

    def _estimate(self, layout: Layout, demod: Demodulated, past: Past) -> tuple[SlotEstimate, Array]:
        slot, later_rounds = _Slot(self.prior, demod), min(self.rounds, _MOST_LATER_ROUNDS)
        if demod.sent is None:
            known = slot.known_sites(demod.reference.known, ~demod.reference.is_data)
            known_steps = 1 if self.rounds > 1 else _LONE_ROUND_STEPS
            first_steps = known_steps + self.rounds - 1
        else:
            known = slot.known_sites(demod.sent, True)
            known_steps, first_steps, later_rounds = _GENIE_STEPS, _GENIE_STEPS, 0

        def advance(number: Array, state: tuple[SlotEstimate, Derotated]) -> tuple[SlotEstimate, Derotated]:
            sites = known
            if demod.sent is None:
                soft = functools.partial(slot.soft_sites, layout, state[0], past.priors)
                sites = lax.cond(past.is_first & (number < known_steps), lambda: known, soft)
            return slot.step(sites, state[0].normals, state[1])

        def start() -> SlotEstimate:
            return SlotEstimate(slot.start(known), demod.observed, jnp.zeros_like(known.weight[:, ::PRB]))

        if past.carry is None:  # a fixed number of steps can be differentiated
            last, steps = start(), first_steps
        else:
            last = lax.cond(past.is_first, start, lambda: past.carry)
            steps = jnp.where(past.is_first, first_steps, later_rounds)  # type: ignore[assignment]
        return lax.fori_loop(0, steps, advance, (last, slot.derotated(last.normals)))[0], slot.noise

    def empty_carry(self, demod: Demodulated) -> SlotEstimate:
        zeros = jnp.zeros_like(demod.observed.real)
        return SlotEstimate(zeros[..., : len(self.prior.shifts)], demod.observed, zeros[..., ::PRB])

    def phase(self, layout: Layout, demod: Demodulated, carry: SlotEstimate) -> Phase:
        return jax.vmap(self.prior.phase)(carry.normals)

    def detect(self, layout: Layout, demod: Demodulated, past: Past) -> Detection:
        def estimate(
            demod: Demodulated, priors: Priors, carry: SlotEstimate | None
        ) -> tuple[SlotEstimate, Array]:
            return self._estimate(layout, demod, Past(priors, carry, past.is_first))

        found, noise = each_block(estimate, demod, past.priors, past.carry)
        noise += found.error
        if demod.sent is None:
            soft = expected(layout, demod, found.cavity, noise, past.priors)
            noise *= _misfit(found.cavity, *soft, noise)
        decisions = decided(layout, demod, found.cavity, noise, past.priors)
        return Detection(found.cavity, decisions, found)
