"""Counter-based random numbers: a function of the key, the block's number and the position alone.

The generator is the Threefry-2x32 of Salmon et al. (2011), as in `jax.random`. It is spelt out so that it
fuses with its consumers, yields both of its words, and gives the same blocks whatever JAX's version.
"""

from enum import IntEnum

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import threefry2x32_p
from jax.typing import DTypeLike

from pnjax.device.forms import unfused
from pnjax.errors import InputError
from pnjax.numerics.arrays import Values, is_traced
from pnjax.numerics.checks import checked_count
from pnjax.numerics.trig import TURN, cos_sin

Words = tuple[Array, Array]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = np.uint32(0x1BD11BDA)


class Stream(IntEnum):
    """What a block's key is spent on. Stored sweeps draw their blocks again, so no number ever changes."""

    FIRST_PHASE, WALK, SYMBOLS, NOISE = 0, 1, 2, 3
    MESSAGE, CODED_PILOTS, CODED_NOISE = 8, 9, 10
    MOVE_NORMALS, MOVE_MARKS, MOVE_FORCING, MOVE_VARIATES, MOVE_SIZES, MOVE_TRIES = 16, 17, 18, 19, 20, 21
    SOURCES, FADING, TRANSMITTER = 32, 33, 34


def threefry(key: Words, counter: Words) -> Words:
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _KEY_PARITY)
    left, right = counter[0] + key[0], counter[1] + key[1]
    for group in range(1, 6):
        for rotation in _ROTATIONS[(group - 1) % 2]:
            left = left + right
            right = ((right << rotation) | (right >> (32 - rotation))) ^ left
        left = left + schedule[group % 3]
        right = right + (schedule[(group + 1) % 3] + np.uint32(group))
    return left, right


def derived_keys(keys: Words, counter: tuple[Values, Values]) -> Words:
    """`threefry`, for words that serve as keys, in a form that fuses with none of their users.

    The generator twice in one kernel keeps LLVM busy for minutes on a GPU, and for ever on a CPU with JAX
    0.11.0 to 0.12.0. There the barrier may be dropped, but JAX's own generator is a loop.
    """
    words = (jnp.asarray(word, jnp.uint32) for word in (*keys, *counter))
    return jax.lax.optimization_barrier(tuple(threefry2x32_p.bind(*jnp.broadcast_arrays(*words))))


def key_words(key: Array) -> Array:
    """Two 32-bit words from a typed or a raw JAX key."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    if getattr(key, "dtype", None) != np.uint32 or key.ndim != 1 or len(key) < 2:
        raise InputError("the key must be one JAX random key, such as jax.random.key(0)")
    return key[:2]


def block_words(number: Values) -> Values:
    """A block's number as its high and low words, which need no 64-bit mode."""
    if is_traced(number):
        return jnp.stack([(number >> 16) >> 16, number]).astype(jnp.uint32)
    number = checked_count("the first block", np.asarray(number)[()], 0, 2**62)
    return np.array(divmod(number, 2**32), np.uint32)


def block_keys(key: Array, first_block: Array, offsets: Array) -> Words:
    """The keys of the blocks numbered `first_block + offsets`."""
    low = first_block[1] + offsets.astype(jnp.uint32)
    return derived_keys((key[0], key[1]), (first_block[0] + (low < first_block[1]).astype(jnp.uint32), low))


def position_words(keys: Words, stream: Stream, length: int) -> Words:
    """Two random words for each position and block, of shape (length, blocks)."""
    positions = jnp.arange(length, dtype=jnp.uint32)[:, None]
    return threefry((keys[0][None], keys[1][None]), (positions, jnp.uint32(stream.value)))


def uniform(word: Array, dtype: DTypeLike) -> Array:
    """In (0, 1), from the top 23 bits, so that it is the same number in either precision."""
    return ((word >> 9).astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-23


def normal(word: Array, dtype: DTypeLike) -> Array:
    return 2**0.5 * jax.lax.erf_inv(2 * uniform(word, dtype) - 1)


def complex_normal(words: Words, dtype: DTypeLike) -> tuple[Array, Array]:
    """The parts of CN(0, 1), by Box-Muller.

    The radius takes 41 bits, so the tail is right down to a probability of 1e-12. Float32 normals made
    from 23 bits stop at 5.3 σ, which would bias error rates near 1e-7.
    """
    fraction = ((words[1] & 511).astype(jnp.int32).astype(dtype) + 0.5) / 512
    radius = jnp.sqrt(jnp.abs(jnp.log((words[0].astype(dtype) + fraction) * 2.0**-32)))
    cos, sin = cos_sin(unfused(TURN * uniform(words[1], dtype)))
    return radius * cos, radius * sin
