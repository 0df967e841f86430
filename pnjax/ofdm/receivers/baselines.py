"""The usual corrections, which use the reference signals and no model of the oscillator.

The common phase error (CPE) and inter-carrier interference (ICI) are as in Petrovic et al. (2007).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.numerics.arrays import matmul, total
from pnjax.numerics.node import static
from pnjax.numerics.trig import rotated, unwrap
from pnjax.ofdm.receivers.demodulated import Demodulated, Phase, pilot_rows, spectra_of
from pnjax.ofdm.receivers.detection import Correction, Detection, Past, decided, expected
from pnjax.ofdm.receivers.streams import phase_of, power, slot_sum
from pnjax.ofdm.transmitter.layout import Layout, ResourceGrid

# The slot's mean error counts for this many pilots in each symbol's own.
_POOLED_PILOTS = 8


def _interpolated(phasors: Array, times: np.ndarray, wanted: np.ndarray) -> Array:
    """Straight lines through the phases of each slot's phasors, held level past the ends."""
    order = np.argsort(times)
    phases = unwrap(phase_of(phasors[:, order]).T).T
    places = np.interp(wanted, times[order], np.arange(len(times)))
    before, after = np.floor(places).astype(np.int32), np.ceil(places).astype(np.int32)
    return phases[:, before] + (places % 1).astype(phases.dtype) * (phases[:, after] - phases[:, before])


def common_phase(layout: Layout, demod: Demodulated) -> Phase:
    rows, every = pilot_rows(layout.waveform), np.arange(demod.observed.shape[1])
    return _interpolated(demod.phasors[:, rows].sum(axis=-1), rows, every)[..., None]


class Baseline(Correction):
    """It measures what its correction leaves in each symbol: on the pilots, and from round 2 on the data."""

    rounds: int = static()

    def corrected(self, layout: Layout, demod: Demodulated) -> tuple[ResourceGrid, Array | float]:
        """With the complex parameters that it fitted to each symbol's PT-RS."""
        raise NotImplementedError

    def detect(self, layout: Layout, demod: Demodulated, past: Past) -> Detection:
        waveform, (corrected, fitted) = layout.waveform, self.corrected(layout, demod)
        # Leakage comes from the neighbours, which fade alike, and from the whole band.
        gains, is_data = demod.streams.split(demod.streams.gain), demod.reference.is_data
        exposure = (gains + gains.mean(axis=-1, keepdims=True)).reshape(demod.noise.shape) / 2 + 1e-20

        def average(values: Array, weights: Array) -> Array:
            summed, whole = (each.sum(axis=-1, keepdims=True) for each in (values * weights, weights))
            return summed / jnp.where(whole > 0, whole, 1)

        is_pilot = (
            ~is_data & np.isin(waveform.allocated, waveform.ptrs_symbols or waveform.dmrs_symbols)[:, None]
        )
        counts = is_pilot.sum(axis=-1, keepdims=True).astype(exposure.dtype)
        spare = jnp.maximum(counts - fitted, 0.5)
        # A fit hides its own error at the pilots, and adds it at the data.
        errors = power(corrected - demod.known) * (counts / spare) ** 2
        own = average((errors - demod.noise) / exposure, exposure * is_pilot)
        spare = jnp.where(counts > 0, spare, 0)
        pooled = (own * spare).sum(axis=1, keepdims=True) / spare.sum(axis=-2, keepdims=True)
        leak = jnp.maximum((own * spare + _POOLED_PILOTS * pooled) / (spare + _POOLED_PILOTS), 0)

        def refine(_: Array, leak: Array) -> Array:
            noise = demod.noise + leak * exposure
            mean, variance = expected(layout, demod, corrected, noise, past.priors)
            excess = power(corrected - mean) + variance - demod.noise
            return jnp.maximum(average(excess / exposure, (exposure / noise) ** 2 * is_data), 0)

        noise = demod.noise + lax.fori_loop(1, self.rounds, refine, leak) * exposure
        return Detection(corrected, decided(layout, demod, corrected, noise, past.priors))


class CommonPhase(Baseline):
    def corrected(self, layout: Layout, demod: Demodulated) -> tuple[ResourceGrid, float]:
        return rotated(demod.observed, -common_phase(layout, demod)), 0.5

    def phase(self, layout: Layout, demod: Demodulated, carry: None) -> Phase:
        return common_phase(layout, demod)


class LinearInterpolation(Baseline):
    """Between the PT-RS groups of DFT-s-OFDM and the DM-RS symbols, across the whole slot."""

    early: int = static()
    """The samples by which the FFT starts within the prefix."""

    def _at(self, layout: Layout, demod: Demodulated, wanted: np.ndarray) -> Array:
        waveform, phasors, size = layout.waveform, demod.phasors, layout.waveform.subcarriers
        starts, within = waveform.starts[waveform.allocated, None], self._within(layout)
        groups = waveform.ptrs_places.reshape(int(waveform.ptrs[0]), -1)
        # A DM-RS symbol is known throughout, so it has as many groups, of more samples.
        parts = np.argsort(within)[: size // len(groups) * len(groups)].reshape(len(groups), -1)
        sums, centres = [], []
        for symbols, places in ((waveform.ptrs_symbols, groups), (waveform.dmrs_symbols, parts)):
            index = waveform.rows(symbols)[:, None, None], places
            sums.append(phasors[:, *index].sum(axis=-1).reshape(len(phasors), -1))
            centres.append(np.median((starts + within)[index], axis=-1).ravel())
        return _interpolated(jnp.concatenate(sums, axis=1), np.concatenate(centres), starts + wanted)

    def _within(self, layout: Layout) -> np.ndarray:
        """Where each spread sample lies in the FFT's window."""
        size, fft = layout.waveform.subcarriers, layout.waveform.fft
        return (np.arange(size) * fft / size + self.early) % fft

    def corrected(self, layout: Layout, demod: Demodulated) -> tuple[ResourceGrid, float]:
        phase = self._at(layout, demod, self._within(layout))
        return rotated(demod.observed, -phase), int(layout.waveform.ptrs[0]) / 2

    def phase(self, layout: Layout, demod: Demodulated, carry: None) -> Phase:
        return self._at(layout, demod, np.arange(layout.waveform.fft))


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

    @property
    def _shifts(self) -> np.ndarray:
        reach = max(self.lengths) // 2
        return np.array(sorted(range(-reach, reach + 1), key=abs))

    def _fitted(self, layout: Layout, demod: Demodulated) -> tuple[ResourceGrid, Array, Array, Array]:
        """The grid as corrected, the taps, whether there are several, and the parameters that they are."""
        waveform, streams = layout.waveform, demod.streams
        lengths, reach = np.array(self.lengths), self._shifts.max()
        rows, size = waveform.rows(waveform.ptrs_symbols), waveform.subcarriers
        places, plain = demod.reference.ptrs_places, rotated(demod.observed, -common_phase(layout, demod))

        def at(values: Array, places: Array) -> Array:
            return jax.vmap(lambda own, wanted: own[..., wanted])(values, places)

        def at_ptrs(grid: ResourceGrid) -> Array:
            return at(streams.split(grid[:, rows]), places).reshape(len(grid), len(rows), -1)

        padded = jnp.pad(spectra_of(demod.windows[:, rows], size), [(0, 0)] * 3 + [(reach, reach)])
        narrow, wanted = jax.tree.map(lambda leaf: at(leaf, places), streams), at_ptrs(demod.known)
        around = at(padded, places[:, None] + (reach + self._shifts[:, None]).astype(np.int32))
        taps, errors = jax.vmap(jax.vmap(_nested_fits))(jax.vmap(narrow.combined, 3, 2)(around), wanted)

        fitted = np.where(lengths > 1, lengths, 0.5).astype(errors.dtype)
        errors = errors.sum(axis=1).at[:, 0].set(slot_sum(power(at_ptrs(plain) - wanted)))
        risks = errors[:, lengths - 1] / np.maximum(wanted.shape[-1] - fitted, 0.5) ** 2
        best = jnp.argmin(risks, axis=1)[:, None, None]
        length = jnp.asarray(lengths)[best]
        taps = jnp.take_along_axis(taps, length[..., None] - 1, axis=2)
        if len(lengths) > 1:  # What undoes a phase has unit energy, and noise shrinks the fitted filter.
            taps *= lax.rsqrt(power(taps).sum(axis=-1, keepdims=True) + 1e-30)
        firsts = enumerate(reach + self._shifts)
        filtered = streams.combined(
            total([taps[..., n, None] * padded[..., k : k + size] for n, k in firsts])
        )
        corrected = jnp.where(length > 1, plain.at[:, rows].set(filtered), plain)
        return corrected, taps[:, :, 0], length > 1, jnp.asarray(fitted)[best]

    def corrected(self, layout: Layout, demod: Demodulated) -> tuple[ResourceGrid, Array]:
        corrected, _, _, fitted = self._fitted(layout, demod)
        return corrected, fitted

    def phase(self, layout: Layout, demod: Demodulated, carry: None) -> Phase:
        """That of the filter in time."""
        waveform, (_, taps, is_used, _) = layout.waveform, self._fitted(layout, demod)
        rows, common = waveform.rows(waveform.ptrs_symbols), common_phase(layout, demod)
        waves = np.exp(-2j * np.pi * np.outer(self._shifts, np.arange(waveform.fft)) / waveform.fft)
        within = -phase_of(rotated(matmul(taps, waves.astype(taps.dtype)), common[:, rows]))
        return jnp.tile(common, waveform.fft).at[:, rows].add(jnp.where(is_used, within, 0))
