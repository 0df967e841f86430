"""The decoder in whole layers, across all frames at once: the form for a GPU, and for derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.codes.code import Graph
from pnjax.codes.decoding.rules import POSTERIOR_LIMIT, Rule, Stop
from pnjax.numerics.arrays import per_block

State = tuple[Array, Array, Array, Array, Array]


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


def decode_by_layer(graph: Graph, rule: Rule, stop: Stop, llrs: Array, wanted: Array) -> tuple[Array, ...]:
    """From LLRs of shape (frames, variables) to posteriors, iterations, and whether the checks hold."""
    table, (frames, spare) = jnp.asarray(_variables_by_layer(graph)), llrs.shape

    def update_layer(posteriors: Array, layer: tuple[Array, Array]) -> tuple[Array, Array]:
        variables, old = layer
        new = jnp.where(variables[..., None] == spare, 0, rule.replies(posteriors[variables] - old))
        return posteriors.at[variables].add(new - old), new

    def iterate(state: State) -> State:
        posteriors, messages, running, iterations, _ = state
        posteriors, messages = lax.scan(update_layer, posteriors, (table, messages))
        # A check on an undecided bit fails.
        passed = (jnp.sign(lax.stop_gradient(posteriors))[table].prod(axis=1) > 0).all(axis=(0, 1))
        onward = posteriors, messages, ~(passed & stop.early), iterations + 1, passed
        return per_block(running, onward, state)

    def step(state: State, _: None) -> tuple[State, None]:
        return lax.cond(state[2].any(), iterate, lambda same: same, state), None

    posteriors = jnp.pad(llrs.T, ((0, 1), (0, 0)), constant_values=POSTERIOR_LIMIT)
    messages = jnp.zeros((*table.shape, frames), llrs.dtype)
    start = posteriors, messages, wanted, jnp.zeros(frames, jnp.int32), jnp.zeros(frames, bool)
    posteriors, _, _, iterations, converged = lax.scan(jax.checkpoint(step), start, length=stop.iterations)[0]
    return posteriors[:spare].T, iterations, converged
