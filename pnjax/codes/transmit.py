"""The coded transmitter: random messages, encoded, mapped, and sent through the channel."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float, Int

from pnjax.codes.code import Bits
from pnjax.codes.link import CodedLink, checked_coded_link
from pnjax.codes.mapping import Mapping
from pnjax.device.forms import unfused
from pnjax.model.channel import through_channel
from pnjax.model.constellations import qam
from pnjax.model.phase import MAX_SYMBOLS_AT_ONCE, Walk, drawn_phase, phase_walk
from pnjax.model.transmit import Draw, modulate, noise_variance_at, precision_of
from pnjax.numerics import random
from pnjax.numerics.arrays import Parts, to_precision
from pnjax.numerics.checks import checked_count
from pnjax.numerics.preparation import prepared
from pnjax.numerics.random import Stream


class CodedBlocks(NamedTuple):
    """What `transmit_coded` returns. The symbols are as sent, so after any scrambling.

    Attributes:
        received: as in `Blocks`.
        symbols: as in `Blocks`.
        phase: as in `Blocks`.
        pilots: as in `Blocks`.
        noise_variance: as in `Blocks`.
        labels: as in `Blocks`.
        bits: the messages, of shape (blocks, k).
        codeword: of shape (blocks, n).
    """

    received: Complex[Array, "blocks K"]
    symbols: Complex[Array, "blocks K"]
    phase: Float[Array, "blocks K"]
    pilots: Complex[Array, "blocks K"]
    noise_variance: Float[Array, ""]
    labels: Int[Array, "blocks K"]
    bits: Int[Array, "blocks k"]
    codeword: Int[Array, "blocks n"]


def draw_messages(keys: random.Words, length: int) -> Bits:
    words = jnp.stack(random.position_words(keys, Stream.MESSAGE, -(-length // 64)), axis=1)
    # The barrier keeps XLA from running the generator again for each of a word's bits.
    words = lax.optimization_barrier(words.reshape(-1, 1, words.shape[-1]))
    bits = (words >> np.arange(32, dtype=np.uint32)[None, :, None]) & 1
    return bits.astype(jnp.uint8).reshape(-1, words.shape[-1])[:length]


def _pilots(keys: random.Words, mapping: Mapping, dtype: np.dtype) -> Parts:
    """Parts that broadcast to (K, blocks), and are right at the pilots."""
    link, known = mapping.link, mapping.known_symbols
    if known is not None:
        return known.real[:, None], known.imag[:, None]
    points = qam(4) if link.pilot_symbols == "qpsk" else link.constellation
    words = random.position_words(keys, Stream.CODED_PILOTS, link.num_pilots + 1)[0]
    real, imag = unfused(modulate(points, (words % np.uint32(points.size)).astype(jnp.int32), dtype))
    return real[np.cumsum(link.pilot_mask)], imag[np.cumsum(link.pilot_mask)]


def send(
    keys: random.Words, mapping: Mapping, walk: Walk | None, noise_variance: Array, codeword: Bits
) -> Draw:
    """One block for each key, once any scrambling is undone. Without a `walk`, the phase is undone too."""
    link, dtype = mapping.link, noise_variance.dtype
    is_pilot = link.pilot_mask[:, None]
    labels = unfused(jnp.where(is_pilot, 0, mapping.labels(codeword)).astype(dtype)).astype(jnp.int32)
    pairs = zip(_pilots(keys, mapping, dtype), modulate(link.constellation, labels, dtype), strict=True)
    real, imag = (unfused(jnp.where(is_pilot, *pair)) for pair in pairs)
    noise = random.complex_normal(random.position_words(keys, Stream.CODED_NOISE, link.block_length), dtype)
    phase = None if walk is None else drawn_phase(keys, walk, link.block_length, dtype)
    received = through_channel((real, imag), phase, noise, jnp.sqrt(noise_variance), noise_first=True)
    return Draw(received, (real, imag), jnp.zeros_like(real) if phase is None else phase, labels)


@functools.partial(jax.jit, static_argnames="count")
def _transmit(
    key: Array, first: Array, link: CodedLink, mapping: Mapping, walk: Walk, variance: Array, count: int
) -> CodedBlocks:
    keys = random.block_keys(key, first, jnp.arange(count))
    message = draw_messages(keys, link.code.k)
    codeword = link.code.encoded(message)
    scrambling = link.scrambling.astype(np.result_type(variance.dtype, np.complex64))[None]
    blocks = send(keys, mapping, walk, variance, codeword).as_blocks(link.pilot_mask, variance, scrambling)
    message, codeword = message.T.astype(jnp.int32), codeword.T.astype(jnp.int32)
    weights = 2 ** np.arange(link.constellation.bits_per_symbol, dtype=np.int32)[::-1]
    data = (codeword[:, link.bit_order] * weights[None, None]).sum(axis=-1, dtype=jnp.int32)
    labels = jnp.zeros(blocks.symbols.shape, jnp.int32).at[:, np.flatnonzero(~link.pilot_mask)].set(data)
    return CodedBlocks(*blocks._replace(labels=labels), message, codeword)


def transmit_coded(
    key: Array,
    link: CodedLink,
    snr_db: float | Float[Array, ""],
    num_blocks: int = 1,
    *,
    first_block: int | Int[Array, ""] = 0,
) -> CodedBlocks:
    """`transmit` for a coded link: each block carries the codeword of a random message.

    Args:
        key: a JAX random key, as in `transmit`.
        link: a `CodedLink`.
        snr_db: Es/N0 in dB.
        num_blocks: how many.
        first_block: the number of the first.

    Returns:
        `CodedBlocks`.

    Raises:
        InputError: for a link without a code, a bad key, or a number out of range.
    """
    length = checked_coded_link(link).block_length
    most = MAX_SYMBOLS_AT_ONCE // max(length, link.code.n)
    count = checked_count("the number of blocks", num_blocks, 1, most)
    dtype = precision_of(snr_db)
    walk = prepared(phase_walk, dtype, link.oscillator, length)
    words = random.key_words(key), random.block_words(first_block)
    compiled = link.for_compiled_code(dtype), Mapping.of(link).for_compiled_code(dtype)
    return _transmit(*words, *compiled, walk, to_precision(noise_variance_at(snr_db), dtype), count)
