"""Workarounds for XLA: what steers its fusion, its compiler options, and a deadlock to avoid."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.numerics.arrays import Track, Tree, Values, is_traced

# A tile is too small to share among threads, and gains from AVX-512. Other backends ignore both.
CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}
GPU_POSITIONS = 16
_WRITTEN_OUT_SUMS = range(33, 257)


def unfused(tree: Tree) -> Tree:
    """`tree`, whose float arrays XLA will store, and not fuse into each of their users.

    XLA's CPU backend copies cheap operations into every consumer, however long their chain, and some of
    its versions drop an optimization barrier first. It never copies a division. Only the later LLVM stage
    sees that this one is by 1, and removes it.
    """
    return jax.tree.map(lambda leaf: leaf / jnp.where(leaf < -np.inf, 2, jnp.ones_like(leaf)), tree)


def total(terms: Values) -> Array:
    """A sum over a short first axis. Written out, it fuses with its neighbours; a reduction does not."""
    return sum(terms[1:], terms[0]) if len(terms) else jnp.zeros(terms.shape[1:], terms.dtype)


@jax.jit
def column_sums(values: Array) -> Array:
    """Of a track. For a short one, XLA's CPU backend would store `values`, and then reduce them twice."""

    def written_out(values: Array) -> Array:
        rows = math.isqrt(len(values))
        *parts, last = (values[first : first + rows] for first in range(0, len(values), rows))
        return unfused(total(unfused(total([*parts, jnp.pad(last, ((0, rows - len(last)), (0, 0)))]))))

    if len(values) not in _WRITTEN_OUT_SUMS:
        return values.sum(axis=0)
    return lax.platform_dependent(values, cpu=written_out, default=functools.partial(jnp.sum, axis=0))


def largest(terms: Values) -> Array:
    """The maximum over a short first axis, written out like `total`."""
    return functools.reduce(lax.max, terms)


def is_transformed(*arguments: object) -> bool:
    """Under a caller's jit the arguments may all be constants, but a new array is always traced."""
    return is_traced(arguments, lax.iota(int, 1))


def jit_for_tiles(function: Callable[..., Any], static_argnames: tuple[str, ...]) -> Callable[..., Any]:
    """`jax.jit` with `CPU_OPTIONS`, except inside a caller's transformation, where JAX refuses options."""
    inner = jax.jit(function, static_argnames=static_argnames)
    outermost = jax.jit(function, static_argnames=static_argnames, compiler_options=CPU_OPTIONS)
    return lambda *arguments: (inner if is_transformed(arguments) else outermost)(*arguments)


def map_slices(function: Callable[[Tree], Any], inputs: Tree, size: int) -> Any:
    """`function` on slices of axis 0, joined. The last overlaps its neighbour, so nothing is padded."""
    count = len(jax.tree.leaves(inputs)[0])
    size, traced_once = min(size, count), jax.jit(function)

    def sliced(start: Values) -> Tree:
        return jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, start, size), inputs)

    def add_slice(number: Array, results: Any) -> Any:
        put = functools.partial(lax.dynamic_update_slice_in_dim, start_index=number * size, axis=0)
        return jax.tree.map(put, results, traced_once(sliced(number * size)))

    shapes = traced_once.eval_shape(sliced(0))
    empty = jax.tree.map(lambda each: jnp.zeros((count, *each.shape[1:]), each.dtype), shapes)
    return lax.fori_loop(0, -(-count // size), add_slice, empty)


def map_positions(function: Callable[[Tree], Array], inputs: Tree, at_once: int = GPU_POSITIONS) -> Array:
    """`lax.map`. A GPU takes several positions at a time, so that they share their kernels."""
    on_gpu = functools.partial(map_slices, jax.vmap(function), size=at_once)
    return lax.platform_dependent(inputs, cpu=functools.partial(lax.map, function), default=on_gpu)


def each_block(function: Callable[..., Tree], *batches: Any) -> Tree:
    """`function` of one block, along the first axis of `batches`: batched on a GPU, in turn on a CPU.

    A batched LAPACK call hands its matrices to XLA's thread pool and waits. With a CPU device for each
    core, every thread of that pool can end up waiting, for ever.
    """

    def in_turn(*batches: Any) -> Tree:
        return lax.map(lambda block: function(*block), batches)

    return lax.platform_dependent(*batches, cpu=in_turn, default=jax.vmap(function))


def across_blocks(function: Callable[..., Array]) -> Callable[..., Track]:
    """`each_block` for tracks, whose blocks are columns."""
    return lambda *tracks: each_block(function, *(track.T for track in tracks)).T
