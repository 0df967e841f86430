"""Array helpers.

What depends on the model alone is written once against a namespace `xp`. That is NumPy in float64 while
the parameters are plain numbers, and jax.numpy once they are traced.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.errors import InputError

# A NumPy array or a JAX one, by the rule above.
Values = Any
Tree = TypeVar("Tree")


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> Any:
    return jnp if is_traced(*trees) else np


def as_float(value: Any) -> Values:
    """`value` as an array of its namespace, in the widest float on offer."""
    return namespace(value).asarray(value, dtype=float)


def frozen(value: Values) -> Values:
    """`value`, cut off from differentiation."""
    return lax.stop_gradient(value) if is_traced(value) else value


def iterate(step: Callable[[Tree], Tree], start: Tree, count: int, xp: Any) -> Tree:
    if xp is jnp:
        return lax.fori_loop(0, count, lambda _, state: step(state), start)
    for _ in range(count):
        start = step(start)
    return start


def to_precision(tree: Tree, dtype: Any) -> Tree:
    """`tree` with its real and complex leaves in the precision of the real `dtype`."""
    targets = {"f": np.dtype(dtype), "c": np.result_type(dtype, np.complex64)}

    def convert(leaf: Any) -> Values:
        array = namespace(leaf).asarray(leaf)
        return array.astype(targets.get(array.dtype.kind, array.dtype))

    return jax.tree.map(convert, tree)


def held(tree: Tree) -> Tree:
    """`tree`, whose float arrays XLA will store rather than compute again for each of their users.

    XLA's CPU backend copies cheap operations into every consumer, however long their chain, and some of
    its versions drop an optimization barrier first. It never copies a division. Only the later LLVM stage
    sees that this one is by 1, and removes it.
    """
    return jax.tree.map(lambda leaf: leaf / jnp.where(leaf < -np.inf, 2, jnp.ones_like(leaf)), tree)


def total(terms: Any) -> Array:
    """A sum over a short first axis. Written out, it fuses with its neighbours; a reduction does not."""
    return sum(terms[1:], terms[0]) if len(terms) else jnp.zeros(terms.shape[1:], terms.dtype)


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


def checked_number(name: str, value: Any, *, positive: bool = False) -> Any:
    """A finite scalar that is not negative, as a float. Traced values pass unchecked."""
    if is_traced(value):
        return value
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number, not {value!r}") from None
    if not np.isfinite(number) or number < 0 or (positive and number == 0):
        raise InputError(f"{name} must be finite and {'above 0' if positive else '0 or more'}, not {value}")
    return number


def checked_vector(name: str, values: Any, *, min_length: int = 1) -> Values:
    """A finite, real, one-dimensional array."""
    try:
        if not is_traced(values) and np.iscomplexobj(values):
            raise TypeError
        array = as_float(values)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of real numbers") from None
    if array.ndim != 1 or len(array) < min_length:
        raise InputError(f"{name} must be a list of {min_length} or more numbers, not of shape {array.shape}")
    if is_traced(array):
        return array
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity at position {np.argmin(np.isfinite(array))}")
    return array.copy()


def checked_count(name: str, value: Any, low: int, high: int) -> int:
    """A whole number within stated limits."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low} to the limit of {high:,}, not {value!r}")
    return int(value)
