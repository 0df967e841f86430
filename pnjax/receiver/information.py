"""The generalised mutual information (GMI) of LLRs, as a function that can be differentiated."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from pnjax.errors import InputError
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.numerics.arrays import is_traced

# The best scaling is sought within this many octaves either side of 1, by as many bisections.
_OCTAVES = 24
_SUREST = 1e30


@jax.jit
def _least_loss(for_the_bit: Array, weights: Array) -> Array:
    """In bits, the mean of log2(1 + exp(-s·LLR)) at the best s. That is convex in s, and 1 at 0."""
    fixed = lax.stop_gradient(for_the_bit)

    def bisect(octave: Array, step: Array) -> tuple[Array, None]:
        gain = jnp.sum(weights * fixed * jax.nn.sigmoid(-(2**octave) * fixed))
        return octave + jnp.where(gain >= 0, step, -step), None

    steps = jnp.asarray(_OCTAVES * 0.5 ** np.arange(1, _OCTAVES), fixed.dtype)
    scaling = 2 ** lax.scan(bisect, jnp.zeros((), fixed.dtype), steps)[0]
    return jnp.sum(weights * jax.nn.softplus(-scaling * for_the_bit)) / math.log(2)


def gmi(
    llrs: Float[ArrayLike, "..."],
    bits: Int[ArrayLike, "..."],
    modulation: AnyConstellation | str,
    where: Bool[ArrayLike, "..."] = True,
) -> Float[Array, ""]:
    """The generalised mutual information, at the best one scaling of all the LLRs, as a sweep gives it.

    It works under `jit` and `grad`.

    Args:
        llrs: log P(bit 0) / P(bit 1), of any shape.
        bits: those that were sent, of the same shape.
        modulation: the constellation or its name, for its bits a symbol and its entropy.
        where: which LLRs count. It broadcasts to their shape, and can leave out pilots.

    Returns:
        Bits a data symbol, from 0 to the entropy.

    Raises:
        InputError: for shapes that differ, a NaN, bits other than 0 and 1, or no LLR that counts.

    Example:
        >>> print(f"{pnjax.gmi([2.0, 2.0, 2.0, -2.0], [0, 0, 0, 0], 'bpsk'):.3f}")
        0.189
    """
    points, values, sent, chosen = as_constellation(modulation), *map(jnp.asarray, (llrs, bits, where))
    sizes = zip(chosen.shape[::-1], values.shape[::-1], strict=False)
    if values.shape != sent.shape or chosen.ndim > values.ndim or any(n not in (1, m) for n, m in sizes):
        raise InputError(f"llrs, bits and where have shapes {values.shape}, {sent.shape} and {chosen.shape}")
    chosen = jnp.broadcast_to(chosen.astype(bool), values.shape)
    if jnp.iscomplexobj(values) or not (is_traced(values) or not jnp.isnan(values).any()):
        raise InputError("llrs must be real numbers")
    if not (is_traced(sent) or np.isin(sent, (0, 1)).all()):
        raise InputError("bits holds something other than 0 and 1")
    if not (is_traced(chosen) or chosen.any()):
        raise InputError("there is no LLR to count")
    for_the_bit = jnp.clip(jnp.where(sent == 0, 1.0, -1.0) * values, -_SUREST, _SUREST).ravel()
    loss = _least_loss(for_the_bit, (chosen / chosen.sum()).astype(for_the_bit.dtype).ravel())
    return jnp.maximum(points.entropy - points.bits_per_symbol * loss, 0)
