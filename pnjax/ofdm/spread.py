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
from pnjax.ofdm.detection import Correction, Detection, Past, Priors, equalised
from pnjax.ofdm.front_end import Demodulated, phase_of, power
from pnjax.ofdm.layout import Layout
from pnjax.ofdm.leakage import band_edge_noise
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

    @classmethod
    def of(
        cls, estimator: Estimator, oscillator: Oscillator, layout: Layout, rounds: int, dtype: DTypeLike
    ) -> "BySymbol":
        waveform = layout.waveform
        mask = np.isin(np.arange(waveform.subcarriers), waveform.ptrs_places) & waveform.has_ptrs_throughout
        link = Link(
            Resampled(oscillator, waveform.fft / waveform.subcarriers, is_filtered=True),
            layout.constellation,
            mask,
        )
        setting = Setting.of(link, uniform_noise=False)
        first = later = prepare(estimator, setting, dtype)[0]
        if layout.transport is not None and not isinstance(estimator, JointEstimator):
            later = prepare(estimator, dataclasses.replace(setting, pilot_mask=None), dtype)[0]
        edge_noise = prepared(band_edge_noise, dtype, oscillator, waveform.fft, waveform.subcarriers)
        return cls(estimator, link.for_compiled_code(dtype), first, later, edge_noise, rounds)

    @property
    def floats_per_symbol(self) -> int:
        """A few copies of the points' priors, and the estimator's own."""
        own = self.estimator.floats_per_symbol(own_state(self.first_state))
        return 3 * prior_floats(self.link.constellation) + own

    def detect(self, layout: Layout, demod: Demodulated, past: Past) -> Detection:
        """An estimator is faster without priors than with priors of zero."""
        first, later = (functools.partial(self._detect, layout, demod, each) for each in ((), past.priors))
        return lax.cond(past.is_first, first, later) if past.priors else first()

    def _detect(self, layout: Layout, demod: Demodulated, priors: Priors) -> Detection:
        rows, shape = np.flatnonzero(layout.waveform.data_mask.any(axis=1)), demod.observed.shape

        def as_blocks(grid: Array) -> Array:
            return jnp.broadcast_to(grid, shape)[:, rows].reshape(-1, shape[-1]).T

        def parts(grid: Array) -> tuple[Array, Array]:
            return unfused((as_blocks(grid.real), as_blocks(grid.imag)))

        def as_grid(blocks: Array) -> Array:
            return jnp.zeros(shape, blocks.dtype).at[:, rows].set(blocks.T.reshape(shape[0], len(rows), -1))

        values, truth = equalised(demod.observed, demod.response), None
        if demod.sent is not None:
            common = as_blocks(phase_of((values * demod.sent.conj()).sum(axis=-1, keepdims=True)))
            truth = Draw(parts(values), parts(demod.sent), common, jnp.zeros_like(common, jnp.int32))
        log_prior = (
            decoder_prior(layout.constellation, [as_blocks(llr) for llr in priors]) if priors else None
        )
        noise = as_blocks(demod.noise / power(demod.response))[:1] + self.edge_noise
        pilots = parts(layout.known * self.link.pilot_mask)
        rx = Observations(self.link, parts(values), pilots, noise, log_prior)
        state = self.later_state if priors else self.first_state
        fit, decisions = receive_tile(self.estimator, state, rx._replace(truth=truth), self.rounds)
        corrected = demod.response * as_grid(lax.complex(*samples_after(fit, rx)[:2]))
        return Detection(corrected, jax.tree.map(as_grid, decisions))
