"""Cuts a batch into tiles of blocks: small enough for the cache on a CPU, and for memory on a GPU."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from pnjax.numerics.arrays import Tree
from pnjax.numerics.preparation import Result

_CPU_TILE_SYMBOLS = 2**15
_GPU_TILE_SYMBOLS = 2**22
# A scan over long blocks needs this many side by side to pay for each step's overhead.
_FEWEST_CPU_BLOCKS = 16
_MOST_CPU_SYMBOLS = 2**21
_MOST_DENSE_ENTRIES = {"cpu": 2**22, "gpu": 2**28}


def power_of_two_within(count: int) -> int:
    return 2 ** (max(count, 1).bit_length() - 1)


def tile_blocks(block_length: int, platform: str, *, dense: bool = False) -> int:
    """A power of two. `dense` says that each block holds a K by K matrix."""
    if platform == "cpu":
        blocks = min(
            max(_CPU_TILE_SYMBOLS // block_length, _FEWEST_CPU_BLOCKS), _MOST_CPU_SYMBOLS // block_length
        )
    else:
        blocks = _GPU_TILE_SYMBOLS // block_length
    if dense:
        blocks = min(blocks, _MOST_DENSE_ENTRIES["cpu" if platform == "cpu" else "gpu"] // block_length**2)
    return power_of_two_within(blocks)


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
