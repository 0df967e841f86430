"""Runs a dense factorisation for each block."""

from collections.abc import Callable

import jax
from jax import Array, lax

from pnjax.estimators.contract import Track


def across_blocks(function: Callable[..., Array]) -> Callable[..., Track]:
    """`function` of one block's columns, applied to whole tracks: batched on a GPU, in turn on a CPU.

    A batched LAPACK call hands its matrices to XLA's thread pool and waits. With a CPU device for each
    core, every thread of that pool can end up waiting, for ever.
    """

    def in_turn(*tracks: Track) -> Track:
        return lax.map(lambda columns: function(*columns), [track.T for track in tracks]).T

    return lambda *tracks: lax.platform_dependent(*tracks, cpu=in_turn, default=jax.vmap(function, 1, 1))
