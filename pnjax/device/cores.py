"""Spreads work over a CPU's cores, or over several devices.

XLA runs one thread's calls in turn, but those of several threads side by side, even on one device. A process
that has a CPU device for each core needs no threads, and shares its work as GPUs do.
"""

import functools
import math
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from pnjax.device.forms import is_transformed
from pnjax.device.target import aimed_at, on_cpu
from pnjax.numerics.arrays import Arrays, BatchShape, Tree

# A piece of this many symbols takes some milliseconds, which pays for handing it to a thread.
_PIECE_SYMBOLS = 2**17
# JAX takes a NumPy array without copying it if it begins at a multiple of this many bytes.
_ALIGNMENT = 64


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_threads(arrays: Arrays, *others: object) -> int:
    """For a call with these arguments."""
    if is_transformed(arrays, others) or not on_cpu():
        return 1
    if any(isinstance(array, jax.Array) and array.committed for array in arrays.values()):
        return 1  # the caller has placed them
    chosen = jax.config.values["jax_num_cpu_devices"]
    return chosen if chosen > 0 else usable_cores()


def on_each_device(
    mesh: Mesh, function: Callable[..., Tree], specs: tuple[Any, Any], *arguments: Any
) -> Tree:
    """`specs` are those of the arguments and of the result.

    An empty array crashes the partitioner of JAX 0.11.2, so each goes in with one entry on its empty axes.
    """

    def filled(leaf: Any) -> Any:
        return np.zeros(np.maximum(leaf.shape, 1), leaf.dtype) if 0 in np.shape(leaf) else leaf

    def emptied(own: Any, leaf: Any) -> Any:
        return own[tuple(map(slice, leaf.shape))] if 0 in np.shape(leaf) else own

    def on_one(*own: Any) -> Tree:
        return function(*jax.tree.map(emptied, own, arguments))

    shard = jax.shard_map(on_one, mesh=mesh, in_specs=specs[0], out_specs=specs[1], check_vma=False)
    with jax.default_matmul_precision("highest"):  # covers users' own code too
        return shard(*jax.tree.map(filled, arguments))


@functools.cache
def _thread(number: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1)


def side_by_side(task: Callable[[Any], Tree], items: Sequence[Any], threads: int) -> list[Tree]:
    """`task` on each item, in this thread and in lasting others. An error drops those that have not begun."""
    waiting, results = iter(range(len(items))), dict[int, Tree]()
    is_double, target = jax.config.values["jax_enable_x64"], aimed_at.value

    def work() -> None:
        try:
            with jax.enable_x64(is_double), aimed_at(target):  # each holds for one thread alone
                for number in waiting:
                    results[number] = task(items[number])
        finally:
            deque(waiting, maxlen=0)

    others = [_thread(number).submit(work) for number in range(min(threads, len(items)) - 1)]
    work()
    for other in others:
        other.result()
    return [results[number] for number in range(len(items))]


def _aligned_like(piece: np.ndarray, blocks: int) -> np.ndarray:
    size = piece.nbytes // len(piece) * blocks
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(piece.dtype).reshape(blocks, *piece.shape[1:])


def over_cores(
    function: Callable[[Arrays, BatchShape], Tree], arrays: Arrays, batch: BatchShape, tile: int, threads: int
) -> Tree:
    """`function(arrays, batch)`, whose blocks are independent, in pieces if that is faster."""
    total, length = math.prod(batch.shape[:-1]), batch.shape[-1]
    if min(threads, total) == 1 or total * length < _PIECE_SYMBOLS:
        # This returns before the work is done, and the caller may then write to its NumPy arrays.
        copies = {name: x.copy() if isinstance(x, np.ndarray) else x for name, x in arrays.items()}
        return function(copies, batch)
    # Pieces share one shape, and so one program. The last overlaps its neighbour if it must.
    rounds = -(-total // (threads * tile * max(_PIECE_SYMBOLS // (tile * length), 1)))
    size = -(-total // (rounds * threads))
    flat = batch.flatten_each({name: np.asarray(array) for name, array in arrays.items()})
    whole: dict[int, Tree] = {}  # the first thread to finish a piece knows the results' shapes

    def run(first: int) -> None:
        start = min(first, total - size)
        pieces = {name: array[start : start + size] for name, array in flat.items()}
        found = jax.tree.map(np.asarray, function(pieces, BatchShape((size, length), batch.dtype)))
        results = whole.get(0) or whole.setdefault(0, jax.tree.map(lambda x: _aligned_like(x, total), found))
        for result, piece in zip(jax.tree.leaves(results), jax.tree.leaves(found), strict=True):
            result[first : start + size] = piece[first - start :]

    side_by_side(run, range(0, total, size), threads)
    return jax.device_put(batch.restore(whole[0]))
