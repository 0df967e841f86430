"""Gradient descent for the studies' small, ill-conditioned problems."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

if TYPE_CHECKING:
    import optax

_SHORTEST_STEP = 1e-7


class _State(NamedTuple):
    point: Array
    value: Array
    step: Array
    memory: "optax.OptState"


def descend(
    loss: Callable[[Array], Array], start: Array, longest_step: Array | float, trials: int
) -> tuple[Array, Array]:
    """The point that L-BFGS reaches, and its loss. A step that gains nothing is cut and tried again.

    Backtracking in the main loop compiles `loss` once, where optax's line searches compile it twice.
    """
    import optax  # slow to import

    optimiser = optax.scale_by_lbfgs(memory_size=20)

    def attempt(carry: tuple[Array, _State]) -> tuple[Array, _State]:
        count, state = carry
        point = state.point + state.step
        value, slope = jax.value_and_grad(loss)(point)
        direction, memory = optimiser.update(slope, state.memory, point)  # type: ignore[arg-type]
        downhill = -jnp.sign(jnp.sum(direction * slope)) * direction
        step = downhill / jnp.maximum(jnp.abs(downhill).max() / longest_step, 1)
        taken, refused = _State(point, value, step, memory), state._replace(step=state.step / 3)
        return count + 1, jax.tree.map(lambda *pair: jnp.where(value < state.value, *pair), taken, refused)

    def goes_on(carry: tuple[Array, _State]) -> Array:
        count, state = carry
        return (count == 0) | ((count < trials) & (jnp.abs(state.step).max() > _SHORTEST_STEP))

    first = _State(start, jnp.array(jnp.inf, start.dtype), jnp.zeros_like(start), optimiser.init(start))
    last = lax.while_loop(goes_on, attempt, (jnp.array(0), first))[1]
    return last.point, last.value
