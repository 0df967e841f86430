"""Several antennas as one stream for each layer.

On each subcarrier the channel's left singular vectors combine the antennas. The streams' noises are then
independent, and so is what a phase error adds to them, which follows each stream's gain. So a correction
treats a stream as more subcarriers, and only the demapper sees that the layers are mixed.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float

from pnjax.device.forms import unfused
from pnjax.numerics.arrays import Values, magnitude, total
from pnjax.numerics.trig import angle, cos_sin, rotated
from pnjax.ofdm.channel.leakage import leaked
from pnjax.ofdm.channel.propagation import Response, through
from pnjax.ofdm.transmitter.layout import ResourceGrid

Spectra = Complex[Array, "*slots symbols antennas subcarriers"]
Row = Float[Array, "*slots 1 elements"]
"""What holds for every symbol of a `ResourceGrid`."""


def power(values: Array) -> Array:
    return values.real**2 + values.imag**2


def slot_sum(values: Array) -> Array:
    """XLA takes seconds to compile a sum over two axes."""
    return values.reshape(len(values), -1).sum(axis=1)


def slot_mean(values: Array) -> Array:
    return values.reshape(len(values), -1).mean(axis=1)


def phase_of(phasors: Array) -> Array:
    return angle(phasors.real, phasors.imag)


def _along(values: Array, axis: int) -> list[Array]:
    return [
        lax.index_in_dim(values, n, values.ndim + axis, keepdims=False) for n in range(values.shape[axis])
    ]


def _inner(left: Array, right: Array) -> Array:
    return total(_along(left.conj() * right, -2))[..., None, :]


def _unit(vectors: Array) -> Array:
    return vectors * lax.rsqrt(_inner(vectors, vectors).real + 1e-24)


def _left_vectors(columns: list[Array]) -> list[Array]:
    """Of one or two columns. Gram-Schmidt keeps the weak one apart from the strong in float32."""
    if len(columns) == 1:
        return [_unit(columns[0])]
    first, second = columns
    overlap, lead = _inner(first, second), (_inner(first, first) - _inner(second, second)).real
    cos, sin = cos_sin(angle(lead, 2 * magnitude(overlap.real, overlap.imag)) / 2)
    second = rotated(second, -phase_of(overlap))
    strong, weak = _unit(cos * first + sin * second), cos * second - sin * first
    return [strong, _unit(weak - strong * _inner(strong, weak))]


def _outer(vectors: Array) -> Array:
    """v·vᴴ as real parts on the antennas' axis. The dot product of two is the trace of their product."""
    entries = _along(vectors, -2)
    pairs = [2**0.5 * one * other.conj() for one, other in itertools.combinations(entries, 2)]
    return jnp.stack([*map(power, entries), *map(jnp.real, pairs), *map(jnp.imag, pairs)], axis=-2)


def _side_by_side(values: Array) -> Array:
    return values.reshape(*values.shape[:-2], -1)


class Streams(NamedTuple):
    response: Response
    """From a symbol of unit energy."""
    combiner: Complex[Array, "*slots streams antennas subcarriers"] | None
    """One antenna needs none."""
    mixing: Complex[Array, "*slots streams layers subcarriers"]

    @classmethod
    def of(cls, response: Response) -> "Streams":
        if response.shape[-3] == 1:
            return cls(response, None, response)
        combiner = jnp.stack(_left_vectors(_along(response, -2)), axis=-3).conj()
        return cls(response, combiner, through(combiner, response.swapaxes(-3, -2)).swapaxes(-3, -2))

    @property
    def layers(self) -> int:
        return self.mixing.shape[-2]

    @property
    def gain(self) -> Row:
        return _side_by_side(total(_along(power(self.mixing), -2)))[..., None, :]

    def split(self, grid: Array) -> Array:
        """With an axis for the layers, or the streams."""
        return grid.reshape(*grid.shape[:-1], self.layers, -1)

    def mixed(self, symbols: ResourceGrid) -> ResourceGrid:
        """What the streams hold of these, without any noise."""
        return _side_by_side(through(self.mixing, self.split(symbols)))

    def combined(self, spectra: Spectra) -> ResourceGrid:
        return _side_by_side(spectra if self.combiner is None else through(self.combiner, spectra))

    def at_the_antennas(self, grid: ResourceGrid) -> Spectra:
        """The adjoint of `combined`."""
        streams = self.split(grid)
        return streams if self.combiner is None else through(self.combiner.swapaxes(-3, -2).conj(), streams)

    @property
    def arriving(self) -> Float[Array, "*slots parts subcarriers"]:
        """H·Hᴴ. Times `listening` and summed over the parts, it is the power that a stream takes of it."""
        return unfused(total([_outer(column) for column in _along(self.response, -2)]))

    @property
    def listening(self) -> Float[Array, "*slots streams parts subcarriers"]:
        return jnp.ones_like(self.mixing.real) if self.combiner is None else _outer(self.combiner.conj())

    def leaked(self, by_shift: Values) -> Row:
        """The power that each stream takes from the other subcarriers."""
        moved = leaked(by_shift, self.arriving).real[..., None, :, :]
        return jnp.maximum(_side_by_side(total(_along(self.listening * moved, -2))), 0)[..., None, :]

    def misplaced(self, by_shift: Values) -> Row:
        """Σ by_shift[f]·|H(k) - H(k - f)|²: what is left of a phase undone on the channel's other side."""
        inside = leaked(by_shift, jnp.ones(self.mixing.shape[-1], self.mixing.real.dtype)).real
        moved = self.combined(leaked(by_shift, self.response).swapaxes(-3, -2))
        cross = total(_along((_side_by_side(self.mixing.swapaxes(-3, -2)).conj() * moved).real, -2))
        left = self.gain * jnp.tile(inside, self.layers) - 2 * cross[..., None, :] + self.leaked(by_shift)
        return jnp.maximum(left, 0)
