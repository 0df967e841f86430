"""The decoder in whole layers, across all frames at once: the form for a GPU, and for derivatives."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.codes.code import Graph
from pnjax.codes.decoding.rules import POSTERIOR_LIMIT, Rule, Stop
from pnjax.device.loops import in_steps, until_done
from pnjax.numerics.arrays import Parts

State = tuple[Array, list[Array], Array, Array, Array]


def _layer_of_each_row(graph: Graph) -> np.ndarray:
    """A lifted row is a layer. Single checks join their neighbours, as long as they share no variable."""
    if graph.lifting > 1:
        return np.arange(graph.num_rows)
    opens, seen = [], set(graph.columns.tolist())
    for columns in np.split(graph.columns, graph.row_starts[1:-1]):
        opens.append(not seen.isdisjoint(columns.tolist()))
        seen = set() if opens[-1] else seen
        seen.update(columns.tolist())
    runs = np.cumsum(opens) - 1
    # Layers are padded to the widest, so a run far above the mean is cut up.
    place = np.arange(len(runs)) - np.searchsorted(runs, runs)
    return np.cumsum(place % (3 * len(runs) // (2 * sum(opens)) + 1) == 0) - 1


def _variables_by_layer(graph: Graph) -> np.ndarray:
    """Of shape (layers, edges of a check, checks of a layer), padded with one spare variable."""
    z, lanes, spare = graph.lifting, np.arange(graph.lifting), graph.num_columns * graph.lifting
    layers = _layer_of_each_row(graph)
    place = (np.arange(graph.num_rows) - np.searchsorted(layers, layers))[graph.rows]
    slot = np.arange(len(graph.rows)) - graph.row_starts[graph.rows]
    table = np.full((layers[-1] + 1, slot.max() + 1, place.max() + 1, z), spare, np.int32)
    variables = graph.columns[:, None] * z + (lanes + graph.shifts[:, None]) % z
    table[layers[graph.rows], slot, place] = np.where(lanes < graph.skipped[:, None], spare, variables)
    return table.reshape(*table.shape[:2], -1)


def _trimmed(table: np.ndarray, spare: int) -> list[np.ndarray]:
    """The layers in two runs, each padded only to its own widest check. NR's first four are wide."""
    widths = (table != spare).any(axis=2).sum(axis=1)
    first, rest = np.maximum.accumulate(widths), np.append(np.maximum.accumulate(widths[:0:-1])[::-1], 0)
    counts = np.arange(1, len(table) + 1)
    sizes = counts * first + (len(table) - counts) * rest
    cut = sizes.argmin() if sizes.min() < 0.8 * sizes[-1] else len(table) - 1
    return [run for run in (table[: cut + 1, : first[cut]], table[cut + 1 :, : rest[cut]]) if len(run)]


def decode_by_layer(
    graph: Graph, rule: Rule, stop: Stop, llrs: Array, wanted: Array, *, is_differentiated: bool = False
) -> tuple[Array, ...]:
    """From LLRs of shape (frames, variables) to posteriors, iterations, and whether the checks hold."""
    frames, spare = llrs.shape
    tables = [jnp.asarray(run) for run in _trimmed(_variables_by_layer(graph), spare)]
    meets_a_column_twice = len(np.unique(graph.rows * graph.num_columns + graph.columns)) < len(graph.rows)

    def update_layer(table: Array, running: Array, number: Array, work: Parts) -> Parts:
        """In place. A frame that has stopped sends nothing, so that no message is ever copied."""
        (posteriors, messages), variables = work, table[number]
        incoming = lax.optimization_barrier(posteriors[variables] - jnp.where(running, messages[number], 0))
        new = jnp.where(running & (variables[..., None] != spare), rule.replies(incoming), 0)
        messages = lax.optimization_barrier(lax.dynamic_update_index_in_dim(messages, new, number, 0))
        met, renewed = posteriors.at[variables], incoming + messages[number]
        return met.add(renewed - met.get()) if meets_a_column_twice else met.set(renewed), messages

    def iterate(state: State) -> State:
        posteriors, (*messages,), running, iterations, converged = state
        for run, table in enumerate(tables):
            update = functools.partial(update_layer, table, running)
            posteriors, messages[run] = lax.fori_loop(0, len(table), update, (posteriors, messages[run]))
        # A check on an undecided bit fails.
        signs, passed = jnp.sign(lax.stop_gradient(posteriors)).astype(jnp.int8), running
        for table in tables:
            passed &= (signs[table].prod(axis=1, dtype=jnp.int8) > 0).all(axis=(0, 1))
        iterations += running
        running &= ~(passed & stop.early) & (iterations < stop.iterations)
        return posteriors, messages, running, iterations, passed | (converged & ~state[2])

    def is_running(state: State) -> Array:
        return state[2]

    posteriors = jnp.pad(llrs.T, ((0, 1), (0, 0)), constant_values=POSTERIOR_LIMIT)
    messages = [jnp.zeros((*table.shape, frames), llrs.dtype) for table in tables]
    state = posteriors, messages, wanted, jnp.zeros(frames, jnp.int32), jnp.zeros(frames, bool)
    if is_differentiated:
        state = in_steps(iterate, is_running, state, stop.iterations)
    else:
        state = until_done(lambda _, state: iterate(state), is_running, state, None)
    return state[0][:spare].T, *state[3:]
