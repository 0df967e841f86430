"""Operations that take one form on a CPU and another on a GPU, and what steers XLA's compiler."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from pnjax.device.target import on_cpu
from pnjax.numerics.arrays import Track, Tree, Values, differentiated_as, is_traced, matmul, total

# Each backend ignores the other's.
COMPILER_OPTIONS = {
    # A tile is too small to share among threads, and gains from AVX-512.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
    # On an H100, trying Triton's kernels took two thirds of the compiler's work, and gained nothing.
    "xla_gpu_enable_triton_gemm": False,
    "xla_gpu_experimental_enable_fusion_autotuner": False,
}
GPU_POSITIONS = 16
_GPU_STEPS, _GPU_RATES, _GPU_TERMS = 4, 2, 8
_WRITTEN_OUT_SUMS = range(33, 257)
_MOST_SQUARINGS = 11
_FFT_LANES = 4


def by_device(*, cpu: Tree, gpu: Tree) -> Tree:
    """For an algorithm that has a form of its own for each."""
    return cpu if on_cpu() else gpu


def fused_scan(step: Callable[..., Any], first: Any, inputs: Any) -> Any:
    """`lax.scan` for a sum of whole tracks. A GPU adds several terms each time that it reads the sum."""
    return lax.scan(step, first, inputs, unroll=by_device(cpu=1, gpu=_GPU_TERMS))


def unfused(tree: Tree) -> Tree:
    """`tree`, whose float arrays a CPU will store, and not fuse into each of their users.

    XLA's CPU backend copies cheap operations into every consumer, however long their chain, and some of
    its versions drop an optimization barrier first. It never copies a division. Only the later LLVM stage
    sees that this one is by 1, and removes it.
    """
    if not on_cpu():
        return jax.tree.map(jnp.asarray, tree)
    return jax.tree.map(lambda leaf: leaf / jnp.where(leaf < -np.inf, 2, jnp.ones_like(leaf)), tree)


def apart_from_sums(tree: Tree) -> Tree:
    """`tree`, stored. A GPU would merge its sums with the long kernels around it, and compile for minutes."""
    return tree if on_cpu() else lax.optimization_barrier(tree)


@jax.jit
def column_sums(values: Array) -> Array:
    """Of a track. For a short one, XLA's CPU backend would store `values`, and then reduce them twice."""
    if len(values) not in _WRITTEN_OUT_SUMS or not on_cpu():
        return values.sum(axis=0)
    rows = math.isqrt(len(values))
    *parts, last = (values[first : first + rows] for first in range(0, len(values), rows))
    return unfused(total(unfused(total([*parts, jnp.pad(last, ((0, rows - len(last)), (0, 0)))]))))


def sums_of_decays(
    combine: Callable[[list[Track]], Track], sizes: list[Track], rates: np.ndarray, chosen: Values
) -> Array:
    """For each rate in one `chosen` run, the column sums of `combine([exp(-rate·size), ...])`; else zeros.

    Each rate is 2 or 4 times the last, so a CPU squares the last decays, until rounding would have grown. A
    GPU works out several rates side by side, for each time that it reads the sizes.
    """
    rates, steps = rates.astype(sizes[0].dtype), np.diff(np.log2(rates), prepend=0)

    def decays_at(rate: Array) -> list[Track]:
        return [jnp.exp(-rate * size) for size in sizes]

    def add_several(number: Array, rows: Array) -> Array:
        start = first + number * _GPU_RATES
        several = lax.dynamic_slice_in_dim(rates, start, _GPU_RATES)
        sums = lax.optimization_barrier([combine(decays_at(rate)).sum(axis=0) for rate in several])
        return lax.dynamic_update_slice_in_dim(rows, jnp.stack(sums), start, 0)

    def add_run(run: Array, rows: Array) -> Array:
        def add_rate(number: Array, state: tuple[Array, list[Track]]) -> tuple[Array, list[Track]]:
            """The decays move on before they are read, or XLA would copy them at each turn."""
            step = jnp.where(number == start, 0, jnp.asarray(steps)[number])
            raised = [jnp.where(step > 1, (decay**2) ** 2, decay**2) for decay in state[1]]
            decays = unfused([jnp.where(step > 0, *pair) for pair in zip(raised, state[1], strict=True)])
            return state[0].at[number].set(column_sums(combine(decays))), decays

        start, stop = jnp.clip(jnp.asarray(ends)[run + np.arange(2)], first, end)
        return lax.fori_loop(start, stop, add_rate, (rows, decays_at(jnp.asarray(rates)[start])))[0]

    first, end = jnp.argmax(chosen), jnp.argmax(chosen) + chosen.sum()
    rows = jnp.zeros((len(rates), sizes[0].shape[1]), rates.dtype)
    if not on_cpu():
        rows = lax.fori_loop(0, (end - first + _GPU_RATES - 1) // _GPU_RATES, add_several, rows)
        return jnp.where(chosen[:, None], rows, 0)
    runs = np.log2(rates / rates[0]).astype(int) // _MOST_SQUARINGS
    ends = np.searchsorted(runs, np.arange(runs[-1] + 2))
    return lax.fori_loop(jnp.asarray(runs)[first], jnp.asarray(runs)[end - 1] + 1, add_run, rows)


def over_the_others(combine: Callable[[Array, Array], Array], values: Array, neutral: float) -> Array:
    """For each entry of the first axis, all the other entries combined."""
    start = jnp.full_like(values[0], neutral)
    before = itertools.accumulate(values[:-1], combine, initial=start)
    after = list(itertools.accumulate(values[:0:-1], combine, initial=start))
    others = [combine(*pair) for pair in zip(before, after[::-1], strict=True)]
    # Else a GPU reads every entry again for each result.
    return jnp.stack(others if on_cpu() else lax.optimization_barrier(others))


def fft_of_rows(values: Array, size: int) -> Array:
    """The unitary FFT of the last axis, padded to `size`.

    A CPU takes four rows in less time than it takes two, so it fills them up to a multiple of four.
    """
    count = math.prod(values.shape[:-1])
    spare = -count % _FFT_LANES if on_cpu() and count > _FFT_LANES else 0
    if not spare:
        return jnp.fft.fft(values, size, norm="ortho")
    rows = jnp.pad(values.reshape(count, -1), ((0, spare), (0, size - values.shape[-1])))
    return jnp.fft.fft(rows, norm="ortho")[:count].reshape(*values.shape[:-1], size)


def circularly_filtered(rows: Array, gains: Array, may_be_complex: bool) -> Array:
    """Real rows of even length, through the real `gains` of their `rfft`.

    On too few rows to fill its lanes, a CPU's complex FFT takes half the time of its real one.
    """
    if not (may_be_complex and len(rows) < _FFT_LANES and on_cpu()):
        return jnp.fft.irfft(gains * jnp.fft.rfft(rows))
    both_sides = jnp.concatenate([gains, gains[-2:0:-1]]) / rows.shape[-1]
    return jnp.fft.fft((both_sides * jnp.fft.fft(rows)).conj()).real


def slices_at(rows: Array, starts: np.ndarray, size: int) -> Array:
    """Of the last axis, stacked on axis 1. A CPU would gather them an element at a time."""
    if on_cpu():
        return jnp.stack([rows[..., start : start + size] for start in starts], axis=1)
    one = functools.partial(lax.dynamic_slice_in_dim, rows, slice_size=size, axis=-1)
    return jax.vmap(one, out_axes=1)(starts.astype(np.int32))


class EvenAndOdd(NamedTuple):
    """Products with rows that are by turns even and odd about their middle. A CPU takes half of each."""

    halves: Values
    """Of shape (2, rows of each kind, half the length)."""
    transposed: Values

    @classmethod
    def of(cls, rows: Values) -> "EvenAndOdd":
        halves = rows[:, : rows.shape[1] // 2].reshape(len(rows) // 2, 2, -1).swapaxes(0, 1)
        return cls(halves.copy(), halves.swapaxes(1, 2).copy())

    @property
    def length(self) -> int:
        return 2 * self.halves.shape[-1]

    @property
    def _whole(self) -> Array:
        mirrored = jnp.stack([self.halves[0], -self.halves[1]])[..., ::-1]
        return jnp.concatenate([self.halves, mirrored], axis=-1).swapaxes(0, 1).reshape(-1, self.length)

    def combined(self, weights: Array) -> Array:
        if not on_cpu():
            return matmul(weights, self._whole)
        even, odd = (matmul(weights[:, kind::2], self.halves[kind]) for kind in range(2))
        return unfused(jnp.concatenate([even + odd, (even - odd)[:, ::-1]], axis=1))

    def projected(self, values: Array) -> Array:
        if not on_cpu():
            return matmul(values, self._whole.T)
        first, second = values[:, : self.length // 2], values[:, : self.length // 2 - 1 : -1]
        parts = matmul(first + second, self.transposed[0]), matmul(first - second, self.transposed[1])
        return jnp.stack(parts, axis=-1).reshape(len(values), -1)


def mirrored_product(matrix: Array) -> Callable[[Track], Track]:
    """The product with a matrix that is the same read backwards, from the upper half of its rows.

    It maps even tracks to even ones and odd to odd, and half of each track says it all. That halves a CPU's
    arithmetic. A GPU would pay more for folding the track.
    """
    size, half = matrix.shape[1], (matrix.shape[1] + 1) // 2
    if not on_cpu():
        return functools.partial(matmul, jnp.concatenate([matrix[:half], matrix[: size // 2][::-1, ::-1]]))
    near, far = matrix[:half, :half], matrix[:half, ::-1][:, :half]
    shares = np.where(np.arange(half) == size // 2, 0.25, 0.5).astype(matrix.dtype)
    of_even, of_odd = (near + far) * shares, (near - far) * shares

    def multiply(track: Track) -> Track:
        first, last = track[:half], track[::-1][:half]
        even, odd = matmul(of_even, first + last), matmul(of_odd, first - last)
        return unfused(jnp.concatenate([even + odd, (even - odd)[: size // 2][::-1]]))

    return multiply


def is_transformed(*arguments: object) -> bool:
    """Under a caller's jit the arguments may all be constants, but a new array is always traced."""
    return is_traced(arguments, lax.iota(int, 1))


def jit_for_tiles(function: Callable[..., Any], static_argnames: tuple[str, ...]) -> Callable[..., Any]:
    """`jax.jit` with `COMPILER_OPTIONS`, except in a caller's transformation, where JAX refuses them."""
    inner = jax.jit(function, static_argnames=static_argnames)
    outermost = jax.jit(function, static_argnames=static_argnames, compiler_options=COMPILER_OPTIONS)
    return lambda *arguments: (inner if is_transformed(arguments) else outermost)(*arguments)


def as_one_kernel(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """`function(*arguments)`, without a CPU runtime's 50 ns or so for each operation of each step.

    XLA does this unasked for loops over tiny arrays, by marking their call, and this sets the same mark.
    A version that ignores it is slower and no less right. The function may hold no scatter, sort, FFT or
    library call, and must use every argument.
    """
    (first, *others), structure = jax.tree.flatten(jax.jit(function)(*arguments))
    marked = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(structure, [marked, *others])


def scan_in_one_kernel(step: Callable[..., Any], first: Any, inputs: Any, *, reverse: bool = False) -> Any:
    """`lax.scan`, under the rules of `as_one_kernel`. The first output bears the mark, so use it.

    A GPU has no such mark. There several steps are written out, so that they share the loop's own kernels.
    """
    if on_cpu():
        scan = functools.partial(lax.scan, step, reverse=reverse)
        # A derivative may leave an argument unused, on which a marked call aborts the process.
        pure, shared = jax.closure_convert(lambda *both: scan(*both)[::-1], first, inputs)
        return differentiated_as(pure, functools.partial(as_one_kernel, pure), first, inputs, *shared)[::-1]

    def at(carry: Any, place: Array) -> Any:
        take = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
        # Without the barrier, XLA works each step out afresh from the inputs of all those before it.
        return lax.optimization_barrier(step(carry, jax.tree.map(lambda leaf: take(leaf, place), inputs)))

    places = jnp.arange(len(jax.tree.leaves(inputs)[0]), dtype=jnp.int32)
    return lax.scan(at, first, places, reverse=reverse, unroll=_GPU_STEPS)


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
    return lax.map(function, inputs) if on_cpu() else map_slices(jax.vmap(function), inputs, at_once)


def each_block(function: Callable[..., Tree], *batches: Any) -> Tree:
    """`function` of one block, along the first axis of `batches`: batched on a GPU, in turn on a CPU.

    A batched LAPACK call hands its matrices to XLA's thread pool and waits. With a CPU device for each
    core, every thread of that pool can end up waiting, for ever.
    """
    return lax.map(lambda block: function(*block), batches) if on_cpu() else jax.vmap(function)(*batches)


def across_blocks(function: Callable[..., Array]) -> Callable[..., Track]:
    """`each_block` for tracks, whose blocks are columns."""
    return lambda *tracks: each_block(function, *(track.T for track in tracks)).T
