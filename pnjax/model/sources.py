"""`draw_phase`: an oscillator's phase alone, as a sum over its independent sources.

Each source's shape is factorised apart from its level. A traced level then costs no digits of float32.
"""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from pnjax.model import oscillators
from pnjax.model.flicker import flicker_shape
from pnjax.model.oscillators import CarrierOffset, Flicker, Oscillator, Tabulated, Wiener
from pnjax.model.phase import (
    MAX_SYMBOLS_AT_ONCE,
    CirculantWalk,
    Walk,
    check_digits,
    first_phase,
    phase_walk,
    walked,
)
from pnjax.numerics import random
from pnjax.numerics.arrays import Track, Values, as_float, is_traced, to_precision
from pnjax.numerics.checks import checked_count
from pnjax.numerics.preparation import prepared

Sources = dict[int, tuple[Values, Walk | Oscillator]]


def _sources(oscillator: Oscillator, level: Values = 1.0) -> Iterator[tuple[Values, Oscillator]]:
    match oscillator:
        case oscillators.Sum():
            for source in oscillator.sources:
                yield from _sources(source, level)
        case oscillators.Scaled():
            yield from _sources(oscillator.source, level * oscillator.factor)
        case oscillators.PowerLaw():
            floor, white, flicker = oscillator._per_symbol()
            yield level * floor, Tabulated(np.array([2.0, -1.0]))
            yield level * white, Wiener(4 * np.pi**2)
            variance = flicker * flicker_shape(oscillator.cutoff, 1)[0]
            yield from _sources(Flicker(variance, oscillator.cutoff), level)
        case Wiener():
            yield level * oscillator.variance, Wiener(1.0)
        case Flicker():
            yield level * oscillator.variance, Flicker(1.0, oscillator.cutoff)
        case CarrierOffset():
            yield level * (2 * oscillator.rms) ** 2, CarrierOffset(0.5)
        case _:
            yield level, oscillator


def prepared_sources(
    oscillator: Oscillator, length: int, dtype: DTypeLike, *, for_few: bool = False
) -> Sources:
    """Each source's level and walk. One whose shape is traced is left for the compiled code to factorise."""
    sources = {}
    for number, (level, shape) in enumerate(_sources(oscillators.checked_oscillator(oscillator))):
        if is_traced(level) or level:
            walk = shape if is_traced(shape) else prepared(phase_walk, dtype, shape, max(length, 2), True)
            if isinstance(walk, CirculantWalk):
                walk = walk.changed(is_for_few=for_few)
            sources[number] = to_precision(as_float(level), dtype), walk
    return sources


def summed_phase(keys: random.Words, sources: Sources, length: int, dtype: DTypeLike) -> Track:
    phase = jnp.broadcast_to(first_phase(keys, dtype), (length, len(keys[0])))
    for number, (level, walk) in sources.items():
        if isinstance(walk, Oscillator):
            walk = to_precision(phase_walk(walk, max(length, 2)), dtype)
        own = random.derived_keys(keys, (number, random.Stream.SOURCES.value))
        deviation = jnp.where(level == 0, 0, jnp.sqrt(jnp.where(level == 0, 1, level)))
        phase += deviation * walked(own if number else keys, walk, max(length, 2), dtype)[:length]
    return phase


@functools.partial(jax.jit, static_argnames=("length", "count"))
def _draw(key: Array, sources: Sources, length: int, count: int) -> Array:
    keys = random.block_keys(key, random.block_words(0), jnp.arange(count))
    return summed_phase(keys, sources, length, jnp.result_type(float)).T


def draw_phase(
    key: Array, oscillator: Oscillator, length: int, num_blocks: int = 1
) -> Float[Array, "blocks length"]:
    """Independent paths of an oscillator's phase, with its exact covariance.

    Multiply your waveform by exp(j·phase). It works under `jit`, `vmap` and `grad`, in the key and in the
    oscillator's parameters.

    Args:
        key: a JAX random key. Path n depends on it and on n alone.
        oscillator: with your sample rate as its symbol rate.
        length: samples in a path, up to 2²⁴.
        num_blocks: how many paths.

    Returns:
        Radians, of shape (num_blocks, length). The first phase is uniform on the circle; subtract
        `phase[:, :1]` to start from zero.

    Raises:
        InputError: past 2²⁸ samples in all, for tones too pure to draw over this length, or for a phase
            that runs too far for float32 to hold its increments.

    Example:
        >>> pnjax.draw_phase(jax.random.key(0), pnjax.Flicker(), 100, num_blocks=4).shape
        (4, 100)

    References:
        Dietrich and Newsam (1997), for paths of over 1,024 samples.
    """
    length = checked_count("the length", length, 1, oscillators.MAX_LAGS)
    count = checked_count("the number of blocks", num_blocks, 1, MAX_SYMBOLS_AT_ONCE // length)
    check_digits(oscillators.checked_oscillator(oscillator), length, dtype := jnp.result_type(float))
    sources = prepared_sources(oscillator, length, dtype)
    return _draw(random.key_words(key), sources, length, count)
