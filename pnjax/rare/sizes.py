"""How far the chains' moves go, and how a tuning run tunes that.

Tuning sees the commonest way of failing. A way that is rare at one level may be all that is left at the
last, so sizes are never tuned so boldly that its chains would freeze.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from pnjax.numerics.arrays import Values

_SHORTEST_REACH, _LONGEST_STEP = 14.0, 0.35
_GIBBS_ACCEPTED, _PCN_ACCEPTED = 0.45, 0.33
# Each size of each move is random, by up to these factors either way.
_REACH_SPREAD, _STEP_SPREAD = 3.0, 2.0
# This share of moves reaches far enough for a slip.
_FAR_SHARE, _FAR_REACH = 0.15, 100.0


class Scales(NamedTuple):
    """Of a level."""

    reach: Values = _SHORTEST_REACH
    step: Values = _LONGEST_STEP

    def tuned(self, gibbs_accepted: float, pcn_accepted: float) -> "Scales":
        reach = self.reach * math.exp(3 * (_GIBBS_ACCEPTED - gibbs_accepted))
        step = self.step * math.exp(2 * (pcn_accepted - _PCN_ACCEPTED))
        return Scales(max(reach, _SHORTEST_REACH), min(step, _LONGEST_STEP))


class Sizes(NamedTuple):
    """Of one move, in each block. A reach is how many symbols either side of the mark are near it."""

    walk_reach: Array
    noise_reach: Array
    symbol_reach: Array
    walk_step: Array
    """In deviations, as is the noise's."""
    noise_step: Array
    symbol_share: Array
    """Of the near symbols, to be drawn again."""
    tempering_step: Array
    """In mean depths of the tempering under its threshold."""

    @classmethod
    def of(
        cls, scales: Scales, uniforms: Float[Array, "8 blocks"], is_gibbs: Array, is_fresh: Array
    ) -> "Sizes":
        reach = jnp.where(uniforms[0] < _FAR_SHARE, jnp.maximum(scales.reach, _FAR_REACH), scales.reach)
        # A pCN proposal is refused often enough for its steps, so it risks less on its reach.
        reach = jnp.where(is_fresh, -1, jnp.where(is_gibbs, reach, 2 * reach))
        walk, noise, symbols = reach * _REACH_SPREAD ** (2 * uniforms[1:4] - 1)
        steps = jnp.where(is_gibbs, 0, scales.step) * _STEP_SPREAD ** (2 * uniforms[4:] - 1)
        return cls(1.4 * walk, 0.8 * noise, symbols, steps[0], steps[1], steps[2] / 2.5, 5 * steps[3])
