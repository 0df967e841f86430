"""Array helpers.

What depends on the model alone is written once against a namespace `xp`. That is NumPy in float64 while
the parameters are plain numbers, and jax.numpy once they are traced.

JAX remembers the precision that it gave a NumPy array. So a 64-bit one that outlives a call meets a traced
value only as a copy.
"""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Float

# A NumPy array or a JAX one, by the rule above.
Values = Any
Arrays = dict[str, Values]
Tree = TypeVar("Tree")
Track = Float[Array, "K blocks"]
Parts = tuple[Track, Track]
Triple = tuple[Array, Array, Array]


class BatchShape(NamedTuple):
    """The shape and precision of a call, which its first array sets."""

    shape: tuple[int, ...]
    dtype: np.dtype

    def flatten(self, array: Values, *, per_point: bool = False) -> Values:
        """To (blocks, K), or to (blocks, K, points)."""
        points = array.shape[-1:] if per_point else ()
        whole = namespace(array).broadcast_to(array, (*self.shape, *points))
        return whole.reshape(math.prod(self.shape[:-1]), self.shape[-1], *points)

    def flatten_each(self, arrays: Arrays) -> Arrays:
        return {name: self.flatten(array, per_point=name == "prior") for name, array in arrays.items()}

    def restore(self, tree: Tree) -> Tree:
        return jax.tree.map(lambda leaf: leaf.reshape(self.shape[:-1] + leaf.shape[1:]), tree)


def per_block(chosen: Array, new: Tree, old: Tree) -> Tree:
    """`new` for the blocks that are `chosen` and `old` for the rest, through a whole tree of arrays."""
    return jax.tree.map(lambda *pair: jnp.where(chosen, *pair), new, old)


def total(terms: Values) -> Array:
    """A sum over a short first axis. Written out, it fuses with its neighbours; a reduction does not."""
    return sum(terms[1:], terms[0]) if len(terms) else jnp.zeros(terms.shape[1:], terms.dtype)


def largest(terms: Values) -> Array:
    """The maximum over a short first axis, written out like `total`."""
    return functools.reduce(lax.max, terms)


def differentiated_as(plain: Callable[..., Tree], fast: Callable[..., Tree], *arguments: Any) -> Tree:
    """`fast(*arguments)`, with the derivative of `plain`. A loop of traced length has no reverse one."""
    function = jax.custom_jvp(lambda *given: fast(*given))
    function.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return function(*arguments)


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
