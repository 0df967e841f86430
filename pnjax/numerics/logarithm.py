"""A float32 logarithm for the LLRs. XLA's own spends half its time on arguments that cannot occur there."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.numerics.trig import horner, in_squares

_MANTISSA_BITS = 23
_ATANH_OVER_X = in_squares(lambda x: np.arctanh(x) / x, 3 - 8**0.5, 3)


@jax.custom_jvp
def log(x: Array) -> Array:
    """log(x), for x that is finite and above 0. A NaN stays one."""
    if x.dtype != jnp.float32:
        return jnp.log(x)
    bits = x.view(jnp.int32)
    octaves = (bits - np.float32(0.5**0.5).view(np.int32)) >> _MANTISSA_BITS
    mantissa = (bits - (octaves << _MANTISSA_BITS)).view(jnp.float32)
    t = (mantissa - 1) / (mantissa + 1)
    return octaves.astype(x.dtype) * float(np.log(2)) + 2 * t * horner(_ATANH_OVER_X, t * t) + 0 * x


log.defjvps(lambda tangent, _, x: tangent / x)
