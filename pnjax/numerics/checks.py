"""Checks of the numbers that users pass. Each error names the value and its limits."""

import math
import numbers

import numpy as np

from pnjax.errors import InputError
from pnjax.numerics.arrays import Values, as_float, is_traced


def checked_number(name: str, value: Values, *, positive: bool = False) -> Values:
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


def checked_vector(name: str, values: Values, *, min_length: int = 1) -> Values:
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


def checked_count(name: str, value: object, low: int, high: int) -> int:
    """A whole number within stated limits."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low} to the limit of {high:,}, not {value!r}")
    return int(value)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(name: str, value: float, lowest: int, highest: int) -> int:
    """`value` as an int; 1e6 is as good as 1000000."""
    if not (_is_number(value) and lowest <= value <= highest and value == int(value)):
        raise InputError(f"{name} is {value!r}; give a whole number from {lowest} to {highest:,}")
    return int(value)


def positive_number(name: str, value: float, below: float = math.inf) -> float:
    if not (_is_number(value) and 0 < value < below):
        limit = "" if below == math.inf else f" and below {below:g}"
        raise InputError(f"{name} is {value!r}; give a number above 0{limit}")
    return float(value)
