"""Whether a slot's reference signals fit its link, and the likely cause where they do not.

Each test allows for the noise, and for the oscillators' rare worst, so that it stays silent on a true slot.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Int
from scipy.special import fdtri

from pnjax.ofdm.channel.propagation import Samples
from pnjax.ofdm.receivers.channel_estimate import Profiles, as_seen, over_the_dmrs
from pnjax.ofdm.receivers.demodulated import size_of
from pnjax.ofdm.receivers.front_end import FrontEnd, Heard
from pnjax.ofdm.receivers.offset import ALL_OFFSETS, LEFT_OVER, RARE, common_phasors, offset_scores
from pnjax.ofdm.receivers.streams import power, slot_mean
from pnjax.ofdm.transmitter.layout import Layout
from pnjax.ofdm.transmitter.waveform import PRB

_ESTIMATE = 'take channel_estimate="practical"'
CAUSES = (
    "the DM-RS are wrong or too weak; check the slot's number, n_id and dmrs_id, the allocation's first_prb, "
    "carrier_prbs and symbols, and where the slot begins",
    f"the DM-RS show other delays than the link has, as from a timing error; {_ESTIMATE}, or check "
    "the layers and the allocation",
    f"the DM-RS show another gain than the link has; check dmrs_power, or {_ESTIMATE}",
    "some PRBs lack the DM-RS; check the allocation's first_prb, prbs and carrier_prbs",
    f"the DM-RS show far more noise than was given; check the variance, or {_ESTIMATE}",
    "the PT-RS are not as the link has them; check ptrs, its period and offset, rnti, slot and dmrs_power",
    "the phase turns by more than the oscillators allow; give the waveform its carrier, for the "
    f"upconversion's phase, and for a frequency offset of up to a tenth of the spacing {_ESTIMATE}",
    f"the symbols' ends are faded, or the slot is early; give the waveform its windowing, or {_ESTIMATE}",
)
_DEVIATIONS = math.sqrt(2 * RARE)
# A gain that is off by less costs next to nothing.
_HARMLESS = 0.02


def _most_ratio(count: float, other: float) -> float:
    """Of two means of the same noise's power, over this many complex samples each."""
    return float(fdtri(2 * count, 2 * other, 1 - math.exp(-RARE)))


def _some_prb_differs(front_end: FrontEnd, layout: Layout, heard: Heard) -> Array:
    """As at the edge of another allocation. An estimate is judged once most of the leak is out of it."""
    comb, expected = heard.cleaned, as_seen(heard.found.response)
    slots, antennas, even = expected.shape

    def by_prb(values: Array) -> Array:
        return values.reshape(slots, -1, layout.waveform.prbs, PRB // 2).mean(axis=(1, 3))

    missed, signal = by_prb(power(comb.seen - expected)), by_prb(power(expected)) + 1e-20
    usual = jnp.maximum(jnp.median(by_prb(comb.odd), axis=1), heard.noise_variance + front_end.late_power)
    noise = usual[:, None] / over_the_dmrs(layout.waveform) + by_prb(heard.found.error[..., ::2])
    mean = signal.mean(axis=1, keepdims=True)
    leak = front_end.wander.most_leak if front_end.profile is None else front_end.wander.most_fast_leak / 16
    most = _most_ratio(antennas * PRB // 2, even // 2) * noise + (leak + _HARMLESS / 4) * mean
    return (missed > most * jnp.maximum(signal / mean, 1)).any(axis=1)


def _is_windowed(front_end: FrontEnd, layout: Layout, heard: Heard, received: Samples) -> Array:
    """Whether the FFTs' last samples differ in size from their copies in the prefix, by enough to matter.

    Echoes spoil the earlier copies more, and windowing the later ones.
    """
    waveform, noise, advance = layout.waveform, heard.noise_variance, front_end.told.advance
    # A slot that is early or late lacks a part of its outer symbols.
    last, inner = waveform.prefix // 4, slice(1, -1) if len(waveform.allocated) > 2 else slice(None)
    copies = (
        waveform.starts[waveform.allocated[inner], None]
        + np.arange(-2 * last, 0)
        - (advance is not None and advance)
    )
    ends = size_of(heard.demod.windows[:, inner, :, -2 * last :])
    apart = (ends - size_of(received.at[..., copies].get(mode="clip")).swapaxes(1, 2)) ** 2
    earlier, later = map(slot_mean, jnp.split(apart, 2, axis=-1))
    least = jnp.maximum(2 * earlier, _HARMLESS * slot_mean(ends**2))
    share = max(_most_ratio(apart[0].size / 4, 10**6), waveform.subcarriers / (8 * last))
    return (later > jnp.maximum(least, share * noise)) & front_end.ends_are_clear


def _dmrs_faults(front_end: FrontEnd, layout: Layout, heard: Heard) -> list[Array]:
    waveform, comb, wander = layout.waveform, heard.comb, front_end.wander
    expected, count, boost = as_seen(heard.found.response), comb.seen[0].size, over_the_dmrs(waveform)
    whole, signal = slot_mean(power(comb.seen)), slot_mean(power(expected)) + 1e-20
    noise = jnp.maximum(comb.empty, told := heard.noise_variance + front_end.late_power) / boost
    gain, ratio = size_of(slot_mean(comb.seen * expected.conj())) / signal, _most_ratio(count, count)
    left = whole - gain**2 * signal
    has_other_shape = left > ratio * noise + (wander.most_fast_leak + _HARMLESS**2) * whole
    allowed = _DEVIATIONS * jnp.sqrt(noise / (2 * count * signal)) + _HARMLESS
    allowed += jnp.minimum(wander.most_leak, ratio * (left + noise) / signal)
    has_other_gain = (jnp.abs(gain - 1) > allowed) & (front_end.profile is None)
    faults = [has_other_shape, has_other_gain, _some_prb_differs(front_end, layout, heard)]
    most = 2 * told + (wander.leak / 2 + _HARMLESS**2) * whole
    faults.append(comb.apart > _most_ratio(count / 2, 10**6) * most)
    # The right sequence leaves a channel that is smooth, whatever its delay.
    smooth = size_of(slot_mean(comb.seen[..., 2:] * comb.seen[..., :-2].conj()))
    is_right = (smooth > (whole - comb.empty / boost) / 2) & (
        whole * waveform.dmrs_gain**2 > 1.5 * comb.empty
    )
    is_absent = (heard.found.evidence < RARE) & isinstance(front_end.profile, Profiles)
    return [is_absent | (jnp.stack(faults).any(axis=0) & ~is_right), *faults]


def _ptrs_differ(front_end: FrontEnd, layout: Layout, heard: Heard) -> Array:
    waveform, demod, wander = layout.waveform, heard.demod, front_end.wander
    rows, places = waveform.rows(waveform.ptrs_symbols), demod.reference.ptrs_places[:, None]
    if not len(rows):
        return jnp.zeros(len(places), bool)
    places = jnp.concatenate(
        [places + layer * waveform.subcarriers for layer in range(layout.layers)], axis=-1
    )
    seen, known, noise = (
        jnp.take_along_axis(each, places, axis=-1)
        for each in (demod.observed[:, rows], demod.known[:, rows[:1]], demod.noise)
    )
    signal, count = slot_mean(power(known)) + 1e-20, places.shape[-1]
    exposed, noise = jnp.maximum(signal, slot_mean(demod.streams.gain)), slot_mean(noise)
    noise = jnp.maximum(noise, heard.comb.apart)
    gain = slot_mean(size_of((seen * known.conj()).mean(axis=-1))) / signal
    left = slot_mean(power(seen)) - gain**2 * signal
    allowed = (
        _DEVIATIONS * jnp.sqrt((noise + wander.leak * exposed) / (2 * count * signal)) + wander.most_leak
    )
    most = _most_ratio(len(rows) * count, heard.comb.seen[0].size // 2) * noise
    return (jnp.abs(gain - 1) > allowed + _HARMLESS) | (
        left > most + (wander.most_leak + _HARMLESS**2) * exposed
    )


def _turns(front_end: FrontEnd, layout: Layout, heard: Heard) -> Array:
    waveform, wander, tilt = layout.waveform, front_end.wander, heard.tilt
    scores = offset_scores(waveform, common_phasors(waveform, heard.demod, wander), ALL_OFFSETS)
    variance = wander.drift / (2 * np.pi * len(waveform.allocated)) ** 2 + (LEFT_OVER / 10) ** 2
    likely = (scores - ALL_OFFSETS.astype(scores.dtype) ** 2 / (2 * variance)).max(axis=1)
    # An upconversion's steps can pass for an offset, but the symbols do not share it within themselves.
    is_tilted = (
        tilt is not None and (jnp.abs(tilt.offset) - LEFT_OVER) * jnp.sqrt(tilt.precision) > _DEVIATIONS
    )
    return (scores.max(axis=1) - likely > RARE) | is_tilted


def misfit(front_end: FrontEnd, layout: Layout, heard: Heard, received: Samples) -> Int[Array, " slots"]:
    """The first of `CAUSES` that holds, counted from 1, or 0."""
    given = front_end, layout, heard
    faults = jnp.stack(
        [*_dmrs_faults(*given), _ptrs_differ(*given), _turns(*given), _is_windowed(*given, received)]
    )
    return jnp.where(faults.any(axis=0), jnp.argmax(faults, axis=0) + 1, 0).astype(jnp.int32)
