"""The check on prior symbol probabilities."""

import numpy as np

from pnjax.errors import InputError
from pnjax.numerics.arrays import Values, as_float, is_traced


def checked_probabilities(prior: Values, shape: tuple[int, ...]) -> Values:
    """`prior`, which must broadcast to `shape`, scaled to sum to one over its last axis."""
    prior = as_float(prior)
    sizes = zip(prior.shape[::-1], shape[::-1], strict=False)
    if prior.shape[-1:] != shape[-1:] or prior.ndim > len(shape) or any(a not in (1, b) for a, b in sizes):
        raise InputError(
            f"the prior has shape {prior.shape}; give a probability for each of the {shape[-1]} points, "
            f"in a shape that broadcasts to {shape}"
        )
    total = prior.sum(axis=-1, keepdims=True)
    if not is_traced(prior) and not (np.all(prior >= 0) and np.all(total > 0) and np.isfinite(total).all()):
        raise InputError("prior probabilities must be finite, 0 or more, and not all 0 (not logarithms)")
    return prior / total
