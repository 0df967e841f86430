"""Slots in the time domain, through two oscillators, a channel and noise."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Complex, Float

from pnjax.device.forms import fused_scan, unfused
from pnjax.model.sources import Sources, prepared_sources, summed_phase
from pnjax.numerics import random
from pnjax.numerics.arrays import Values, matmul, to_precision
from pnjax.numerics.node import Node, static
from pnjax.numerics.random import Stream
from pnjax.numerics.trig import rotated
from pnjax.ofdm.fading import Taps
from pnjax.ofdm.layout import ResourceGrid
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.waveform import OFDM

Samples = Complex[Array, "slots samples"]


def _centring(waveform: OFDM, like: Array) -> np.ndarray:
    """It moves the FFT's first bins, which the subcarriers take, to either side of the carrier."""
    angles = np.pi * waveform.subcarriers * np.arange(waveform.fft) / waveform.fft
    return np.exp(-1j * angles).astype(like.dtype)


def modulated(waveform: OFDM, spectrum: ResourceGrid) -> Samples:
    symbols = jnp.fft.ifft(spectrum, waveform.fft, norm="ortho") * _centring(waveform, spectrum)
    lengths = waveform.prefixes + waveform.fft  # a long prefix may hold its symbol more than once
    pieces = [jnp.tile(symbols[:, n], -(-size // waveform.fft))[:, -size:] for n, size in enumerate(lengths)]
    return jnp.concatenate(pieces, axis=1)


def windows_of(waveform: OFDM, samples: Array) -> Complex[Array, "slots 14 fft"]:
    """Each symbol without its prefix. The subcarriers are the first bins of its FFT."""
    window_at = functools.partial(lax.dynamic_slice_in_dim, samples, slice_size=waveform.fft, axis=1)
    windows = jax.vmap(window_at, out_axes=1)(waveform.starts.astype(np.int32))
    return windows * _centring(waveform, samples).conj()


class ChannelOutput(NamedTuple):
    received: Samples
    response: Complex[Array, "slots subcarriers"]
    phase: Float[Array, "slots samples"] | None
    tx_phase: Float[Array, "slots samples"] | None


def _rotated(samples: Samples, phase: Array | None) -> Samples:
    return samples if phase is None else rotated(samples, phase)


class SlotChannel(Node):
    """What a simulation knows and its receiver does not."""

    taps: Taps
    sources: Sources | None
    tx_sources: Sources | None
    noise_variance: Values
    waveform: OFDM = static()

    @classmethod
    def of(
        cls, link: OFDMLink, noise_variance: Values, dtype: DTypeLike, *, is_quiet: bool = False
    ) -> "SlotChannel":
        """With `is_quiet` the oscillators are left out."""
        waveform = link.waveform
        receiver, transmitter = (
            None if end is None or is_quiet else prepared_sources(end, waveform.samples, dtype)
            for end in (link.oscillator, link.tx_oscillator)
        )
        taps, variance = to_precision((Taps.of(link.channel, waveform), noise_variance), dtype)
        return cls(taps, receiver, transmitter, variance, waveform)

    def _phase(self, keys: random.Words, sources: Sources | None) -> Array | None:
        dtype = self.noise_variance.dtype
        length = self.waveform.samples
        return None if sources is None else unfused(summed_phase(keys, sources, length, dtype).T)

    def send(self, keys: random.Words, spectrum: ResourceGrid) -> ChannelOutput:
        """The slot's own end stands in for the slot before, in what arrives late.

        The oscillators rotate the noise too. That leaves its law alone, and lets a link without them see the
        same noise.
        """
        waveform, taps, dtype = self.waveform, self.taps, self.noise_variance.dtype
        tx_keys = random.derived_keys(keys, (0, Stream.TRANSMITTER.value))
        phase, tx_phase = self._phase(keys, self.sources), self._phase(tx_keys, self.tx_sources)
        gains = taps.gains(keys, dtype)

        def add_group(so_far: Samples, group: tuple[Array, Array]) -> tuple[Samples, None]:
            lag, responses = group
            sent = _rotated(modulated(waveform, spectrum * matmul(gains, responses)[:, None]), tx_phase)
            return so_far + jnp.roll(sent, lag, axis=1), None

        words = random.position_words(keys, Stream.NOISE, waveform.samples)
        parts = unfused(random.complex_normal(words, dtype))
        noise = _rotated(jnp.sqrt(self.noise_variance) * lax.complex(*parts).T, tx_phase)
        arrived = fused_scan(add_group, noise, (taps.lags, taps.within_groups))[0]
        return ChannelOutput(_rotated(arrived, phase), matmul(gains, taps.responses), phase, tx_phase)
