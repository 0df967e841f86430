"""`encode` and `decode`: users' arrays, with the bits along the last axis."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from pnjax.codes.code import Code, checked_code
from pnjax.codes.decoding.decoder import Decoded, Decoder, decode_frames
from pnjax.codes.decoding.rules import LLR_LIMIT
from pnjax.device.forms import is_transformed, jit_for_tiles
from pnjax.errors import InputError, note
from pnjax.numerics.arrays import Values, is_traced, namespace


def _checked_frames(name: str, values: object, length: int) -> Values:
    try:
        array = values if isinstance(values, jax.Array) else namespace(values).asarray(values)
    except (TypeError, ValueError):
        array = None
    real_kinds = jnp.bool_, jnp.integer, jnp.floating
    if array is None or not any(jnp.issubdtype(array.dtype, kind) for kind in real_kinds):
        raise InputError(f"the {name} must be an array of real numbers")
    if array.shape[-1:] != (length,) or array.size == 0:
        raise InputError(f"the {name} have shape {array.shape}; this code needs the shape (..., {length})")
    return array


def _require(fine: np.ndarray, fault: str, cure: str) -> None:
    if not fine.all():
        raise InputError(f"{fault} at index {tuple(np.argwhere(~fine)[0].tolist())}; {cure}")


@functools.partial(jit_for_tiles, static_argnames=("code",))
def _encode(code: Code, bits: Array) -> Array:
    return code.encoded(bits.reshape(-1, code.k).T).T.reshape(*bits.shape[:-1], code.n).astype(jnp.int32)


def encode(code: Code, bits: Int[ArrayLike, "... k"]) -> Int[Array, "... n"]:
    """Encode messages. It works under `jit` and `vmap`.

    Args:
        code: a `Code`.
        bits: zeros and ones, of shape (..., k).

    Returns:
        The codewords in the order of sending: int32, of shape (..., n).

    Raises:
        InputError: for a wrong shape, or a value that is no bit.
    """
    array = _checked_frames("message bits", bits, checked_code(code).k)
    if not is_traced(array):
        array = np.asarray(array)
        _require((array == 0) | (array == 1), "a message bit is neither 0 nor 1", "unpack bytes first")
    return _encode(code, array.astype(np.uint8))


@functools.partial(jit_for_tiles, static_argnames=("code", "decoder"))
def _decode(code: Code, decoder: Decoder, llrs: Array) -> Decoded:
    decoded = decode_frames(code, decoder, llrs.reshape(-1, code.n))
    return jax.tree.map(lambda leaf: leaf.reshape(llrs.shape[:-1] + leaf.shape[1:]), decoded)


def _require_numbers(llrs: Values) -> None:
    if not is_traced(llrs):
        _require(~np.isnan(np.asarray(llrs)), "an LLR is NaN", "put 0 where nothing is known of a bit")


def decode(
    code: Code,
    llrs: Float[ArrayLike, "... n"],
    iterations: int = Decoder.iterations,
    rule: str = Decoder.rule,
    *,
    scale: float | None = None,
    offset: float | None = None,
    early_stop: bool = True,
) -> Decoded:
    """Decode by layered belief propagation. It works under `jit` and `vmap`, and sum-product under `grad`.

    Args:
        code: a `Code`.
        llrs: log P(bit 0) / P(bit 1) of the sent bits, of shape (..., n). That is 2y/σ² for y = ±1 in real
            noise of variance σ². Beyond ±15, infinity included, they count as ±15.
        iterations: as in `Decoder`.
        rule: as in `Decoder`.
        scale: as in `Decoder`.
        offset: as in `Decoder`.
        early_stop: as in `Decoder`. Turn it off to train, so that the output has no jumps.

    Returns:
        `Decoded`.

    Raises:
        InputError: for a wrong shape, an unsigned type or a NaN. Under `jit`, a frame with a NaN gets zeros,
            no iteration and `converged` false.

    Warns:
        InputWarning: if most LLRs are clipped, and are integers or fail to decode.

    Example:
        >>> code = pnjax.nr_ldpc(240, 480)
        >>> bits = np.arange(240) % 2
        >>> llrs = 2.0 - 4.0 * pnjax.encode(code, bits)
        >>> out = pnjax.decode(code, llrs.at[:10].multiply(-1))
        >>> print(out.converged, (out.bits == bits).all())
        True True
    """
    decoder = Decoder(rule, iterations, scale, offset, early_stop)
    array = _checked_frames("LLRs", llrs, checked_code(code).n)
    if array.dtype == bool or jnp.issubdtype(array.dtype, jnp.unsignedinteger):
        raise InputError(f"the LLRs are {array.dtype}, which has no sign; for hard bits b, give 3·(1 - 2·b)")
    dtype = jnp.result_type(float) if array.dtype == np.float64 else np.float32
    if is_transformed(array):
        _require_numbers(array)
        return _decode(code, decoder, array.astype(dtype))
    decoded = jax.block_until_ready(_decode(code, decoder, array.astype(dtype, copy=False)))
    # True LLRs beyond the limit are all but never wrong, so their frames would decode.
    if jnp.issubdtype(array.dtype, jnp.integer) or not np.all(np.asarray(decoded.converged)):
        _require_numbers(array)
        sizes = np.abs(np.asarray(array, np.float32))
        if (clipped := np.count_nonzero((sizes > LLR_LIMIT) & (sizes < np.inf)) / sizes.size) > 0.5:
            cure = "if they are in fixed point or too sure, scale them to true LLRs"
            note(f"{clipped:.0%} of the LLRs are clipped to ±{LLR_LIMIT:g}; {cure}")
    return decoded
