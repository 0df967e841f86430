"""Sizes tiles of blocks: for the cache on a CPU, and for the memory and the launches on a GPU."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, subjaxprs
from jax.typing import DTypeLike

from pnjax.device.machine import free_bytes
from pnjax.device.target import Target, on_cpu, target
from pnjax.numerics.arrays import Tree

# A receiver's usual working memory for each symbol, with room to spare. scripts/check-cuda measures it.
_USUAL_FLOATS = 56
_CACHED_SYMBOLS = 2**14
# With AVX2, LLVM leaves a scan over fewer blocks scalar, at a third of the speed. Very long blocks take half
# as many, for their memory, and have their windows to fill the lanes.
_FEWEST_CPU_BLOCKS, _VERY_LONG = 32, 2**14
_CPU_FLOATS = 3 * 2**26
# Outside a sweep, the caller has other uses for a GPU's memory.
_GPU_BYTES_OF_A_CALL = 2**32
_MOST_DENSE_ENTRIES = {"cpu": 2**22, "gpu": 2**28}
# A GPU is expected to prefer batched factorisations to a scan's many small steps up to here (unmeasured).
_LONGEST_GPU_CHOLESKY = 256
LARGEST_ARRAY = 2**31 - 1
# A receiver's largest array seldom has more than these for each symbol, or a third of its extra floats.
_WIDEST_USUAL = 16
# The sums on a device are exact for this many blocks.
_MOST_GPU_BLOCKS = 2**23
_STRAGGLER_GROUPS = 16
# A scan's kernel covers one symbol of each block, so long blocks need up to this many times the symbols.
_LONG, _FOR_SCANS = 1024, 8
# On a CPU, the frames that are left of this many groups are compacted for the later passes.
_GROUPS_IN_A_TILE = 4
# Each core holds a group, and a search over the longest DVB-S2 frames takes a kilobyte a symbol.
_MOST_CPU_SYMBOLS = 300_000


def power_of_two_within(count: int) -> int:
    return 2 ** (max(count, 1).bit_length() - 1)


def tile_blocks(
    length: int, dtype: DTypeLike, *, dense: bool = False, extra_floats: int = 0, fewest: int = 1
) -> int:
    """The most blocks to take at a time. It is a power of two, so it seldom follows a shared card's memory.

    Args:
        dense: whether each block holds a K by K matrix.
        extra_floats: the memory that a symbol needs beyond the usual.
        fewest: the blocks that a CPU takes even where they overflow its cache.
    """
    if on_cpu():
        lanes = _FEWEST_CPU_BLOCKS * (2 if length <= _LONG else 1) // (2 if length > _VERY_LONG else 1)
        floats, most = _CPU_FLOATS, max(_CACHED_SYMBOLS // length, lanes, fewest)
    else:
        memory = target().memory or min(_GPU_BYTES_OF_A_CALL, free_bytes(jax.local_devices()[:1]) or 2**63)
        floats = memory // np.dtype(dtype).itemsize
        most = min(LARGEST_ARRAY // max(extra_floats // 3, _WIDEST_USUAL) // length, _MOST_GPU_BLOCKS)
    if dense:
        most = min(most, _MOST_DENSE_ENTRIES[target().platform] // length**2)
    return power_of_two_within(min(most, floats // (_USUAL_FLOATS + extra_floats) // length))


def busy_blocks(length: int, card: Target | None = None) -> int:
    """About the fewest that keep a card busy."""
    return power_of_two_within((card or target()).busy // max(min(length, _LONG), length // _FOR_SCANS))


def blocks_a_call(fewest: int, length: int) -> int:
    """For a caller that needs at least these, and can use more."""
    return fewest if on_cpu() else max(fewest, busy_blocks(length))


def straggler_group(blocks: int, length: int) -> int:
    """How many of a GPU's tile go on together, once most of its blocks are done."""
    return max(blocks // _STRAGGLER_GROUPS, busy_blocks(length))


def iterating_groups(most: int, length: int, lanes: int) -> tuple[int, int, int]:
    """The frames of a first pass's group, those of a later one's, and the first groups in a tile.

    One frame that is left costs as much as its group, so a CPU's just fill the cache or a scan's `lanes`.
    """
    if not on_cpu():
        return most, straggler_group(most, length * (1 if lanes > 1 else _FOR_SCANS)), 1
    frames = min(max(_CACHED_SYMBOLS // length, lanes), _MOST_CPU_SYMBOLS // length)
    most = min(most, power_of_two_within(frames))
    return (most, max(most // _GROUPS_IN_A_TILE, 1), _GROUPS_IN_A_TILE) if lanes > 1 else (most, 1, 1)


def window_columns(length: int, dtype: DTypeLike, **needs: Any) -> int:
    """How many windows to take at a time. A GPU takes all those of a tile."""
    return tile_blocks(length, dtype, **needs) if on_cpu() or needs["dense"] else LARGEST_ARRAY


def with_windows(floats: int) -> int:
    """The floats for each symbol of a block, from those of its windows, which overlap."""
    return floats if on_cpu() else floats * 7 // 4


def prefers_dense(length: int, platform: str) -> bool:
    return platform != "cpu" and length <= _LONGEST_GPU_CHOLESKY


@functools.lru_cache(maxsize=16)
def largest_array(program: ClosedJaxpr) -> int:
    """The elements of the largest that it makes."""
    parts, most = [program.jaxpr], 1
    for part in parts:
        parts += subjaxprs(part)
        most = max([most, *(getattr(each.aval, "size", 1) for step in part.eqns for each in step.outvars)])
    return most


def run_if_small(jitted: Any, *arguments: Any) -> Any:
    """An array past 2^31 elements counts as a shortage of memory, since CUDA's libraries index in 32 bits."""
    if not on_cpu() and largest_array(jitted.trace(*arguments).jaxpr) > LARGEST_ARRAY:
        raise MemoryError("an array would have over 2^31 elements")
    return jitted(*arguments)


def map_tiles(function: Callable[[Tree], Any], batch: Tree, most_blocks: int) -> Any:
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
