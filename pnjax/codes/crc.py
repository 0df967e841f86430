"""The cyclic redundancy checks of TS 38.212. From a zero start a CRC is linear, so it needs no loop."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

CRC16, CRC24A, CRC24B = 0x11021, 0x1864CFB, 0x1800063


@functools.lru_cache(maxsize=8)
def _remainders(polynomial: int, length: int) -> np.ndarray:
    """The check of each message that has a single 1."""
    top = 1 << (polynomial.bit_length() - 1)
    remainders = [polynomial ^ top]
    for _ in range(length - 1):
        shifted = remainders[-1] << 1
        remainders.append(shifted ^ polynomial if shifted & top else shifted)
    return np.array(remainders[::-1], np.uint32)


def with_crc(bits: Array, polynomial: int) -> Array:
    """The bits along the last axis, followed by their check."""
    terms = jnp.where(bits != 0, _remainders(polynomial, bits.shape[-1]), np.uint32(0))
    word = lax.reduce(terms, np.uint32(0), lax.bitwise_xor, (bits.ndim - 1,))
    shifts = np.arange(polynomial.bit_length() - 1, dtype=np.uint32)[::-1]
    return jnp.concatenate([bits, ((word[..., None] >> shifts) & 1).astype(bits.dtype)], axis=-1)


def crc_holds(bits: Array, polynomial: int) -> Array:
    return (with_crc(bits[..., : 1 - polynomial.bit_length()], polynomial) == bits).all(axis=-1)
