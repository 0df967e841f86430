"""Cuts a batch into tiles of blocks: small enough for the cache on a CPU, and for memory on a GPU."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from pnjax.numerics.arrays import Tree
from pnjax.numerics.preparation import Result

# A receiver's usual working memory for each symbol, with room to spare. scripts/check-cuda measures it.
USUAL_FLOATS = 56
_CACHED_SYMBOLS = 2**14
# With AVX2, LLVM leaves a scan over fewer blocks scalar, at a third of the speed. Very long blocks take half
# as many, for their memory, and have their windows to fill the lanes.
_FEWEST_CPU_BLOCKS, _VERY_LONG = 32, 2**14
_CPU_FLOATS = 3 * 2**26
# Where a GPU does not say how much memory it has.
_GPU_FLOATS = 2**30
_MOST_DENSE_ENTRIES = {"cpu": 2**22, "gpu": 2**28}
_GPU_STEPS_IN_AN_OCTAVE = 16
_LARGEST_INDEX = 2**31 - 1


def power_of_two_within(count: int) -> int:
    return 2 ** (max(count, 1).bit_length() - 1)


def tile_blocks(
    block_length: int,
    platform: str,
    *,
    dense: bool = False,
    extra_floats: int = 0,
    fewest: int = 1,
    floats: int | None = None,
) -> int:
    """A power of two on a CPU. A GPU pays for each launch, so its tile comes closer to filling its memory.

    Args:
        dense: whether each block holds a K by K matrix.
        extra_floats: the memory that a symbol needs beyond the usual.
        fewest: the blocks that a CPU takes even where they overflow its cache.
        floats: the memory of the device.
    """
    is_cpu = platform == "cpu"
    floats = floats or (_CPU_FLOATS if is_cpu else _GPU_FLOATS)
    blocks = min(floats // (USUAL_FLOATS + extra_floats), _LARGEST_INDEX) // block_length
    if is_cpu:
        lanes = _FEWEST_CPU_BLOCKS // (2 if block_length > _VERY_LONG else 1)
        blocks = min(blocks, max(_CACHED_SYMBOLS // block_length, lanes, fewest))
    if dense:
        blocks = min(blocks, _MOST_DENSE_ENTRIES["cpu" if is_cpu else "gpu"] // block_length**2)
    step = power_of_two_within(blocks if is_cpu else blocks // _GPU_STEPS_IN_AN_OCTAVE)
    return max(blocks // step, 1) * step


def window_columns(length: int, platform: str, *, dense: bool, extra_floats: int, fewest: int) -> int:
    """How many windows to take at a time. A GPU takes all those of a tile."""
    if platform == "cpu" or dense:
        return tile_blocks(length, platform, dense=dense, extra_floats=extra_floats, fewest=fewest)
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
