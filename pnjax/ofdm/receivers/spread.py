"""A single carrier's estimator on DFT-s-OFDM, where each symbol is one of its blocks."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from pnjax.device.forms import unfused
from pnjax.estimators.contract import Estimator, JointEstimator, Setting
from pnjax.inference.evidence import Observations
from pnjax.inference.symbol_priors import decoder_prior, prior_floats
from pnjax.model.link import Link
from pnjax.model.oscillators import Oscillator, Resampled
from pnjax.model.transmit import Draw
from pnjax.numerics.arrays import Values
from pnjax.numerics.node import static
from pnjax.numerics.preparation import prepared
from pnjax.numerics.trig import wrap
from pnjax.ofdm.channel.leakage import band_edge_noise
from pnjax.ofdm.receivers.baselines import common_phase
from pnjax.ofdm.receivers.demodulated import Demodulated, Phase
from pnjax.ofdm.receivers.detection import Correction, Detection, Past, Priors, equalised
from pnjax.ofdm.receivers.streams import phase_of
from pnjax.ofdm.transmitter.layout import Layout
from pnjax.receiver.api import prepare
from pnjax.receiver.detection import samples_after
from pnjax.receiver.loop import receive_tile
from pnjax.receiver.windowing import own_state


class BySymbol(Correction):
    estimator: Estimator
    link: Link
    first_state: object
    later_state: object
    edge_noise: Values
    rounds: int = static()
    early: int = static()
    """The samples at a symbol's end that the FFT takes from the prefix. They begin its block."""

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        oscillator: Oscillator,
        layout: Layout,
        rounds: int,
        early: int,
        dtype: DTypeLike,
    ) -> "BySymbol":
        waveform = layout.waveform
        early = round(early * waveform.subcarriers / waveform.fft)
        mask = np.isin(np.arange(waveform.subcarriers), waveform.ptrs_places) & waveform.has_ptrs_throughout
        link = Link(
            Resampled(oscillator, waveform.fft / waveform.subcarriers, is_filtered=True),
            layout.constellation,
            np.roll(mask, early),
        )
        setting = Setting.of(link, uniform_noise=False)
        first = later = prepare(estimator, setting, dtype)[0]
        if layout.transport is not None and not isinstance(estimator, JointEstimator):
            later = prepare(estimator, dataclasses.replace(setting, pilot_mask=None), dtype)[0]
        edge_noise = prepared(band_edge_noise, dtype, oscillator, waveform.fft, waveform.subcarriers)
        return cls(estimator, link.for_compiled_code(dtype), first, later, edge_noise, rounds, early)

    @property
    def floats_per_symbol(self) -> int:
        """A few copies of the points' priors, and the estimator's own."""
        own = self.estimator.floats_per_symbol(own_state(self.first_state))
        return 3 * prior_floats(self.link.constellation) + own

    def empty_carry(self, demod: Demodulated) -> Array:
        return jnp.zeros_like(demod.observed.real)

    def phase(self, layout: Layout, demod: Demodulated, carry: Array) -> Phase:
        """A DM-RS symbol has its common phase."""
        waveform, common = layout.waveform, common_phase(layout, demod)
        has_data = waveform.data_mask[waveform.allocated].any(axis=1, keepdims=True)
        nearest = np.arange(waveform.fft) * waveform.subcarriers // waveform.fft
        return (
            common + jnp.where(has_data, wrap(jnp.roll(carry, self.early, axis=-1) - common), 0)[..., nearest]
        )

    def detect(self, layout: Layout, demod: Demodulated, past: Past) -> Detection:
        """An estimator is faster without priors than with priors of zero."""
        first, later = (functools.partial(self._detect, layout, demod, each) for each in ((), past.priors))
        return lax.cond(past.is_first, first, later) if past.priors else first()

    def _detect(self, layout: Layout, demod: Demodulated, priors: Priors) -> Detection:
        waveform, shape = layout.waveform, demod.observed.shape
        rows = np.flatnonzero(waveform.data_mask[waveform.allocated].any(axis=1))

        def as_blocks(grid: Array) -> Array:
            return jnp.roll(jnp.broadcast_to(grid, shape)[:, rows], self.early, -1).reshape(-1, shape[-1]).T

        def parts(grid: Array) -> tuple[Array, Array]:
            return unfused((as_blocks(grid.real), as_blocks(grid.imag)))

        def as_grid(blocks: Array) -> Array:
            symbols = jnp.roll(blocks.T.reshape(shape[0], len(rows), -1), -self.early, -1)
            return jnp.zeros(shape, blocks.dtype).at[:, rows].set(symbols)

        (values, variance), truth = equalised(layout, demod, demod.observed, demod.noise, ()), None
        if demod.sent is not None:
            common = as_blocks(phase_of((values * demod.sent.conj()).sum(axis=-1, keepdims=True)))
            truth = Draw(parts(values), parts(demod.sent), common, jnp.zeros_like(common, jnp.int32))
        log_prior = (
            decoder_prior(layout.constellation, [as_blocks(llr) for llr in priors]) if priors else None
        )
        noise = as_blocks(variance)[:1] + self.edge_noise
        pilots = parts(demod.reference.known * np.roll(self.link.pilot_mask, -self.early))
        rx = Observations(self.link, parts(values), pilots, noise, log_prior)
        state = self.later_state if priors else self.first_state
        fit, decisions = receive_tile(self.estimator, state, rx._replace(truth=truth), self.rounds)
        corrected = demod.streams.mixed(as_grid(lax.complex(*samples_after(fit, rx)[:2])))
        return Detection(corrected, jax.tree.map(as_grid, decisions), as_grid(fit.phase))
