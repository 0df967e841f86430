"""Dense K by K work on tracks."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.estimators.contract import Track
from pnjax.model.arrays import held, matmul


def across_blocks(function: Callable[..., Array]) -> Callable[..., Track]:
    """`function` of one block's columns, applied to whole tracks: batched on a GPU, in turn on a CPU.

    A batched LAPACK call hands its matrices to XLA's thread pool and waits. With a CPU device for each
    core, every thread of that pool can end up waiting, for ever.
    """

    def in_turn(*tracks: Track) -> Track:
        return lax.map(lambda columns: function(*columns), [track.T for track in tracks]).T

    return lambda *tracks: lax.platform_dependent(*tracks, cpu=in_turn, default=jax.vmap(function, 1, 1))


def mirrored_product(matrix: Array) -> Callable[[Track], Track]:
    """The product with a matrix that is the same read backwards, at half the cost.

    Such a matrix maps even tracks to even ones and odd to odd, and half of each track says it all.
    """
    size, half = len(matrix), (len(matrix) + 1) // 2
    near, far = matrix[:half, :half], matrix[:half, ::-1][:, :half]
    shares = np.where(np.arange(half) == size // 2, 0.25, 0.5).astype(matrix.dtype)
    of_even, of_odd = (near + far) * shares, (near - far) * shares

    def multiply(track: Track) -> Track:
        first, last = track[:half], track[::-1][:half]
        even, odd = matmul(of_even, first + last), matmul(of_odd, first - last)
        return held(jnp.concatenate([even + odd, (even - odd)[: size // 2][::-1]]))

    return multiply
