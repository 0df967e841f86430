"""A carrier offset, from how the reference signals turn within each symbol and from one to the next.

Offsets here are in subcarrier spacings.
"""

from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from pnjax.model.oscillators import Oscillator, increment_acf
from pnjax.model.toeplitz import difference_variances
from pnjax.numerics.arrays import Values, matmul, namespace
from pnjax.numerics.trig import rotated
from pnjax.ofdm.channel.leakage import mode_variances
from pnjax.ofdm.link import LARGEST_OFFSET
from pnjax.ofdm.receivers.channel_estimate import top_of
from pnjax.ofdm.receivers.demodulated import Demodulated, pilot_rows, size_of
from pnjax.ofdm.receivers.streams import phase_of, power
from pnjax.ofdm.transmitter.layout import ResourceGrid
from pnjax.ofdm.transmitter.waveform import OFDM

RARE = 16
"""Minus the logarithm of a chance that is too small to reckon with."""
LEFT_OVER = 0.01
"""The RMS offset that a prior allows for, once the estimate is taken out."""
_STEP, _SOUGHT = 0.0025, 1.5 * LARGEST_OFFSET
ALL_OFFSETS = _STEP * np.arange(-200, 201)
# In rad²: no phase counts as surer than this, so that the step between two offsets does not show.
_COARSENESS = 4e-3


class Wander(NamedTuple):
    """What the oscillators do to a slot, as powers against the signal's."""

    leak: Values
    most_leak: Values
    """What one symbol's leak only rarely passes."""
    most_fast_leak: Values
    """The same without the two slowest modes, which move next to nothing by an even shift."""
    tilt: Values
    """The variance of the offset that one symbol seems to have."""
    drift: Values
    """The largest variance of the phase's change within the allocation."""

    @classmethod
    def of(cls, oscillator: Oscillator, waveform: OFDM) -> "Wander":
        variances, span = mode_variances(oscillator, waveform.fft), len(waveform.allocated)
        xp, acf = namespace(variances), increment_acf(oscillator, span * (waveform.fft + waveform.prefix))

        def most(own: Values) -> Values:
            """The bound of Laurent and Massart (2000) on a sum of squared normals."""
            return own.sum() + 2 * xp.sqrt(RARE * (own**2).sum()) + 2 * RARE * own.max()

        tilt = 3 / np.pi**2 * variances[1]
        return cls(
            variances.sum(), most(variances), most(variances[3:]), tilt, difference_variances(acf).max()
        )


def common_phasors(waveform: OFDM, demod: Demodulated, wander: Wander) -> Complex[Array, "slots pilots"]:
    """Each is as long as the precision with which its symbol shows a steady turn."""
    phasors = 2 * demod.phasors[:, pilot_rows(waveform)].sum(axis=-1)
    return phasors / (1 + size_of(phasors) * (wander.drift / 2 + wander.leak + _COARSENESS))


def offset_scores(waveform: OFDM, phasors: Array, offsets: np.ndarray) -> Float[Array, "slots offsets"]:
    """The log-likelihood of each, up to a constant."""
    times = waveform.starts[waveform.first_symbol + pilot_rows(waveform)] / waveform.fft
    return size_of(matmul(phasors, np.exp(-2j * np.pi * np.outer(times, offsets)).astype(phasors.dtype)))


class Tilt(NamedTuple):
    """The offset that the symbols show within themselves."""

    offset: Float[Array, " slots"]
    precision: Float[Array, " slots"]

    @classmethod
    def of(cls, waveform: OFDM, demod: Demodulated, slopes: ResourceGrid, wander: Wander) -> "Tilt":
        """`slopes` is how `demod.observed` moves with the offset."""
        rows, gain = pilot_rows(waveform), demod.streams.gain.mean(axis=-1, keepdims=True)
        known, slopes = demod.known[:, rows], slopes[:, rows]
        misses = demod.observed[:, rows] - rotated(
            known, phase_of(demod.phasors[:, rows].sum(-1, keepdims=True))
        )
        weights = 2 * ~demod.reference.is_data[:, rows] / (demod.noise + wander.leak * gain)
        information = (weights * power(slopes)).sum(axis=-1)
        kept = 1 / (1 + information * (wander.tilt + _STEP**2))
        pull = (kept * (weights * (misses * slopes.conj()).real).sum(axis=-1)).sum(axis=-1)
        precision = (kept * information).sum(axis=-1) + LARGEST_OFFSET**-2
        return cls(pull / precision, precision)


def likeliest_offset(
    waveform: OFDM, demod: Demodulated, tilt: Tilt, wander: Wander
) -> Float[Array, " slots"]:
    offsets = ALL_OFFSETS[np.abs(ALL_OFFSETS) <= _SOUGHT].astype(tilt.offset.dtype)
    scores = offset_scores(waveform, common_phasors(waveform, demod, wander), offsets)
    return offsets[0] + _STEP * top_of(
        scores - tilt.precision[:, None] * (offsets - tilt.offset[:, None]) ** 2 / 2
    )
