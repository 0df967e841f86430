"""What every correction of a slot shares: its contract, and the way to the demapper."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pnjax.device.forms import unfused
from pnjax.inference.near import Samples
from pnjax.inference.symbol_priors import BitPriors, level_moments
from pnjax.model.constellations import SquareQAM
from pnjax.numerics.arrays import magnitude
from pnjax.numerics.node import Node
from pnjax.ofdm.receivers.demodulated import Demodulated, Phase
from pnjax.ofdm.receivers.two_layers import Gaussians, each_given_the_other, of_the_streams
from pnjax.ofdm.transmitter.layout import Layout, ResourceGrid
from pnjax.receiver.detection import Decisions, decide, soft_symbols

Priors = Sequence[Array]
"""A grid of LLRs for each bit of a label."""
# A subcarrier that fades further than this says nothing, and is kept from overflowing.
_LEAST_GAIN = 1e-12


class Detection(NamedTuple):
    corrected: ResourceGrid
    """`Demodulated.observed`, as far as possible without the phase noise."""
    decisions: Decisions
    carry: Any = None
    """What the next pass starts from, with the slots on axis 0."""


class Past(NamedTuple):
    """What earlier passes have left. Without a code there are no priors and no carry."""

    priors: Priors
    carry: Any
    is_first: Array | bool


class Correction(Node):
    def detect(self, layout: Layout, demod: Demodulated, past: Past) -> Detection:
        """For a batch of slots, each on its own."""
        raise NotImplementedError

    def empty_carry(self, demod: Demodulated) -> Any:
        return None

    def phase(self, layout: Layout, demod: Demodulated, carry: Any) -> Phase:
        """What `detect` took out, or an array that broadcasts to it."""
        raise NotImplementedError


def _before_the_slot(layout: Layout, like: ResourceGrid, priors: Priors) -> Gaussians:
    """What the decoder says of each symbol."""
    points = layout.constellation
    if not priors:
        mean = jnp.mean(points.points).astype(like.dtype)
        return Gaussians(jnp.full_like(like, mean), jnp.full_like(like.real, 1 - mean.real**2 - mean.imag**2))
    assert isinstance(points, SquareQAM)
    real, imag = (level_moments(points, own) for own in BitPriors(priors).by_axis)
    return Gaussians(lax.complex(real[0], imag[0]), real[1] + imag[1])


def equalised(
    layout: Layout, demod: Demodulated, observed: ResourceGrid, noise: Array, priors: Priors
) -> Gaussians:
    """Each symbol with its noise. `priors` serve to cancel the other layer."""
    streams = demod.streams
    if streams.layers > 1:
        return each_given_the_other(
            streams, observed, noise, _before_the_slot(layout, observed, priors), _LEAST_GAIN
        )
    gain = jnp.maximum(streams.gain, _LEAST_GAIN)
    return Gaussians(observed * (streams.mixing[..., 0, :].conj() / gain), noise / gain)


def _demapped(function: Any, layout: Layout, symbols: Gaussians, priors: Priors) -> Any:
    values, variance = symbols
    arrays = unfused([values.real, values.imag, jnp.broadcast_to(variance, values.shape), *priors])
    # Other points need a track's two axes, but a GPU fuses nothing across the reshape.
    shape = values.shape if isinstance(layout.constellation, SquareQAM) else (-1, values.shape[-1])
    real, imag, variance, *priors = (array.reshape(shape) for array in arrays)
    prior = BitPriors(priors) if priors else None
    found = function(layout.constellation, Samples(real, imag, magnitude(real, imag), variance, None, prior))
    return jax.tree.map(lambda array: array.reshape(values.shape), found)


def decided(
    layout: Layout, demod: Demodulated, observed: ResourceGrid, noise: Array, priors: Priors
) -> Decisions:
    return _demapped(decide, layout, equalised(layout, demod, observed, noise, priors), priors)


def expected(
    layout: Layout, demod: Demodulated, observed: ResourceGrid, noise: Array, priors: Priors
) -> Gaussians:
    """The posterior of what each element would be without any noise."""
    streams, (known, is_data, _) = demod.streams, demod.reference
    cavity = equalised(layout, demod, observed, noise, priors)
    mean, variance = unfused(_demapped(soft_symbols, layout, cavity, priors))
    symbols = Gaussians(lax.complex(*mean), variance)
    if streams.layers > 1:
        symbols = symbols.without(cavity)
    symbols = Gaussians(jnp.where(is_data, symbols.mean, known), jnp.where(is_data, symbols.variance, 0))
    if streams.layers > 1:
        return of_the_streams(streams, observed, noise, symbols, _LEAST_GAIN)
    return Gaussians(streams.mixed(symbols.mean), streams.gain * symbols.variance)


class Uncorrected(Correction):
    def detect(self, layout: Layout, demod: Demodulated, past: Past) -> Detection:
        return Detection(demod.observed, decided(layout, demod, demod.observed, demod.noise, past.priors))

    def phase(self, layout: Layout, demod: Demodulated, carry: None) -> Phase:
        return jnp.zeros_like(demod.observed[..., :1].real)
