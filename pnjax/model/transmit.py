"""Simulated blocks: random symbols, sent through the channel."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Complex, Float, Int

from pnjax.device.forms import unfused
from pnjax.errors import InputError
from pnjax.model.channel import through_channel
from pnjax.model.constellations import AnyConstellation, SquareQAM, qam
from pnjax.model.link import Link
from pnjax.model.phase import MAX_SYMBOLS_AT_ONCE, Walk, check_digits, drawn_phase, phase_walk
from pnjax.model.probabilities import checked_probabilities
from pnjax.numerics import random
from pnjax.numerics.arrays import Parts, Values, is_traced, per_block, to_precision
from pnjax.numerics.checks import checked_count
from pnjax.numerics.preparation import prepared
from pnjax.numerics.random import Stream

SNR_LIMITS_DB = (-100.0, 120.0)


class Blocks(NamedTuple):
    """What `transmit` returns. Each array but `noise_variance` is of shape (blocks, K).

    Attributes:
        received: the complex samples.
        symbols: those sent, pilots included.
        phase: the true phase, in radians.
        pilots: the pilot symbols in place, and zero elsewhere.
        noise_variance: σ², a scalar.
        labels: each data symbol's index among the constellation's points. It means nothing at a pilot.
    """

    received: Complex[Array, "blocks K"]
    symbols: Complex[Array, "blocks K"]
    phase: Float[Array, "blocks K"]
    pilots: Complex[Array, "blocks K"]
    noise_variance: Float[Array, ""]
    labels: Int[Array, "blocks K"]


class Draw(NamedTuple):
    """Blocks as the engine holds them: real arrays of shape (K, blocks)."""

    received: tuple[Array, Array]
    symbols: tuple[Array, Array]
    phase: Array
    labels: Array

    def as_blocks(self, pilot_mask: np.ndarray, noise_variance: Array, scrambling: Values = 1) -> Blocks:
        received, symbols = (lax.complex(*parts).T * scrambling for parts in (self.received, self.symbols))
        pilots = jnp.where(pilot_mask[None], symbols, 0)
        return Blocks(received, symbols, self.phase.T, pilots, noise_variance, self.labels.T)


def _ungray(code: Array, bits: int) -> Array:
    for shift in (1, 2, 4):
        code = code ^ (code >> shift) if shift < bits else code
    return code


def modulate(constellation: AnyConstellation, labels: Array, dtype: DTypeLike) -> tuple[Array, Array]:
    """The real and imaginary parts of the points with these labels."""
    if type(constellation) is not SquareQAM:
        points = jnp.asarray(constellation.points)
        return points.real.astype(dtype)[labels], points.imag.astype(dtype)[labels]
    bits, side = constellation.bits_per_symbol // 2, constellation.side

    def level(code: Array) -> Array:
        return constellation.level_at(_ungray(code, bits).astype(dtype))

    return level(labels >> bits), level(labels & (side - 1))


def draw_symbols(
    keys: random.Words, link: Link, dtype: DTypeLike, prior: Array | None = None
) -> tuple[Parts, Array]:
    """One block's symbols for each key, and their labels."""
    size, is_pilot = link.constellation.size, link.pilot_mask[:, None]
    words = random.position_words(keys, Stream.SYMBOLS, link.block_length)[0]
    prior = link.constellation.probabilities if prior is None else prior
    if prior is None:
        labels = (words % np.uint32(size)).astype(jnp.int32)
    else:
        labels = jnp.searchsorted(jnp.cumsum(prior)[:-1], random.uniform(words, dtype))
    if link.pilot_symbols == "qpsk":
        labels = jnp.where(is_pilot, (words & 3).astype(jnp.int32), labels)
    labels = unfused(labels.astype(dtype)).astype(jnp.int32)
    symbols = modulate(link.constellation, labels, dtype)
    if link.pilot_symbols == "qpsk":
        symbols = per_block(jnp.asarray(is_pilot), modulate(qam(4), labels & 3, dtype), symbols)
        labels = jnp.where(is_pilot, 0, labels)
    return unfused(symbols), labels


def draw(
    keys: random.Words, link: Link, walk: Walk, noise_variance: Array, prior: Array | None = None
) -> Draw:
    """One block for each key, in the precision of `noise_variance`."""
    dtype, length = noise_variance.dtype, link.block_length
    (symbols, labels), phase = draw_symbols(keys, link, dtype, prior), drawn_phase(keys, walk, length, dtype)
    noise = random.complex_normal(random.position_words(keys, Stream.NOISE, length), dtype)
    return Draw(through_channel(symbols, phase, noise, jnp.sqrt(noise_variance)), symbols, phase, labels)


def precision_of(snr_db: Values) -> np.dtype:
    return np.dtype("float32") if getattr(snr_db, "dtype", None) == np.float32 else jnp.result_type(float)


def noise_variance_at(snr_db: Values) -> Values:
    """σ² at this Es/N0."""
    if is_traced(snr_db) and jnp.ndim(snr_db) == 0:
        return 10.0 ** (-snr_db / 10)
    low, high = SNR_LIMITS_DB
    if np.ndim(snr_db) != 0 or not low <= float(snr_db) <= high:
        raise InputError(f"the SNR must be one number in the limits of {low:g} to {high:g} dB, not {snr_db}")
    return 10.0 ** (-float(snr_db) / 10)


@functools.partial(jax.jit, static_argnames="num_blocks")
def _transmit(
    key: Array, first: Array, link: Link, walk: Walk, variance: Array, prior: Array | None, num_blocks: int
) -> Blocks:
    drawn = draw(random.block_keys(key, first, jnp.arange(num_blocks)), link, walk, variance, prior)
    return drawn.as_blocks(link.pilot_mask, variance)


def transmit(
    key: Array,
    link: Link,
    snr_db: float | Float[Array, ""],
    num_blocks: int = 1,
    *,
    first_block: int | Int[Array, ""] = 0,
    prior: Float[ArrayLike, " points"] | None = None,
) -> Blocks:
    r"""Draw random blocks, and send them through the channel.

    .. math:: y_k = s_k e^{j \theta_k} + w_k, \qquad \sigma^2 = E|w_k|^2 = 10^{-\mathrm{SNR} / 10}

    The first phase is uniform on the circle. It works under `jit`, `vmap` and `grad`.

    Args:
        key: a JAX random key. Block n depends on it and on n alone, so it is block n of a sweep whose seed
            made the key.
        link: a `Link`.
        snr_db: Es/N0, from -100 to 120 dB. A float32 array sets the precision, which is otherwise JAX's.
        num_blocks: how many, up to 2²⁸ symbols in all.
        first_block: the number of the first.
        prior: each point's probability, of shape (points,). Unlike `shaped`, it does not rescale the points.

    Returns:
        `Blocks`.

    Raises:
        InputError: for a bad key, a number out of range, or an autocorrelation that is not semi-definite.

    Example:
        >>> link = pnjax.Link(pnjax.Flicker(), "16qam", pnjax.uniform_pilots(101, 20))
        >>> sent = pnjax.transmit(jax.random.key(0), link, 20.0, num_blocks=8)
        >>> sent.received.shape
        (8, 101)
    """
    if not isinstance(link, Link):
        raise InputError(f"expected a pnjax.Link, not a {type(link).__name__}")
    checked_count("the number of blocks", num_blocks, 1, MAX_SYMBOLS_AT_ONCE // link.block_length)
    dtype = precision_of(snr_db)
    if prior is not None:
        prior = checked_probabilities(prior, (link.constellation.size,))
    check_digits(link.oscillator, link.block_length, dtype, noise_variance_at(snr_db))
    walk = prepared(phase_walk, dtype, link.oscillator, link.block_length)
    variance, prior = to_precision((noise_variance_at(snr_db), prior), dtype)
    words = random.key_words(key), random.block_words(first_block)
    return _transmit(*words, link.for_compiled_code(dtype), walk, variance, prior, int(num_blocks))
