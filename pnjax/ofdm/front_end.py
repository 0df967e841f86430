"""From a slot's samples to its resource elements, their channel and their noise."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from pnjax.numerics.arrays import Values, matmul
from pnjax.numerics.node import Node, static
from pnjax.numerics.trig import angle, rotated
from pnjax.ofdm.fading import Taps
from pnjax.ofdm.layout import Layout, ResourceGrid
from pnjax.ofdm.leakage import by_shift, leaked, mode_variances
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.reference_signals import DMRS_GAIN
from pnjax.ofdm.transmit import windows_of


class Demodulated(NamedTuple):
    """Without phase noise, `observed` is `response` times the sent grid, plus noise of variance `noise`."""

    observed: ResourceGrid
    response: Complex[Array, "*slots 1 subcarriers"]
    """It holds the first DM-RS symbol's common phase."""
    noise: Float[Array, "*slots 1 subcarriers"]
    windows: Complex[Array, "*slots 14 fft"]
    sent: ResourceGrid | None = None
    """Only the genie may look."""


def power(values: Array) -> Array:
    return values.real**2 + values.imag**2


def slot_sum(values: Array) -> Array:
    """XLA takes seconds to compile a sum over two axes."""
    return values.reshape(len(values), -1).sum(axis=1)


def phase_of(phasors: Array) -> Array:
    return angle(phasors.real, phasors.imag)


class _LMMSE(NamedTuple):
    """The LMMSE estimate of a channel from its even subcarriers, in the modes of its delay profile."""

    analysis: Values
    strengths: Values
    synthesis: Values

    @classmethod
    def of(cls, taps: Taps) -> "_LMMSE":
        left, strengths, right = np.linalg.svd(taps.responses[:, ::2], full_matrices=False)
        return cls(right.conj().T, strengths, left.conj().T @ taps.responses)

    def estimate(self, observed: Array, noise: Array) -> tuple[Array, Array]:
        """With the variance of its error."""
        scale = 1 / (self.strengths**2 + noise)
        modes = matmul(observed, self.analysis) * self.strengths * scale
        return matmul(modes, self.synthesis), matmul(noise * scale, power(self.synthesis))


class FrontEnd(Node):
    late_power: Values
    ici_power: Values
    far_leakage: Values | None
    """By shift, the power of the oscillator on the channel's far side from where the phase is corrected."""
    lmmse: _LMMSE | None
    is_quiet: bool = static()

    @classmethod
    def of(cls, link: OFDMLink, is_quiet: bool) -> "FrontEnd":
        """With `is_quiet` the slots have no phase noise."""
        waveform, taps = link.waveform, Taps.of(link.channel, link.waveform)
        far = link.oscillator if waveform.dft_spread else link.tx_oscillator
        matters = far is not None and not is_quiet and len(link.channel.delays) > 1
        leakage = by_shift(mode_variances(far, waveform.fft)) if far is not None and matters else None
        ici = 0.0 if is_quiet else mode_variances(link.both_oscillators, waveform.fft).sum()
        lmmse = _LMMSE.of(taps) if link.channel_estimate == "dmrs" else None
        return cls(taps.interference, ici, leakage, lmmse, is_quiet)

    def _channel(
        self, layout: Layout, spectrum: ResourceGrid, told: Array, noise: Array
    ) -> tuple[Array, Array]:
        rows = np.array(layout.waveform.dmrs_symbols)
        seen = (spectrum[:, rows] * layout.spectrum(layout.known[rows]).conj())[..., ::2] / DMRS_GAIN**2
        if self.lmmse is None:
            common = phase_of((seen[:, :1] * told[..., ::2].conj()).sum(axis=-1, keepdims=True))
            return told if self.is_quiet else rotated(told, common), noise
        seen = rotated(seen, phase_of((seen[:, :1] * seen.conj()).sum(axis=-1, keepdims=True)))
        leak = self.ici_power * power(seen[:, :1]).mean(axis=-1, keepdims=True)
        averaged = seen.mean(axis=1, keepdims=True)
        response, error = self.lmmse.estimate(averaged, (noise + leak) / DMRS_GAIN**2 / len(rows))
        return response, noise + error

    def demodulate(
        self, layout: Layout, received: Array, response: Array, noise_variance: Array
    ) -> Demodulated:
        """`response` is read only where the channel is known. Each slot has a `noise_variance`."""
        waveform, windows = layout.waveform, windows_of(layout.waveform, received)
        spectrum = jnp.fft.fft(windows, norm="ortho")[..., : waveform.subcarriers]
        noise = noise_variance[:, None, None] + self.late_power
        response, noise = self._channel(layout, spectrum, response[:, None], noise)
        noise, gain = jnp.broadcast_to(noise, response.shape), power(response)
        if self.far_leakage is not None:  # Σ leakage[f]·|H(k) - H(k - f)|²
            powers = jnp.stack([jnp.ones_like(response), response, gain])
            inside, first, second = leaked(self.far_leakage, powers)
            noise += jnp.maximum((gain * inside - 2 * response.conj() * first + second).real, 0)
        if not waveform.dft_spread:
            return Demodulated(spectrum, response, noise, windows)

        def mean(values: Array) -> Array:
            return jnp.broadcast_to(values.mean(axis=-1, keepdims=True), values.shape)

        # An MMSE equaliser, scaled so that its error has the variance of the channel's noise.
        passed, missed = jnp.maximum(mean(gain / (gain + noise)), 1e-30), mean(noise / (gain + noise))
        amplitude = jnp.sqrt(mean(noise) * passed / missed)
        equalised = jnp.fft.ifft(spectrum * response.conj() / (gain + noise), norm="ortho")
        observed = equalised * (amplitude / passed)
        return Demodulated(observed, amplitude.astype(response.dtype), mean(noise), windows)
