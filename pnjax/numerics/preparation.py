"""Runs the work that depends on the model alone: once, in float64, when its parameters are plain numbers."""

import functools
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import numpy as np
from jax.typing import DTypeLike

from pnjax.numerics.arrays import is_traced, to_precision
from pnjax.numerics.node import ByContent

Result = TypeVar("Result")
PREPARATIONS: ContextVar[list[tuple[Any, Any]] | None] = ContextVar("preparations", default=None)
"""While it is a list, `prepared` adds its arguments and result."""


def remembered(function: Callable[..., Result], most: int = 128) -> Callable[..., Result]:
    """Keeps the latest results of a function of hashable values and NumPy arrays. Do not write to them."""

    @functools.lru_cache(maxsize=most)
    def of_contents(*contents: Any) -> Result:
        return function(*(each.array if isinstance(each, ByContent) else each for each in contents))

    @functools.wraps(function)
    def look_up(*arguments: Any) -> Result:
        return of_contents(*(ByContent(each) if isinstance(each, np.ndarray) else each for each in arguments))

    return look_up


@functools.partial(remembered, most=32)
def _in_precision(function: Callable[..., Any], dtype: DTypeLike, *arguments: Hashable) -> Any:
    with jax.ensure_compile_time_eval():
        return to_precision(function(*arguments), dtype)


def prepared(function: Callable[..., Result], dtype: DTypeLike, *arguments: Hashable) -> Result:
    """`function(*arguments)` in the precision `dtype`, and `remembered` unless anything is traced."""
    if is_traced(arguments):
        return to_precision(function(*arguments), dtype)
    result = _in_precision(function, np.dtype(dtype), *arguments)
    if (found := PREPARATIONS.get()) is not None:
        found.append((arguments, result))
    return result
