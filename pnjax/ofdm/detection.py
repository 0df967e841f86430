"""What every correction of a slot shares: its contract, and the way to the demapper."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pnjax.device.forms import unfused
from pnjax.inference.near import Samples
from pnjax.inference.symbol_priors import BitPriors
from pnjax.numerics.arrays import magnitude
from pnjax.numerics.node import Node
from pnjax.ofdm.front_end import Demodulated, power
from pnjax.ofdm.layout import Layout, ResourceGrid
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


def equalised(observed: ResourceGrid, response: Array) -> ResourceGrid:
    return observed * (response.conj() / jnp.maximum(power(response), _LEAST_GAIN))


def _demapped(
    function: Any, layout: Layout, observed: ResourceGrid, response: Array, noise: Array, priors: Priors
) -> Any:
    values, variance = equalised(observed, response), noise / jnp.maximum(power(response), _LEAST_GAIN)
    arrays = unfused([values.real, values.imag, jnp.broadcast_to(variance, values.shape), *priors])
    real, imag, variance, *priors = (array.reshape(-1, values.shape[-1]) for array in arrays)
    prior = BitPriors(priors) if priors else None
    found = function(layout.constellation, Samples(real, imag, magnitude(real, imag), variance, None, prior))
    return jax.tree.map(lambda array: array.reshape(values.shape), found)


def decided(
    layout: Layout, observed: ResourceGrid, response: Array, noise: Array, priors: Priors
) -> Decisions:
    return _demapped(decide, layout, observed, response, noise, priors)


def expected(
    layout: Layout, observed: ResourceGrid, response: Array, noise: Array, priors: Priors
) -> tuple[ResourceGrid, Array]:
    """The posterior mean and variance of what each element would be without any noise."""
    mean, variance = unfused(_demapped(soft_symbols, layout, observed, response, noise, priors))
    is_data = layout.waveform.data_mask
    symbols = jnp.where(is_data, lax.complex(*mean), layout.known)
    return response * symbols, jnp.where(is_data, power(response) * variance, 0)


class Uncorrected(Correction):
    def detect(self, layout: Layout, demod: Demodulated, past: Past) -> Detection:
        return Detection(demod.observed, decided(layout, *demod[:3], past.priors))
