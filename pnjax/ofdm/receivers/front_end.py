"""From a slot's samples to its resource elements, their channel and their noise."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from pnjax.device.forms import slices_at
from pnjax.numerics.arrays import Values
from pnjax.numerics.node import Node
from pnjax.numerics.trig import TURN, rotated
from pnjax.ofdm.channel.fading import Taps, delay_ramp, told_advance
from pnjax.ofdm.channel.leakage import by_shift, mode_variances
from pnjax.ofdm.channel.propagation import Response, Samples
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.receivers.channel_estimate import (
    LMMSE,
    ChannelEstimate,
    Comb,
    Profiles,
    as_seen,
    over_the_dmrs,
    phase_within,
)
from pnjax.ofdm.receivers.demodulated import Demodulated, Phase, Windows, derotated, spectra_of
from pnjax.ofdm.receivers.offset import Tilt, Wander, likeliest_offset
from pnjax.ofdm.receivers.streams import Row, Streams, phase_of, power, slot_mean, slot_sum
from pnjax.ofdm.transmitter.layout import Layout, ResourceGrid
from pnjax.ofdm.transmitter.modulation import centring
from pnjax.ofdm.transmitter.waveform import OFDM

# How far an FFT may start from its symbol's start, in prefixes.
_FURTHEST = 2
_LEAST_NOISE = 1e-9
_TURNS = 3


class Tuning(NamedTuple):
    """Where the FFTs are taken. None is as 0."""

    advance: Int[Array, " slots"] | None
    """The samples by which each starts before the end of its prefix."""
    offset: Float[Array, " slots"] | None
    """The carrier's, in subcarrier spacings."""


class Heard(NamedTuple):
    """All that the front end finds. Its phases and delays are those within the FFT's window."""

    demod: Demodulated
    tuning: Tuning
    comb: Comb
    cleaned: Comb
    """What the channel was estimated from."""
    found: ChannelEstimate
    common: Float[Array, " slots"]
    """The phase that a told channel was turned by."""
    noise_variance: Float[Array, " slots"]
    tilt: Tilt | None = None


def _windows(layout: Layout, samples: Samples, tuning: Tuning) -> Windows:
    """Past either end of the slot, a symbol stands in for itself, as it is periodic."""
    waveform, size = layout.waveform, layout.waveform.fft
    if tuning.offset is not None:
        turns = (np.arange(waveform.samples) / size).astype(tuning.offset.dtype)
        samples = rotated(samples, -TURN * tuning.offset[:, None, None] * turns)

    if tuning.advance is not None:
        room = _FURTHEST * waveform.prefix
        around = samples[..., size - room : size], samples, samples[..., -size : room - size]
        cut = functools.partial(lax.dynamic_slice_in_dim, slice_size=waveform.samples, axis=1)
        samples = jax.vmap(cut)(jnp.concatenate(around, axis=-1), room - tuning.advance)
    windows = slices_at(samples, waveform.starts[waveform.allocated], size)
    return windows * (layout.signals.upconversion[..., None, None] * centring(waveform, samples)).conj()


def _despread(spectrum: ResourceGrid, streams: Streams, noise: Row) -> tuple[ResourceGrid, Streams, Row]:
    """An MMSE equaliser, scaled so that its error has the variance of the channel's noise."""

    def mean(values: Array) -> Array:
        return jnp.broadcast_to(values.mean(axis=-1, keepdims=True), values.shape)

    response, gain = streams.mixing[:, 0], streams.gain
    passed, missed = jnp.maximum(mean(gain / (gain + noise)), 1e-30), mean(noise / (gain + noise))
    amplitude = jnp.sqrt(mean(noise) * passed / missed)
    equalised = jnp.fft.ifft(spectrum * response.conj() / (gain + noise), norm="ortho")
    return (
        equalised * (amplitude / passed),
        Streams.of(amplitude[:, None].astype(response.dtype)),
        mean(noise),
    )


def early_samples(link: OFDMLink) -> int:
    """About how many of an FFT's samples come from the prefix, and so belong at the symbol's end."""
    return (link.waveform.prefix if link.channel_estimate == "practical" else link.waveform.overlap) // 2


class FrontEnd(Node):
    told: Tuning
    late_power: Values
    ends_are_clear: Values
    """Whether the channel is told to leave the last quarter of each prefix a true copy."""
    wander: Wander
    leakage: Values | None
    """By shift, the power that both oscillators move. It is None for slots without phase noise."""
    far_leakage: Values | None
    """That of the oscillator on the channel's far side from where the phase is corrected."""
    profile: LMMSE | Profiles | None

    @classmethod
    def of(cls, link: OFDMLink, is_quiet: bool) -> "FrontEnd":
        """With `is_quiet` the slots have no phase noise and no offset."""
        waveform, is_practical = link.waveform, link.channel_estimate == "practical"
        far = link.oscillator if waveform.dft_spread else link.tx_oscillator
        matters = not is_quiet and (is_practical or len(link.channel.delays) > 1)
        ends = None if is_quiet else link.both_oscillators, far if matters else None
        both, of_far = (None if end is None else by_shift(mode_variances(end, waveform.fft)) for end in ends)
        wander = Wander(*np.zeros(5)) if is_quiet else Wander.of(link.both_oscillators, waveform)
        if is_practical:
            profiles = Profiles.of(waveform, link.layers)
            return cls(Tuning(None, None), 0.0, False, wander, both, of_far, profiles)
        taps = Taps.of(link.channel, waveform, link.timing_error)
        advance = told_advance(waveform, link.timing_error)
        responses = taps.responses * delay_ramp(waveform, np.array(float(advance)))
        profile = LMMSE.of(responses, link.layers) if link.channel_estimate == "dmrs" else None
        offset = 0 if is_quiet else link.frequency_offset / waveform.spacing
        told = Tuning(np.int32(advance) or None, offset or None)  # type: ignore[arg-type]
        is_clear = link.channel.delays.max() * waveform.sample_rate + waveform.overlap < 0.7 * waveform.prefix
        return cls(told, taps.interference, is_clear, wander, both, of_far, profile)

    def _noise(self, waveform: OFDM, comb: Comb) -> Array:
        """The halves show too little of it where it is as strong as the signal. There the leak is small."""
        whole = slot_mean(power(comb.seen)) * waveform.dmrs_gain**2 / 2
        beyond_leak = comb.empty - self.wander.most_leak * jnp.maximum(whole - comb.empty / 2, 0)
        return jnp.maximum(jnp.maximum(comb.apart, beyond_leak), _LEAST_NOISE * whole + 1e-12)

    def _estimate(self, layout: Layout, comb: Comb, noise: Array) -> ChannelEstimate:
        waveform, layers, zeros = layout.waveform, layout.layers, jnp.zeros_like(noise)
        if isinstance(self.profile, Profiles):
            return self.profile.find(waveform, layers, comb)
        assert self.profile is not None
        noise = noise if self.leakage is None else jnp.maximum(noise, comb.empty)
        response, error = self.profile.estimate(comb.seen, noise[:, None, None] / over_the_dmrs(waveform))
        error = error.reshape(len(noise), layers, -1).sum(axis=1, keepdims=True)
        return ChannelEstimate(response.reshape(*response.shape[:2], layers, -1), error, zeros, zeros)

    def _estimate_without_leak(
        self, layout: Layout, windows: Windows, noise: Array, turns: int
    ) -> tuple[ChannelEstimate, Comb]:
        """In turn with the phase within the DM-RS symbols, whose leak would else stay in the estimate."""

        def improve(phase: Phase, _: None) -> tuple[Phase, tuple[ChannelEstimate, Comb]]:
            own = spectra_of(derotated(windows, phase), layout.waveform.subcarriers)
            found = self._estimate(layout, comb := Comb.of(layout, own), noise)
            return phase + phase_within(layout, own, found.response, self.leakage, comb.empty), (found, comb)

        every = lax.scan(improve, jnp.zeros_like(windows[:, :, 0].real), length=turns)[1]
        return jax.tree.map(lambda leaf: leaf[-1], every)

    def _listen(
        self,
        layout: Layout,
        received: Samples,
        tuning: Tuning,
        told: Response | None,
        given: Array | None,
        turns: int,
    ) -> Heard:
        waveform, windows = layout.waveform, _windows(layout, received, tuning)
        spectra, rows = spectra_of(windows, waveform.subcarriers), waveform.rows(waveform.dmrs_symbols)
        cleaned = comb = Comb.of(layout, spectra[:, rows])
        variance = self._noise(waveform, comb) if given is None else given
        noise, common = variance if given is None else given + self.late_power, jnp.zeros_like(variance)
        if self.profile is None:
            assert told is not None
            common = common if self.leakage is None else phase_of(slot_sum(comb.seen * as_seen(told).conj()))
            exact, none = jnp.zeros_like(told[:, :1, 0].real), jnp.zeros_like(noise)
            found = ChannelEstimate(rotated(told, common[:, None, None, None]), exact, none, none)
        elif self.leakage is None or turns == 1:
            found = self._estimate(layout, comb, noise)
        else:
            found, cleaned = self._estimate_without_leak(layout, windows[:, rows], noise, turns)
        streams = Streams.of(found.response)
        noise = jnp.tile(noise[:, None, None] + found.error, layout.layers)
        if self.far_leakage is not None:
            noise += streams.misplaced(self.far_leakage)

        def elements(spectra: Array) -> tuple[ResourceGrid, Streams, Row]:
            combined = streams.combined(spectra)
            return _despread(combined, streams, noise) if waveform.dft_spread else (combined, streams, noise)

        shared = jax.tree.map(
            lambda x: jnp.broadcast_to(x, (len(noise), *x.shape[1:])), layout.signals.reference
        )
        demod, tilt = Demodulated(*elements(spectra), windows, shared), None
        if isinstance(self.profile, Profiles) and self.leakage is not None:
            ramp = 1j * TURN * np.linspace(-0.5, 0.5, waveform.fft)
            slopes = elements(spectra_of(windows * ramp.astype(windows.dtype), waveform.subcarriers))[0]
            tilt = Tilt.of(waveform, demod, slopes, self.wander)
        return Heard(demod, tuning, comb, cleaned, found, common, variance, tilt)

    def hear(
        self, layout: Layout, received: Samples, response: Response | None, noise: Array | None
    ) -> Heard:
        """`response` is read only where the channel is known. Without a `noise` variance it is estimated."""
        waveform, zeros = layout.waveform, jnp.zeros_like(received[:, 0, 0].real)
        if not isinstance(self.profile, Profiles):
            tuning = Tuning(*(None if each is None else jnp.full(len(zeros), each) for each in self.told))
            if response is not None and tuning.advance is not None:
                response *= delay_ramp(waveform, tuning.advance.astype(zeros.dtype))[:, None, None]
            told = None if response is None else response / math.sqrt(layout.layers)
            return self._listen(layout, received, tuning, told, noise, _TURNS)
        middle, room = waveform.prefix // 2, _FURTHEST * waveform.prefix
        first = Tuning(jnp.full(len(zeros), middle, jnp.int32), None)
        heard = self._listen(layout, received, first, None, noise, 1)
        advance = jnp.clip(jnp.round(2 * middle - heard.found.delay), -room, room).astype(jnp.int32)
        offset = heard.tilt and likeliest_offset(waveform, heard.demod, heard.tilt, self.wander)
        return self._listen(layout, received, Tuning(advance, offset), None, noise, _TURNS)
