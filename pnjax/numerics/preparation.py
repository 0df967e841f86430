"""Runs the work that depends on the model alone: once, in float64, when its parameters are plain numbers."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.typing import DTypeLike

from pnjax.numerics.arrays import is_traced, to_precision

Result = TypeVar("Result")


@functools.lru_cache(maxsize=32)
def _remembered(function: Callable[..., Any], dtype: DTypeLike, *arguments: Hashable) -> Any:
    with jax.ensure_compile_time_eval():
        return to_precision(function(*arguments), dtype)


def prepared(function: Callable[..., Result], dtype: DTypeLike, *arguments: Hashable) -> Result:
    """`function(*arguments)` in the precision `dtype`, remembered by content unless anything is traced."""
    if is_traced(arguments):
        return to_precision(function(*arguments), dtype)
    return _remembered(function, np.dtype(dtype), *arguments)
