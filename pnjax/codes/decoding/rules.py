"""The check-node rules.

`replies` defines a rule: on LLRs, with a check's edges along the first axis. The other methods do the same
one edge at a time, in the number format that a CPU runs fastest: a check absorbs each edge's `incoming`
value, and then gives each its `outgoing` message.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from pnjax.device.forms import over_the_others
from pnjax.numerics.arrays import differentiated_as
from pnjax.numerics.logarithm import log

# A float32 check cannot send more than 16.6, and it has to be able to overrule the channel.
LLR_LIMIT = 15.0
POSTERIOR_LIMIT = 60.0
NEARLY_ONE = 1 - 2.0**-23
USUAL_OFFSET = 0.5
_ERASED = 1e-12
# Enough to overrule the channel, and small enough that a change of message fits a byte.
_LONGEST_MESSAGE = 15.75


class Stop(NamedTuple):
    iterations: int
    early: bool


class SumProduct(NamedTuple):
    """On likelihood ratios P(0)/P(1), where the exact rule takes three divisions and no exponential."""

    erased: float = 1.0
    certainty: float = 1.0

    def replies(self, llrs: Array) -> Array:
        def multiplied(llrs: Array) -> Array:
            return over_the_others(jnp.multiply, jnp.tanh(llrs / 2), 1)

        def factors(llrs: Array) -> Array:
            return jnp.tanh(jnp.where(jnp.abs(llrs) < _ERASED, _ERASED, llrs) / 2)

        def divided(llrs: Array) -> Array:
            """It moves a quarter fewer bytes, and has no true derivative at an erasure."""
            whole, llrs = lax.optimization_barrier((factors(llrs).prod(axis=0), llrs))
            return jnp.clip(whole / factors(llrs), -1, 1)

        return 2 * jnp.arctanh(NEARLY_ONE * differentiated_as(multiplied, divided, llrs))

    def from_llrs(self, llrs: Array) -> Array:
        return jnp.exp(llrs)

    def to_llrs(self, values: Array, dtype: DTypeLike) -> Array:
        return log(values)

    def incoming(self, posterior: Array, message: Array) -> Array:
        """tanh(LLR/2), and never zero, so that it can be divided out again."""
        difference = (posterior - message) / (posterior + message)
        return jnp.where(difference == 0, _ERASED, difference)

    def empty(self, like: Array) -> Array:
        return jnp.full_like(like, NEARLY_ONE)

    def absorb(self, product: Array, incoming: Array) -> Array:
        return product * incoming

    def finish(self, product: Array) -> Array:
        return product

    def outgoing(self, product: Array, incoming: Array) -> Array:
        return (incoming + product) / (incoming - product)

    def change(self, old: Array, new: Array) -> Array:
        return new / old

    def fitting(self, posterior: Array, change: Array) -> Array:
        return change

    def changed(self, posterior: Array, change: Array) -> Array:
        return jnp.clip(posterior * change, float(np.exp(-POSTERIOR_LIMIT)), float(np.exp(POSTERIOR_LIMIT)))


def _saturated_sum(values: Array, change: Array, sign: int = 1) -> Array:
    """LLVM makes one instruction of the widening and the clip. The lowest integer has no size."""
    limits, wide = np.iinfo(values.dtype), np.dtype(f"int{16 * values.dtype.itemsize}")
    exact = (lax.add if sign > 0 else lax.sub)(values.astype(wide), change.astype(wide))
    return jnp.maximum(jnp.clip(exact, limits.min, limits.max).astype(values.dtype), -limits.max)


class MinSum(NamedTuple):
    """On integer LLRs. A message is `scale` times the least other magnitude, less `offset`."""

    scale: float
    offset: float
    erased: int = 0

    @property
    def _in_bytes(self) -> bool:
        """Any other correction would be rounded in steps of 1/4, which costs low rates up to 0.15 dB."""
        return (self.scale, self.offset) == (1, USUAL_OFFSET)

    @property
    def _steps(self) -> int:
        return 4 if self._in_bytes else 32

    @property
    def certainty(self) -> int:
        return 2**7 - 1 if self._in_bytes else 2**15 - 1

    def replies(self, llrs: Array) -> Array:
        signs = over_the_others(jnp.multiply, jnp.where(llrs < 0, -1, jnp.ones_like(llrs)), 1)
        least = over_the_others(jnp.minimum, jnp.abs(llrs), np.inf)
        return signs * jnp.clip(self.scale * least - self.offset, 0, _LONGEST_MESSAGE)

    def from_llrs(self, llrs: Array) -> Array:
        return jnp.rint(jnp.minimum(llrs * self._steps, self.certainty)).astype(
            np.min_scalar_type(-self.certainty)
        )

    def to_llrs(self, values: Array, dtype: DTypeLike) -> Array:
        return values.astype(dtype) / self._steps

    def incoming(self, posterior: Array, message: Array) -> Array:
        return _saturated_sum(posterior, message, -1)

    def empty(self, like: Array) -> tuple[Array, ...]:
        return jnp.full_like(like, self.certainty), jnp.full_like(like, self.certainty), jnp.zeros_like(like)

    def absorb(self, summary: tuple[Array, ...], incoming: Array) -> tuple[Array, ...]:
        (least, second, signs), size = summary, jnp.abs(incoming)
        return jnp.minimum(least, size), jnp.minimum(second, jnp.maximum(least, size)), signs ^ incoming

    def corrected(self, size: Array) -> Array:
        if self.scale != 1:
            size = ((size.astype(jnp.int32) * round(self.scale * 256) + 128) >> 8).astype(size.dtype)
        return jnp.clip(size - round(self.offset * self._steps), 0, int(_LONGEST_MESSAGE * self._steps))

    def finish(self, summary: tuple[Array, ...]) -> tuple[Array, ...]:
        least, second, signs = summary
        return least, self.corrected(least), self.corrected(second), signs

    def outgoing(self, summary: tuple[Array, ...], incoming: Array) -> Array:
        least, for_others, for_least, signs = summary
        size = jnp.where(jnp.abs(incoming) == least, for_least, for_others)
        return jnp.where((signs ^ incoming) < 0, -size, size)

    def change(self, old: Array, new: Array) -> Array:
        return new - old

    def fitting(self, posterior: Array, change: Array) -> Array:
        """As much of it as there is room for. Had a check sent more, it would later take back too much."""
        return _saturated_sum(posterior, change) - posterior

    def changed(self, posterior: Array, change: Array) -> Array:
        return posterior + change


Rule = SumProduct | MinSum
