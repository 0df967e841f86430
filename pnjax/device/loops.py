"""Loops that go on until every block is done. On a wide tile, the slow blocks go on in narrow groups.

The blocks are on the last axis. A leaf without that axis holds for them all.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from pnjax.device.target import on_cpu
from pnjax.device.tiles import straggler_group
from pnjax.numerics.arrays import Tree, differentiated_as

# A loop leaves the whole tile once one block in this many is left.
_STRAGGLERS = 4


def in_compacted_groups(
    update: Callable[[Array, Array, Tree], Tree], chosen: Array, state: Tree, size: int, axis: int
) -> Tree:
    """`update(numbers, wanted, their_state)` on the `chosen` blocks, `size` at a time.

    The last group is filled with copies, which are not `wanted`.
    """
    waiting, count = jnp.argsort(~chosen).astype(jnp.int32), chosen.sum(dtype=jnp.int32)

    def next_group(number: Array, state: Tree) -> Tree:
        queue = number * size + jnp.arange(size, dtype=jnp.int32)
        wanted, numbers = queue < count, waiting[jnp.minimum(queue, count - 1)]
        places = _along(axis, jnp.where(wanted, numbers, len(chosen)))

        def put(old: Array, new: Array) -> Array:
            is_shared = old.shape == new.shape and size < len(chosen)
            return old if is_shared else old.at[places].set(new, mode="drop")

        return jax.tree.map(put, state, update(numbers, wanted, _taken(state, numbers, len(chosen), axis)))

    return lax.fori_loop(jnp.int32(0), (count + size - 1) // size, next_group, state)


def _along(axis: int, numbers: Array) -> tuple[Any, ...]:
    return (..., numbers) if axis else (numbers,)


def _taken(tree: Tree, numbers: Array, blocks: int, axis: int = -1) -> Tree:
    def take(leaf: Array) -> Array:
        return leaf[_along(axis, numbers)] if jnp.ndim(leaf) and leaf.shape[axis] == blocks else leaf

    return jax.tree.map(take, tree)


def _group(blocks: int, state: Any) -> int:
    """0 where a narrower group would save next to nothing."""
    size = straggler_group(blocks, max(leaf.size for leaf in jax.tree.leaves(state)) // blocks)
    return 0 if on_cpu() or _STRAGGLERS * size >= blocks else size


def for_some(function: Callable[[Any], Tree], chosen: Array, given: Any, otherwise: Tree) -> Tree:
    """`function(given)` for the `chosen` blocks. The others may get that too, or else `otherwise`."""
    tracks = [leaf for leaf in jax.tree.leaves(given) if leaf.ndim == 2]
    if not (size := _group(len(chosen), tracks)):
        return lax.cond(chosen.any(), lambda: function(given), lambda: otherwise)
    own = functools.partial(_taken, given, blocks=len(chosen))
    return in_compacted_groups(lambda numbers, *_: function(own(numbers)), chosen, otherwise, size, -1)


def until_done(
    step: Callable[[Any, Tree], Tree],
    is_active: Callable[[Tree], Array],
    state: Tree,
    given: Any,
    set_up: Callable[[Any], Any] = lambda given: given,
    *,
    starts_blank: bool = False,
) -> Tree:
    """Repeats `step(set_up(given), state)`, which must keep the results of each block that is not active.

    If the state `starts_blank`, with every block active, a GPU writes out the first step and stores no zeros.
    """

    def run(state: Tree, given: Any, spared: int = 0) -> Tree:
        def goes_on(state: Tree) -> Array:
            return is_active(state).sum() > spared if spared else is_active(state).any()

        return lax.while_loop(goes_on, functools.partial(step, set_up(given)), state)

    def on_group(numbers: Array, wanted: Array, own: Tree) -> Tree:
        return run(own, _taken(given, numbers, blocks))

    blocks = len(is_active(state))
    if starts_blank and not on_cpu():
        state = step(set_up(given), state)
    if not (size := _group(blocks, state)):
        return run(state, given)
    state = run(state, given, blocks // _STRAGGLERS)
    return in_compacted_groups(on_group, is_active(state), state, size, -1)


def in_steps(
    step: Callable[[Tree], Tree], is_active: Callable[[Tree], Array], state: Tree, most: int
) -> Tree:
    """`until_done` in a form that can be differentiated."""

    def unless_done(state: Tree, _: None) -> tuple[Tree, None]:
        return lax.cond(is_active(state).any(), step, lambda same: same, state), None

    return lax.scan(jax.checkpoint(unless_done), state, length=most)[0]


def until_settled(
    step: Callable[[Any, Any, Tree], Tree], is_active: Callable[[Tree], Array], most: int, *arguments: Any
) -> Tree:
    """`until_done` with a derivative. The `arguments` of `step` are what is shared, given, and the state."""

    def plain(shared: Any, given: Any, state: Tree) -> Tree:
        return in_steps(functools.partial(step, shared, given), is_active, state, most)

    def narrowed(shared: Any, given: Any, state: Tree) -> Tree:
        return until_done(functools.partial(step, shared), is_active, state, given)

    return plain(*arguments) if on_cpu() else differentiated_as(plain, narrowed, *arguments)
