"""Cuts a batch into tiles of blocks: small enough for the cache on a CPU, and for memory on a GPU."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from pnjax.numerics.arrays import Tree
from pnjax.numerics.preparation import Result

# A receiver's usual working memory for each symbol, with room to spare. scripts/check-cuda measures it.
USUAL_FLOATS = 128
_CACHED_SYMBOLS = 2**15
# A scan needs this many blocks side by side to pay for each step's overhead.
_SCAN_WIDTH = 256
_CPU_FLOATS = 2**21 * USUAL_FLOATS
# Where a GPU does not say how much memory it has.
_GPU_FLOATS = 2**23 * USUAL_FLOATS
_MOST_DENSE_ENTRIES = {"cpu": 2**22, "gpu": 2**28}
_LARGEST_INDEX = 2**31 - 1


def power_of_two_within(count: int) -> int:
    return 2 ** (max(count, 1).bit_length() - 1)


def tile_blocks(
    block_length: int, platform: str, *, dense: bool = False, extra_floats: int = 0, floats: int | None = None
) -> int:
    """A power of two.

    Args:
        dense: whether each block holds a K by K matrix.
        extra_floats: the memory that a symbol needs beyond the usual.
        floats: the memory of the device.
    """
    is_cpu = platform == "cpu"
    floats = floats or (_CPU_FLOATS if is_cpu else _GPU_FLOATS)
    blocks = min(floats // (USUAL_FLOATS + extra_floats), _LARGEST_INDEX) // block_length
    if is_cpu:
        blocks = min(blocks, max(_CACHED_SYMBOLS // block_length, _SCAN_WIDTH))
    if dense:
        blocks = min(blocks, _MOST_DENSE_ENTRIES["cpu" if is_cpu else "gpu"] // block_length**2)
    return power_of_two_within(blocks)


def window_columns(length: int, platform: str, extra_floats: int, *, dense: bool) -> int:
    """How many windows to take at a time. A GPU takes all those of a tile."""
    if platform == "cpu" or dense:
        return tile_blocks(length, platform, dense=dense, extra_floats=extra_floats)
    return _LARGEST_INDEX


def map_tiles(function: Callable[[Tree], Result], batch: Tree, most_blocks: int) -> Result:
    """`function` over tiles of `batch`, whose leaves, like its results, have the blocks on axis 0."""
    total = len(jax.tree.leaves(batch)[0])
    if total <= most_blocks:
        return function(batch)
    count = -(-total // most_blocks)
    size = min(-(-total // (count * 8)) * 8, most_blocks)

    def split(leaf: Array) -> Array:
        padding = [(0, count * size - total)] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, padding, mode="edge").reshape(count, size, *leaf.shape[1:])

    results = lax.map(function, jax.tree.map(split, batch))
    return jax.tree.map(lambda leaf: leaf.reshape(count * size, *leaf.shape[2:])[:total], results)
