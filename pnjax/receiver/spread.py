"""Spreads a large call over a CPU's cores.

XLA runs one thread's calls in turn, but those of several threads side by side, even on one device.
"""

import math
from collections.abc import Callable

import jax
import numpy as np

from pnjax.cores import in_threads, usable_cores
from pnjax.numerics.arrays import Tree, Values
from pnjax.numerics.xla import is_transformed
from pnjax.receiver.inputs import BatchShape

# A piece of this many symbols takes some milliseconds, which pays for handing it to a thread.
_PIECE_SYMBOLS = 2**17
# JAX takes a NumPy array without copying it if it begins at a multiple of this many bytes.
_ALIGNMENT = 64

Arrays = dict[str, Values]


def _aligned_like(piece: np.ndarray, blocks: int) -> np.ndarray:
    size = piece.nbytes // len(piece) * blocks
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(piece.dtype).reshape(blocks, *piece.shape[1:])


def usable_threads(arrays: Arrays, *others: object) -> int:
    """For a call with these arguments."""
    if is_transformed(arrays, others) or jax.default_backend() != "cpu":
        return 1
    if any(isinstance(array, jax.Array) and array.committed for array in arrays.values()):
        return 1  # the caller has placed them
    chosen = jax.config.values["jax_num_cpu_devices"]
    return chosen if chosen > 0 else usable_cores()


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
    flat = {name: batch.flatten(np.asarray(arrays[name]), per_point=name == "prior") for name in arrays}
    is_double = jax.config.values["jax_enable_x64"]
    whole: dict[int, Tree] = {}  # the first thread to finish a piece knows the results' shapes

    def run(first: int) -> None:
        start = min(first, total - size)
        pieces = {name: array[start : start + size] for name, array in flat.items()}
        with jax.enable_x64(is_double):  # a caller's `with` holds for its own thread alone
            found = jax.tree.map(np.asarray, function(pieces, BatchShape((size, length), batch.dtype)))
        results = whole.get(0) or whole.setdefault(0, jax.tree.map(lambda x: _aligned_like(x, total), found))
        for result, piece in zip(jax.tree.leaves(results), jax.tree.leaves(found), strict=True):
            result[first : start + size] = piece[first - start :]

    in_threads(run, range(0, total, size), threads)
    return jax.device_put(batch.restore(whole[0]))
