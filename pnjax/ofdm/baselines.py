"""The usual corrections, which use the reference signals and no model of the oscillator.

The common phase error (CPE) and inter-carrier interference (ICI) are as in Petrovic et al. (2007).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.numerics.node import static
from pnjax.numerics.trig import rotated, unwrap
from pnjax.ofdm.detection import Correction, Detection, Past, decided, expected
from pnjax.ofdm.front_end import Demodulated, phase_of, power, slot_sum
from pnjax.ofdm.layout import Layout, ResourceGrid
from pnjax.ofdm.waveform import OFDM, SYMBOLS

# The slot's mean error counts for this many pilots in each symbol's own.
_POOLED_PILOTS = 8


def known_phasors(layout: Layout, demod: Demodulated) -> ResourceGrid:
    """Their sum over any elements points to the likeliest common phase of those."""
    return demod.observed * (demod.response * layout.known).conj() / demod.noise


def pilot_symbols(waveform: OFDM) -> np.ndarray:
    return np.array(sorted(waveform.ptrs_symbols + waveform.dmrs_symbols))


def _interpolated(phasors: Array, times: np.ndarray, wanted: np.ndarray) -> Array:
    """Straight lines through the phases of each slot's phasors, held level past the ends."""
    order = np.argsort(times)
    phases = unwrap(phase_of(phasors[:, order]).T).T
    places = np.interp(wanted, times[order], np.arange(len(times)))
    before, after = np.floor(places).astype(np.int32), np.ceil(places).astype(np.int32)
    return phases[:, before] + (places % 1).astype(phases.dtype) * (phases[:, after] - phases[:, before])


def _without_common_phase(layout: Layout, demod: Demodulated) -> ResourceGrid:
    rows = pilot_symbols(layout.waveform)
    common = _interpolated(known_phasors(layout, demod)[:, rows].sum(axis=-1), rows, np.arange(SYMBOLS))
    return rotated(demod.observed, -common[..., None])


class Baseline(Correction):
    """It measures what its correction leaves in each symbol: on the pilots, and from round 2 on the data."""

    rounds: int = static()

    def corrected(self, layout: Layout, demod: Demodulated) -> tuple[ResourceGrid, Array | float]:
        """With the complex parameters that it fitted to each symbol's PT-RS."""
        raise NotImplementedError

    def detect(self, layout: Layout, demod: Demodulated, past: Past) -> Detection:
        waveform, (corrected, fitted) = layout.waveform, self.corrected(layout, demod)
        # Leakage comes from the neighbours, which fade alike, and from the whole band.
        exposure = (power(demod.response) + power(demod.response).mean(axis=-1, keepdims=True)) / 2 + 1e-20

        def average(values: Array, weights: Array) -> Array:
            summed, whole = (each.sum(axis=-1, keepdims=True) for each in (values * weights, weights))
            return summed / jnp.where(whole > 0, whole, 1)

        is_pilot = waveform.ptrs_mask if waveform.ptrs_symbols else ~waveform.data_mask
        counts = is_pilot.sum(axis=1, keepdims=True).astype(exposure.dtype)
        spare = jnp.maximum(counts - fitted, 0.5)
        # A fit hides its own error at the pilots, and adds it at the data.
        errors = power(corrected - demod.response * layout.known) * (counts / spare) ** 2
        own = average((errors - demod.noise) / exposure, exposure * is_pilot)
        spare = jnp.where(counts > 0, spare, 0)
        pooled = (own * spare).sum(axis=1, keepdims=True) / spare.sum(axis=-2, keepdims=True)
        leak = jnp.maximum((own * spare + _POOLED_PILOTS * pooled) / (spare + _POOLED_PILOTS), 0)

        def refine(_: Array, leak: Array) -> Array:
            noise = demod.noise + leak * exposure
            mean, variance = expected(layout, corrected, demod.response, noise, past.priors)
            excess = power(corrected - mean) + variance - demod.noise
            return jnp.maximum(average(excess / exposure, (exposure / noise) ** 2 * waveform.data_mask), 0)

        noise = demod.noise + lax.fori_loop(1, self.rounds, refine, leak) * exposure
        return Detection(corrected, decided(layout, corrected, demod.response, noise, past.priors))


class CommonPhase(Baseline):
    def corrected(self, layout: Layout, demod: Demodulated) -> tuple[ResourceGrid, float]:
        return _without_common_phase(layout, demod), 0.5


class LinearInterpolation(Baseline):
    """Between the PT-RS groups of DFT-s-OFDM and the DM-RS symbols, across the whole slot."""

    def corrected(self, layout: Layout, demod: Demodulated) -> tuple[ResourceGrid, float]:
        waveform, phasors = layout.waveform, known_phasors(layout, demod)
        within = np.arange(waveform.subcarriers) * waveform.fft / waveform.subcarriers
        times = waveform.starts[:, None] + within
        groups = waveform.ptrs_places.reshape(int(waveform.ptrs[0]), -1)
        # A DM-RS symbol is known throughout, so it has as many groups, of more samples.
        parts = np.arange(waveform.subcarriers // len(groups) * len(groups)).reshape(len(groups), -1)
        sums, centres = [], []
        for symbols, places in ((waveform.ptrs_symbols, groups), (waveform.dmrs_symbols, parts)):
            index = np.array(symbols)[:, None, None], places
            sums.append(phasors[:, *index].sum(axis=-1).reshape(len(phasors), -1))
            centres.append(times[index].mean(axis=-1).ravel())
        phase = _interpolated(jnp.concatenate(sums, axis=1), np.concatenate(centres), times)
        return rotated(demod.observed, -phase), len(groups) / 2


def _nested_fits(regressors: Array, wanted: Array) -> tuple[Array, Array]:
    """Least squares on the first 1, 2, ... rows of `regressors`: the coefficients and the squared error.

    Gram-Schmidt carries each row's recipe along behind its values.
    """
    count, size = regressors.shape

    def add_row(state: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        rows, left = state
        unit = rows[number] * lax.rsqrt(power(rows[number, :size]).sum() + 1e-30)
        rows -= (rows[:, :size] * unit[:size].conj()).sum(axis=1, keepdims=True) * unit
        left -= (left[:size] * unit[:size].conj()).sum() * unit
        return (rows, left), (-left[size:], power(left[:size]).sum())

    rows = jnp.concatenate([regressors, jnp.eye(count, dtype=wanted.dtype)], axis=1)
    start = rows, jnp.pad(wanted, (0, count))
    return lax.scan(add_row, start, jnp.arange(count))[1]


class ICIFilter(Baseline):
    """De-ICI: a filter across the subcarriers, fitted to each symbol's PT-RS by least squares.

    Of several `lengths`, each slot takes the one that should err least on data. Length 1 is the common phase.
    """

    lengths: tuple[int, ...] = static()

    def corrected(self, layout: Layout, demod: Demodulated) -> tuple[ResourceGrid, Array]:
        waveform, lengths, reach = layout.waveform, np.array(self.lengths), max(self.lengths) // 2
        rows, places = np.array(waveform.ptrs_symbols), waveform.ptrs_places
        plain = _without_common_phase(layout, demod)
        wanted = (demod.response * layout.known)[:, rows][..., places]
        padded = jnp.pad(demod.observed[:, rows], ((0, 0), (0, 0), (reach, reach)))
        firsts = reach + np.array(sorted(range(-reach, reach + 1), key=abs))
        taps, errors = jax.vmap(jax.vmap(_nested_fits))(padded[..., firsts[:, None] + places], wanted)

        fitted = np.where(lengths > 1, lengths, 0.5).astype(errors.dtype)
        errors = errors.sum(axis=1).at[:, 0].set(slot_sum(power(plain[:, rows][..., places] - wanted)))
        risks = errors[:, lengths - 1] / np.maximum(len(places) - fitted, 0.5) ** 2
        best = jnp.argmin(risks, axis=1)[:, None, None]
        length = jnp.asarray(lengths)[best]
        taps = jnp.take_along_axis(taps, length[..., None] - 1, axis=2)
        if len(lengths) > 1:  # What undoes a phase has unit energy, and noise shrinks the fitted filter.
            taps *= lax.rsqrt(power(taps).sum(axis=-1, keepdims=True) + 1e-30)
        size = waveform.subcarriers
        filtered = sum(taps[..., n] * padded[..., first : first + size] for n, first in enumerate(firsts))
        return jnp.where(length > 1, plain.at[:, rows].set(filtered), plain), jnp.asarray(fitted)[best]
