"""The decoder on a CPU: one native loop over the graph's edges, with a lifting's checks in the vector lanes.

A frame at a time stays in the cache and stops at its own last iteration. The graph is data, so the program
is small and compiles in a second for any code. Where the lifting is too small to fill the lanes, a few
frames share them: lane t·frames + f holds check t of frame f.

A lifted column's posteriors are left at the shift of the edge that wrote them last, so a write is one
aligned run, and a read picks each lane from one of two runs. Runs are padded to whole vectors.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from pnjax.codes.code import Graph
from pnjax.codes.decoding.rules import Rule, Stop, SumProduct
from pnjax.device.forms import as_one_kernel, map_slices
from pnjax.numerics.arrays import Tree, Triple

_FEWEST_LANES = 64
_VECTOR_BYTES = 64
_MOST_UNROLLED = 32
_FIRST = np.int32(0)
# A step whose result must be stored. Fused into the write that follows, it would copy the whole array.
_stored: Callable[[Callable[[], Any]], Any] = as_one_kernel


class _Offsets(NamedTuple):
    """Each edge's first lane: before its row writes, while it does, and between iterations."""

    before: np.ndarray
    during: np.ndarray
    between: np.ndarray
    resting: np.ndarray
    """Each column's shift between iterations."""

    @classmethod
    def of(cls, graph: Graph, frames: int) -> "_Offsets":
        resting = np.zeros(graph.num_columns, np.int32)
        resting[graph.columns] = graph.shifts
        written, before, during = resting.tolist(), [], []
        for edges in np.split(np.stack([graph.columns, graph.shifts], axis=1), graph.row_starts[1:-1]):
            before += [shift - written[column] for column, shift in edges.tolist()]
            for column, shift in edges.tolist():
                during.append(shift - written[column])
                written[column] = shift
        offsets = before, during, graph.shifts - resting[graph.columns], resting
        return cls(*(np.array(offset, np.int32) % graph.lifting * frames for offset in offsets))


def _at(array: Array | np.ndarray, index: Array) -> Array:
    if isinstance(array, np.ndarray) and (array == array[0]).all():
        return jnp.asarray(array[0])  # XLA would fill such a table afresh for every row
    return lax.dynamic_index_in_dim(array, jnp.uint32(index), keepdims=False, allow_negative_indices=False)


def _put(array: Array, index: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def _irregular_rows(graph: Graph) -> np.ndarray:
    """Those that skip a check, or meet a column twice."""
    pairs, counts = np.unique(np.stack([graph.rows, graph.columns]), axis=1, return_counts=True)
    return np.union1d(pairs[0, counts > 1], graph.rows[graph.skipped > 0]).astype(np.int32)


class _Kernel:
    """The posteriors are one vector: a spare run, each column's run, and another spare one."""

    def __init__(self, graph: Graph, rule: Rule, stop: Stop, frames: int) -> None:
        self.graph, self.rule, self.stop = graph, rule, stop
        self.frames, self.lanes = frames, graph.lifting * frames
        self.width = self.lanes + -self.lanes % (
            _VECTOR_BYTES // jax.eval_shape(rule.from_llrs, np.float32(0)).dtype.itemsize
        )
        self.starts, self.offsets = graph.row_starts, _Offsets.of(graph, frames)
        # A loop stores its running minima at every edge. Unrolled, they stay in registers.
        degrees = np.diff(self.starts)
        self.is_unrolled = degrees.min() == degrees.max() <= _MOST_UNROLLED

    def lanes_before(self, end: Array, like: Array) -> Array:
        """Counted in the type of `like` where that can, so that the mask fills the same vectors."""
        dtype = like.dtype if like.dtype.kind == "f" else np.min_scalar_type(self.width)
        return end.astype(dtype) > np.arange(self.width, dtype=dtype)

    def read(self, posteriors: Array, column: Array, offset: Array) -> Array:
        def run(start: Array) -> Array:
            return lax.dynamic_slice(
                posteriors, (jnp.uint32(start),), (self.width,), allow_negative_indices=False
            )

        start = (column + 1) * self.width + offset
        if self.graph.lifting == 1:
            return run(start)
        return jnp.where(
            self.lanes_before(self.lanes - offset, posteriors), run(start), run(start - self.lanes)
        )

    def along(self, posteriors: Array, edge: Array, offsets: np.ndarray) -> Array:
        return self.read(posteriors, _at(self.graph.columns, edge), _at(offsets, edge))

    def write(self, posteriors: Array, column: Array, values: Array) -> Array:
        start = (column + 1) * self.width
        return lax.dynamic_update_slice(
            posteriors, values, (jnp.uint32(start),), allow_negative_indices=False
        )

    def unless_skipped(self, edge: Array, values: Array, otherwise: float) -> Array:
        if not self.graph.skipped.any():
            return values
        return jnp.where(
            self.lanes_before(_at(self.graph.skipped * self.frames, edge), values), otherwise, values
        )

    def update_row(self, row: Array, work: Triple, *, is_regular: bool) -> Triple:
        rule: Any = self.rule  # each has a summary of its own type
        posteriors, messages, incoming = work
        first, end = _at(self.starts, row), _at(self.starts, row + 1)

        def take_in(edge: Array, incoming: Array) -> Array:
            values = rule.incoming(self.along(posteriors, edge, self.offsets.before), _at(messages, edge))
            values = values if is_regular else self.unless_skipped(edge, values, rule.certainty)
            return _put(incoming, edge - first, values)

        def absorb(edge: Array, so_far: tuple[Array, Any]) -> tuple[Array, Any]:
            incoming = take_in(edge, so_far[0])
            return incoming, rule.absorb(so_far[1], _at(incoming, edge - first))

        if is_regular and self.is_unrolled:
            for place in range(len(incoming)):
                incoming = take_in(first + place, incoming)
            summary = _stored(lambda: rule.finish(reduce(rule.absorb, incoming, rule.empty(incoming[0]))))
            new = rule.fitting(incoming, rule.outgoing(summary, incoming))
            messages = lax.dynamic_update_slice_in_dim(messages, new, first, 0, allow_negative_indices=False)
            for place, own in enumerate(incoming):
                renewed = rule.changed(own, _at(messages, first + place))
                posteriors = self.write(posteriors, _at(self.graph.columns, first + place), renewed)
            return posteriors, messages, incoming
        incoming, sums = lax.fori_loop(first, end, absorb, (incoming, rule.empty(incoming[0])))
        summary = _stored(lambda: rule.finish(sums))

        def send(edge: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
            own = _at(incoming, edge - first)
            messages = _put(so_far[1], edge, rule.fitting(own, rule.outgoing(summary, own)))
            renewed = rule.changed(own, _at(messages, edge))
            return self.write(so_far[0], _at(self.graph.columns, edge), renewed), messages

        def send_change(edge: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
            posteriors, messages = so_far

            def find_change() -> Array:
                new = rule.outgoing(summary, _at(incoming, edge - first))
                change = rule.fitting(
                    self.along(posteriors, edge, self.offsets.during), rule.change(_at(messages, edge), new)
                )
                return self.unless_skipped(edge, change, rule.erased)

            change = _stored(find_change)
            renewed = _stored(lambda: rule.changed(self.along(posteriors, edge, self.offsets.during), change))
            messages = _put(messages, edge, rule.changed(_at(messages, edge), change))
            return self.write(posteriors, _at(self.graph.columns, edge), renewed), messages

        sent = lax.fori_loop(first, end, send if is_regular else send_change, (posteriors, messages))
        return sent[0], sent[1], incoming

    def update_rows(self, work: Triple) -> Triple:
        """Min-sum takes in the extrinsic LLR, from which a regular row makes each posterior afresh.

        Any other row adds the change of its message.
        """
        regular, other = (partial(self.update_row, is_regular=each) for each in (True, False))
        rows, irregular = np.int32(self.graph.num_rows), _irregular_rows(self.graph)
        if isinstance(self.rule, SumProduct) or not len(irregular):
            return lax.fori_loop(_FIRST, rows, other if isinstance(self.rule, SumProduct) else regular, work)
        ends = np.concatenate([[-1], irregular, [rows]], dtype=np.int32)

        def update_run(run: Array, work: Triple) -> Triple:
            end = _at(ends, run + 1)
            work = lax.fori_loop(_at(ends, run) + 1, end, regular, work)
            return lax.fori_loop(end, jnp.minimum(end + 1, rows), other, work)

        return lax.fori_loop(_FIRST, np.int32(len(ends) - 1), update_run, work)

    def satisfied(self, posteriors: Array, wanted: Array) -> Array:
        """Which `wanted` frames pass every check. A check on an undecided bit fails."""
        erased = self.rule.erased

        def add_edge(edge: Array, signs: Array) -> Array:
            values = self.along(posteriors, edge, self.offsets.between)
            values = self.unless_skipped(edge, values, erased + 1)
            return jnp.where(values > erased, signs, jnp.where(values < erased, -signs, 0))

        def check_row(state: tuple[Array, Array]) -> tuple[Array, Array]:
            row, passing = state
            ones = jnp.ones(self.width, posteriors.dtype)
            signs = lax.fori_loop(_at(self.starts, row), _at(self.starts, row + 1), add_edge, ones)
            least = signs[: self.lanes].astype(jnp.int32).reshape(-1, self.frames).min(axis=0)
            return row + 1, passing & (least > 0)

        def is_open(state: tuple[Array, Array]) -> Array:
            return (state[0] < self.graph.num_rows) & state[1].any()

        return lax.while_loop(is_open, check_row, (jnp.int32(0), wanted))[1]

    def loaded(self, values: Array) -> Array:
        padding = (1, 1), (0, self.width - self.lanes)
        upright = _stored(lambda: jnp.pad(values, padding, constant_values=self.rule.erased)).reshape(-1)

        def load(column: Array, posteriors: Array) -> Array:
            resting = self.read(upright, column, _at(self.offsets.resting, column))
            return self.write(posteriors, column, resting)

        return lax.fori_loop(_FIRST, np.int32(len(values)), load, jnp.full_like(upright, self.rule.erased))

    def unloaded(self, posteriors: Array, chosen: Array, results: Array) -> Array:
        """`results`, with the posteriors of the `chosen` frames."""
        lanes = _stored(lambda: jnp.tile(chosen, self.graph.lifting))

        def unload(column: Array, results: Array) -> Array:
            values = self.read(posteriors, column, _at(-self.offsets.resting % self.lanes, column))
            return _put(results, column, jnp.where(lanes, values[: self.lanes], _at(results, column)))

        return lax.fori_loop(_FIRST, jnp.where(chosen.any(), np.int32(len(results)), _FIRST), unload, results)

    def run(self, llrs: Array, wanted: Array) -> tuple[Array, ...]:
        """The numbers change form in here, since fused with a caller's gather that is not vectorised."""

        def iterate(state: tuple[Any, ...]) -> tuple[Any, ...]:
            work, running, results, iterations, converged = state
            work = self.update_rows(work)
            passed, iterations = self.satisfied(work[0], running), iterations + running
            ending = running & ((passed & self.stop.early) | (iterations >= self.stop.iterations))
            results = self.unloaded(work[0], ending, results)
            return work, running & ~ending, results, iterations, converged | (ending & passed)

        values = _stored(lambda: self.rule.from_llrs(llrs))
        messages = jnp.full((len(self.graph.rows), self.width), self.rule.erased, values.dtype)
        one_row = jnp.zeros((np.diff(self.starts).max(), self.width), values.dtype)
        work = self.loaded(values), messages, one_row
        start = work, wanted, values, jnp.zeros(self.frames, jnp.int32), jnp.zeros(self.frames, bool)
        results, iterations, converged = lax.while_loop(lambda state: state[1].any(), iterate, start)[2:]
        return self.rule.to_llrs(results, llrs.dtype), iterations, converged


def decode_by_edge(graph: Graph, rule: Rule, stop: Stop, llrs: Array, wanted: Array) -> tuple[Array, ...]:
    """From a group's LLRs, (frames, variables), to posteriors, iterations, and whether the checks hold."""
    kernel = _Kernel(graph, rule, stop, len(llrs))
    values = llrs.T.reshape(graph.num_columns, kernel.lanes)
    results, iterations, converged = as_one_kernel(kernel.run, values, wanted)
    return results.reshape(-1, len(llrs)).T, iterations, converged


def in_groups(decode_group: Callable[..., Tree], graph: Graph, *batches: Any) -> Tree:
    """Along axis 0, as few frames at a time as fill the lanes. All of their work then stays in the cache."""
    frames = 2 ** ((_FEWEST_LANES - 1) // graph.lifting).bit_length()
    # Batched, the kernel's writes would be scatters, which it cannot hold.
    return map_slices(sequential_vmap(lambda group: decode_group(*group)), batches, frames)
