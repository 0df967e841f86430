"""Array helpers.

What depends on the model alone is written once against a namespace `xp`. That is NumPy in float64 while
the parameters are plain numbers, and jax.numpy once they are traced.

JAX remembers the precision that it gave a NumPy array. So a 64-bit one that outlives a call meets a traced
value only as a copy.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Float

# A NumPy array or a JAX one, by the rule above.
Values = Any
Tree = TypeVar("Tree")
Track = Float[Array, "K blocks"]
Parts = tuple[Track, Track]
Triple = tuple[Array, Array, Array]


def per_block(chosen: Array, new: Tree, old: Tree) -> Tree:
    """`new` for the blocks that are `chosen` and `old` for the rest, through a whole tree of arrays."""
    return jax.tree.map(lambda *pair: jnp.where(chosen, *pair), new, old)


def is_traced(*trees: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: object) -> ModuleType:
    return jnp if is_traced(*trees) else np


def as_float(value: object) -> Values:
    """`value` as an array of its namespace, in the widest float on offer."""
    return namespace(value).asarray(value, dtype=float)


def detached(value: Values) -> Values:
    """`value`, cut off from differentiation."""
    return lax.stop_gradient(value) if is_traced(value) else value


def iterate(step: Callable[[Tree], Tree], start: Tree, count: int, xp: ModuleType) -> Tree:
    if xp is jnp:
        return lax.fori_loop(0, count, lambda _, state: step(state), start)
    for _ in range(count):
        start = step(start)
    return start


def to_precision(tree: Tree, dtype: DTypeLike) -> Tree:
    """`tree` with its real and complex leaves in the precision of the real `dtype`."""
    targets = {"f": np.dtype(dtype), "c": np.result_type(dtype, np.complex64)}

    def convert(leaf: Values) -> Values:
        array = namespace(leaf).asarray(leaf)
        return array.astype(targets.get(array.dtype.kind, array.dtype))

    return jax.tree.map(convert, tree)


def matmul(left: Values, right: Values) -> Array:
    """A product in full precision. CUDA's default, TF32, keeps ten bits."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def model_matmul(left: Values, right: Values) -> Values:
    """`matmul` that stays in NumPy for NumPy input."""
    return matmul(left, right) if is_traced(left, right) else left @ right


def magnitude(real: Array, imag: Array) -> Array:
    """|real + j·imag|, with a zero gradient at the origin."""
    power = real**2 + imag**2
    return jnp.where(power > 0, jnp.sqrt(jnp.where(power > 0, power, 1)), 0)
