"""Slots in the time domain, through two oscillators, a channel and noise."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Complex, Float

from pnjax.device.forms import fused_scan, unfused
from pnjax.model.sources import Sources, prepared_sources, summed_phase
from pnjax.numerics import random
from pnjax.numerics.arrays import Values, matmul, to_precision, total
from pnjax.numerics.node import Node, static
from pnjax.numerics.random import Stream
from pnjax.numerics.trig import TURN, rotated
from pnjax.ofdm.channel.fading import Taps
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.transmitter.layout import Layout, ResourceGrid
from pnjax.ofdm.transmitter.modulation import modulated
from pnjax.ofdm.transmitter.waveform import OFDM

Samples = Complex[Array, "slots antennas samples"]
Response = Complex[Array, "*slots antennas layers subcarriers"]


def through(matrices: Array, values: Values) -> Array:
    """A small matrix on each subcarrier: (..., i, j, subcarriers) times (..., symbols, j, subcarriers)."""
    return total([matrices[..., None, :, j, :] * values[..., j, None, :] for j in range(values.shape[-2])])


def on_the_ports(layout: Layout, grid: ResourceGrid) -> Complex[Array, "slots symbols layers subcarriers"]:
    """What each layer's antenna sends, with its share of the power and the upconversion's phase."""
    turns = layout.signals.upconversion[..., None] / math.sqrt(layout.layers)
    return (layout.spectrum(grid) * turns).reshape(*grid.shape[:2], layout.layers, -1)


class ChannelOutput(NamedTuple):
    received: Samples
    response: Response
    phase: Float[Array, "slots samples"] | None
    tx_phase: Float[Array, "slots samples"] | None


def _rotated(samples: Samples, phase: Array | None) -> Samples:
    return samples if phase is None else rotated(samples, phase[:, None])


class SlotChannel(Node):
    """What a simulation knows and its receiver does not."""

    taps: Taps
    sources: Sources | None
    tx_sources: Sources | None
    offset: Values | None
    """In radians a sample."""
    noise_variance: Values
    waveform: OFDM = static()
    antennas: int = static()

    @classmethod
    def of(
        cls,
        link: OFDMLink,
        noise_variance: Values,
        dtype: DTypeLike,
        *,
        is_long: bool,
        is_quiet: bool = False,
    ) -> "SlotChannel":
        """For slots with or without a long prefix. `is_quiet` leaves out the oscillators and their offset."""
        waveform = link.waveform.unnumbered(is_long=is_long)
        receiver, transmitter = (
            None if end is None or is_quiet else prepared_sources(end, waveform.samples, dtype, for_few=True)
            for end in (link.oscillator, link.tx_oscillator)
        )
        offset = None if is_quiet else TURN * link.frequency_offset / waveform.sample_rate or None
        taps = Taps.of(link.channel, waveform, link.timing_error)
        taps, offset, variance = to_precision((taps, offset, noise_variance), dtype)
        return cls(taps, receiver, transmitter, offset, variance, waveform, link.rx_antennas)

    def _phase(self, keys: random.Words, sources: Sources | None) -> Array | None:
        dtype = self.noise_variance.dtype
        length = self.waveform.samples
        return None if sources is None else unfused(summed_phase(keys, sources, length, dtype).T)

    def send(self, keys: random.Words, ports: Array) -> ChannelOutput:
        """`ports` are from `on_the_ports`. The slot's own ends stand in for its neighbours'.

        The oscillators rotate the noise too. That leaves its law alone, and lets a link without them see the
        same noise.
        """
        waveform, taps, dtype = self.waveform, self.taps, self.noise_variance.dtype
        tx_keys = random.derived_keys(keys, (0, Stream.TRANSMITTER.value))
        phase, tx_phase = self._phase(keys, self.sources), self._phase(tx_keys, self.tx_sources)
        if self.offset is not None:
            ramps = self.offset * np.arange(waveform.samples, dtype=dtype) + jnp.zeros((len(ports), 1), dtype)
            phase = ramps if phase is None else phase + ramps
        gains = taps.gains(keys, self.antennas, ports.shape[2], dtype)

        def add_group(so_far: Samples, group: tuple[Array, Array]) -> tuple[Samples, None]:
            lag, responses = group
            sent = _rotated(modulated(waveform, through(matmul(gains, responses), ports)), tx_phase)
            return so_far + jnp.roll(sent, lag, axis=-1), None

        words = random.position_words(keys, Stream.NOISE, self.antennas * waveform.samples)
        noise = lax.complex(*unfused(random.complex_normal(words, dtype))).T
        noise = noise.reshape(len(ports), self.antennas, -1)
        noise = _rotated(jnp.sqrt(self.noise_variance) * noise, tx_phase)
        arrived = fused_scan(add_group, noise, (taps.lags, taps.within_groups))[0]
        return ChannelOutput(_rotated(arrived, phase), matmul(gains, taps.responses), phase, tx_phase)
