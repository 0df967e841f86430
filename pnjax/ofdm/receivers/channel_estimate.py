"""The channel and the noise from the DM-RS, under a delay profile that is told or found."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float
from scipy.fft import next_fast_len
from scipy.linalg import block_diag

from pnjax.numerics.arrays import Values, matmul, total
from pnjax.numerics.trig import TURN, rotated
from pnjax.ofdm.channel.propagation import Response, through
from pnjax.ofdm.receivers.demodulated import Phase
from pnjax.ofdm.receivers.streams import Spectra, phase_of, power, slot_mean, slot_sum
from pnjax.ofdm.transmitter.layout import Layout
from pnjax.ofdm.transmitter.reference_signals import port_covers
from pnjax.ofdm.transmitter.waveform import OFDM, PRB

# The profiles tried are flat, and up to this many prefixes wide. The narrow ones lie closer together.
_WIDTHS = 1.25 * np.linspace(0, 1, 14) ** 2.5
# A wider allocation is taken in bands, each at a cost of about two more modes.
_WIDEST_BAND = 32
_OVERSAMPLING = 4
# Float32 tells no two profiles apart below this share of the signal.
_LEAST_NOISE = 1e-5
_TINY = 1e-20


class Comb(NamedTuple):
    """What a slot's DM-RS symbols show."""

    seen: Complex[Array, "slots antennas even"]
    """The sum of the ports' channels, at the first symbol's common phase."""
    odd: Float[Array, "slots odd"]
    """The power on the empty subcarriers: noise, and leakage."""
    apart: Float[Array, " slots"]
    """The noise, from how the sizes of a symbol's two halves differ. No phase noise enters it."""

    @property
    def empty(self) -> Array:
        return self.odd.mean(axis=1)

    @classmethod
    def of(cls, layout: Layout, own: Spectra) -> "Comb":
        """From the DM-RS symbols."""
        seen = own[..., ::2] * (layout.signals.dmrs[:, :, None].conj() / layout.waveform.dmrs_gain)
        if seen.shape[1] > 1:
            turn = phase_of(slot_sum(seen[:, 0] * seen[:, 1].conj()))
            seen = (seen[:, :1] + rotated(seen[:, 1:], turn[:, None, None, None])) / 2
        first, second = jnp.split(jnp.moveaxis(jnp.fft.ifft(own, norm="ortho"), 2, 0), 2, axis=-1)
        apart = power(first - rotated(second, phase_of(total(first * second.conj()))))
        odd = power(own[..., 1::2]).reshape(len(own), -1, seen.shape[-1]).mean(axis=1)
        return cls(seen[:, 0], odd, slot_mean(total(apart)) / (2 * len(first) - 1))


def as_seen(response: Response) -> Array:
    """What `Comb.seen` would be."""
    return through(response[..., ::2], port_covers(*response.shape[-2:]).astype(response.dtype)[None])[:, 0]


def phase_within(layout: Layout, own: Spectra, response: Response, by_shift: Values, noise: Array) -> Phase:
    """Of the DM-RS symbols, less their common phase: one step along a Wiener filter's estimate."""
    waveform, size = layout.waveform, layout.waveform.fft
    even = as_seen(response)[:, None] * (layout.signals.dmrs[:, :, None] * waveform.dmrs_gain)
    sent = jnp.stack([even, jnp.zeros_like(even)], axis=-1).reshape(own.shape)
    sent = rotated(sent, phase_of((own * sent.conj()).sum(axis=(2, 3), keepdims=True)))
    missed, sent = jnp.moveaxis(jnp.fft.ifft(jnp.stack([own - sent, sent]), size, norm="ortho"), 3, 1)
    slope, weight = total((missed * sent.conj()).imag), total(power(sent))
    energy, strengths = weight.sum(axis=-1, keepdims=True) + _TINY, by_shift[: size // 2 + 1]
    gains = size * strengths / (strengths * energy + len(sent) * noise[:, None, None] + _TINY)
    step = jnp.fft.irfft(jnp.fft.rfft(slope) * gains, size)
    rise, bend = ((each * step).sum(axis=-1, keepdims=True) for each in (slope, weight * step))
    return step * jnp.minimum(rise / (bend + _TINY), 1)


def over_the_dmrs(waveform: OFDM) -> float:
    """By how much `Comb.seen` has less noise than a subcarrier."""
    return waveform.dmrs_gain**2 * len(waveform.dmrs_symbols)


class LMMSE(NamedTuple):
    """The estimate of all the layers from the even subcarriers, in the modes of a delay profile."""

    analysis: Complex[Values, "*slots even modes"]
    strengths: Float[Values, "*slots 1 modes"]
    synthesis: Complex[Values, "*slots modes elements"]
    unseen: Float[Values, "*slots 1 elements"]
    """The power that no mode holds."""

    @classmethod
    def of(cls, taps: np.ndarray, layers: int) -> "LMMSE":
        """`taps` has each one's mean amplitude on each subcarrier."""
        taps = taps / math.sqrt(layers)
        seen = np.concatenate([taps[:, ::2] * cover for cover in port_covers(layers, taps.shape[1])])
        left, strengths, right = np.linalg.svd(seen, full_matrices=False)
        whole = block_diag(*[taps] * layers)
        synthesis = left.conj().T @ whole
        unseen = (np.abs(whole - left @ synthesis) ** 2).sum(axis=0)
        return cls(right.conj().T, strengths[None], synthesis, unseen[None])

    def estimate(self, seen: Array, noise: Array) -> tuple[Array, Array]:
        """With the variance of its error, for a channel of unit mean power."""
        scale = 1 / (self.strengths**2 + noise)
        modes = matmul(seen, self.analysis) * self.strengths * scale
        return matmul(modes, self.synthesis), matmul(noise * scale, power(self.synthesis)) + self.unseen


class ChannelEstimate(NamedTuple):
    response: Response
    error: Float[Array, "slots 1 subcarriers"]
    """The variance that its error adds to each antenna's data."""
    delay: Float[Array, " slots"]
    """In samples: the one to put in the middle of the prefix."""
    evidence: Float[Array, " slots"]
    """The log-likelihood of a channel, over that of noise alone."""


def _bands(waveform: OFDM) -> np.ndarray:
    """The subcarriers of each. They overlap where they do not divide the allocation."""
    count = -(-waveform.prbs // _WIDEST_BAND)
    size = -(-waveform.prbs // count)
    return PRB * np.linspace(0, waveform.prbs - size, count).astype(int)[:, None] + np.arange(PRB * size)


def top_of(scores: Array) -> Array:
    """Where each row peaks, between its entries."""
    best = jnp.clip(jnp.argmax(scores, axis=-1, keepdims=True), 1, scores.shape[-1] - 2)
    before, at, after = (jnp.take_along_axis(scores, best + step, axis=-1) for step in (-1, 0, 1))
    bend = jnp.maximum(2 * at - before - after, jnp.abs(after - before)) + _TINY
    return (best.astype(scores.dtype) + (after - before) / (2 * bend))[..., 0]


class Profiles(NamedTuple):
    """Flat delay profiles of many widths. A slot takes the likeliest, each at its best place."""

    estimates: LMMSE
    """Of one band, for a profile about a delay of 0, with the widths on the first axis."""
    windows: Float[Values, "widths lags"]
    """The spectrum of each profile on the grid of delays."""

    @classmethod
    def of(cls, waveform: OFDM, layers: int) -> "Profiles":
        size, widths, estimates = _bands(waveform).shape[1], _WIDTHS * waveform.prefix / waveform.fft, []
        nodes, weights = np.polynomial.legendre.leggauss(math.ceil(np.pi / 2 * widths[-1] * size) + 8)
        for width in widths:
            ramps = np.exp(-1j * np.pi * width * np.outer(nodes, np.arange(size)))
            estimates.append(LMMSE.of(np.sqrt(weights / 2)[:, None] * ramps, layers))
        analysis, strengths, synthesis, unseen = map(np.stack, zip(*estimates, strict=True))
        kept = (strengths > 1e-4 * strengths[..., :1]).sum(axis=-1).max()
        lags = np.arange(2 * next_fast_len(_OVERSAMPLING * waveform.subcarriers // 4) // 2 + 1)
        estimates_kept = LMMSE(analysis[..., :kept], strengths[..., :kept], synthesis[:, :kept], unseen)
        return cls(estimates_kept, np.sinc(2 * widths[:, None] * lags))

    def _centres(self, waveform: OFDM, layers: int, seen: Array) -> Float[Array, "slots widths"]:
        """In symbols: where each width holds the most power, within an eighth of the prefix's middle."""
        size, even = 2 * (self.windows.shape[1] - 1), seen.shape[-1]
        taper = np.hanning(even + 2)[1:-1].astype(seen.real.dtype)
        by_delay = total(power(jnp.fft.ifft(seen * taper, size)).swapaxes(0, 1))
        if layers > 1:  # port 1001 seems a quarter of a symbol late
            by_delay += jnp.roll(by_delay, size // 2, axis=-1)
        held = jnp.fft.irfft(jnp.fft.rfft(by_delay)[:, None] * self.windows, size)
        first = round(size * (waveform.prefix / waveform.fft - 1 / 4))
        return (first + top_of(jnp.roll(held, -first, axis=-1)[..., : size // 2])) / (2 * size)

    def find(self, waveform: OFDM, layers: int, comb: Comb) -> ChannelEstimate:
        bands, (slots, antennas, _), dtype = _bands(waveform), comb.seen.shape, comb.empty.dtype
        whole = slot_mean(power(comb.seen)) + _TINY
        noise = jnp.maximum(comb.empty / over_the_dmrs(waveform), _LEAST_NOISE * whole)
        signal = jnp.maximum(whole - noise, noise / comb.seen.shape[-1])
        centres, ratio = self._centres(waveform, layers, comb.seen), (noise / signal)[:, None, None]

        angles = TURN * centres[..., None, None, None] * bands[:, ::2].astype(dtype)
        centred = rotated(comb.seen[:, None, :, bands[:, ::2] // 2], angles)
        centred = centred.reshape(*centres.shape, antennas * len(bands), -1)
        snrs = self.estimates.strengths**2 / ratio[..., None]
        modes = power(matmul(centred, self.estimates.analysis)) / noise[:, None, None, None]
        evidence = (modes * snrs / (1 + snrs) - jnp.log1p(snrs)).reshape(*centres.shape, -1).sum(axis=-1)

        best, each = jnp.argmax(evidence, axis=1), jnp.arange(slots)
        chosen = LMMSE(*(jnp.asarray(part)[best] for part in self.estimates))
        by_band, error = chosen.estimate(centred[each, best], ratio)
        # Each subcarrier comes from the band whose middle is nearest.
        subcarriers, centre = np.arange(waveform.subcarriers), centres[each, best]
        band = np.abs(subcarriers[:, None] - bands.mean(axis=1)).argmin(axis=1)
        within = subcarriers - bands[band, 0]
        response = by_band.reshape(slots, antennas, len(bands), layers, -1).swapaxes(2, 3)[..., band, within]
        error = (
            signal[:, None, None] * error.reshape(slots, layers, -1).sum(axis=1, keepdims=True)[..., within]
        )
        # A long, weak tail must not push the strong taps out of the prefix, so their mean counts too.
        to_mean = phase_of(slot_sum(response[..., :-1] * response[..., 1:].conj())) / TURN
        response = rotated(response, -TURN * centre[:, None, None, None] * subcarriers.astype(dtype))
        return ChannelEstimate(response, error, (centre + to_mean / 2) * waveform.fft, evidence[each, best])
