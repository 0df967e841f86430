"""Dense K by K work on tracks."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.numerics.arrays import Track, matmul
from pnjax.numerics.xla import unfused


def mirrored_product(matrix: Array) -> Callable[[Track], Track]:
    """The product with a matrix that is the same read backwards, at half the cost.

    Such a matrix maps even tracks to even ones and odd to odd, and half of each track says it all.
    Only the upper half of the rows need be given.
    """
    size, half = matrix.shape[1], (matrix.shape[1] + 1) // 2
    near, far = matrix[:half, :half], matrix[:half, ::-1][:, :half]
    shares = np.where(np.arange(half) == size // 2, 0.25, 0.5).astype(matrix.dtype)
    of_even, of_odd = (near + far) * shares, (near - far) * shares

    def multiply(track: Track) -> Track:
        first, last = track[:half], track[::-1][:half]
        even, odd = matmul(of_even, first + last), matmul(of_odd, first - last)
        return unfused(jnp.concatenate([even + odd, (even - odd)[: size // 2][::-1]]))

    return multiply
