"""A BCJR pass on a grid of phases, under the coloured prior.

Unlike the receiver of Peleg et al. (2000), each cell carries the prior's hidden states, per survivor. The
grid lies about the pilots' track and spans its error. Where that track may have slipped, it spans the circle.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from pnjax.device.forms import unfused
from pnjax.inference.evidence import Observations, Peak
from pnjax.inference.kalman import Dynamics, filter_gains
from pnjax.inference.phase_grid import backward, forward
from pnjax.inference.search.chains import ChainInputs, ColouredChain
from pnjax.inference.search.likelihood import Row, Table, cell_numbers, information, likelihood_table
from pnjax.inference.search.stride import at_each_symbol, at_middles
from pnjax.numerics.arrays import Track, Values
from pnjax.numerics.node import Node, static
from pnjax.numerics.trig import TURN, unwrap, wrap

# The grid spans this many deviations of the error of the pilots' track.
SPAN = 11


def peak_in_cells(posterior: Row) -> Array:
    """The fields of `Peak`, stacked."""
    size, posterior = len(posterior), unfused(posterior)
    cells, top, mass = cell_numbers(size), posterior.max(axis=0), posterior.sum(axis=0)
    highest = jnp.where(posterior == top, cells, -size).max(axis=0)
    apart = cells - highest
    apart = apart - size * jnp.round(apart / size)
    variance = (mass / top) ** 2 / TURN
    near = jnp.where(apart**2 <= 1 + 6 * variance, posterior, 0)
    shift = jnp.sum(near * apart, axis=0) / near.sum(axis=0)
    return jnp.stack([highest + shift, variance, jnp.sum(posterior * (apart - shift) ** 2, axis=0) / mass])


def _unseen_slope(
    alias: Values, slope_variance: Values, table: Table, track: Track, variance: Track
) -> Array:
    """Pilots cannot tell `track` from its aliases, but the data and the prior can. The grid is the circle."""
    length, size = table.shape[:2]
    slopes = jnp.array([0, -1, 1], track.dtype)[:, None] * alias

    def add_sample(score: Array, now: tuple[Array, ...]) -> tuple[Array, None]:
        row, position, phase, variance = unfused(now)
        apart = wrap(cell_numbers(size) * (TURN / size) - unfused(wrap(phase + position * slopes))[:, None])
        window = unfused(jnp.maximum(1 - apart**2 / (9 * variance + (2 * TURN / size) ** 2), 0.02) ** 3)
        return score + jnp.log(jnp.sum(window * row, axis=1) / window.sum(axis=1)), None

    prior = -(((track[-1] - track[0]) / (length - 1) + slopes) ** 2) / (2 * slope_variance)
    scores = lax.scan(add_sample, prior, (table, jnp.arange(length, dtype=track.dtype), track, variance))[0]
    return slopes[jnp.argmax(scores, axis=0), 0]


class GridSearch(Node):
    """The grid's sizes, which the model fixes. Its step follows each block's SNR."""

    model: Dynamics
    """From one stride to the next, as are the moves and slopes."""
    blur: Values
    """The phase's variance within a stride."""
    least_step: Values
    move_deviations: Values
    """The deviation of the predicted move: about the pilots' track, and about a constant phase."""
    slope_variance: Values
    """Of the phase's mean advance over the block."""
    alias: Values | None
    """The slope that the pilots cannot see, at their usual spacing. None if it is too small to matter."""
    floats_per_symbol: int = static()
    stride: int = static()
    size: int = static()
    move_reach: int = static()
    spread_reach: int = static()
    symmetry: int | None = static(None)
    """The constellation's, where the grid is the whole circle at every SNR."""

    def search(
        self, model: Dynamics, rx: Observations, track: Track, variance: Track, may_slip: Array
    ) -> Peak:
        """`variance` is that of `track`'s error, and `may_slip` marks where it can be a turn out."""
        size, stride, length, blur = self.size, self.stride, len(track), model.floor + self.blur
        step = jnp.maximum(SPAN * jnp.sqrt(variance.max(axis=0)) / size, self.least_step)
        is_whole = may_slip | (step > TURN / size) | (self.symmetry is not None)
        step, centre = unfused((jnp.where(is_whole, TURN / size, step), jnp.where(is_whole, 0, track)))
        table = likelihood_table(rx, centre, step, size, blur + step**2 / 12, self.symmetry or 1, stride)
        model, coarse = self.model, at_middles(centre, stride)
        track, variance = at_middles(track, stride), at_middles(variance, stride)

        # Sharing a move between two cells blurs it, which the filter takes for that much random walk.
        move = jnp.where(is_whole, self.move_deviations[1], self.move_deviations[0])
        rounding = step * jnp.minimum(0.7 * move, step / 6)
        extra_walk = jnp.maximum(rounding - model.noise[0, 0] / 2, 0)
        gains = filter_gains(model, information(table, step), 1.0, extra_walk)
        drift = jnp.diff(coarse, axis=0, append=coarse[-1:])
        chain_inputs = ChainInputs.of(model, gains, drift, rounding, step, self.spread_reach)

        # The states begin at the track's first slope, so that no cell has to merge a path with its alias.
        slope = track[1] - track[0]
        if self.alias is not None:
            search_aliases = partial(_unseen_slope, self.alias, self.slope_variance, table, track, variance)
            unseen = lax.cond(may_slip.any(), search_aliases, lambda: 0 * step)
            slope = slope + jnp.where(may_slip, unseen, 0)
        chain = ColouredChain(model, model.states_at_rate(slope) / step, self.move_reach)
        filtered = forward(chain, lambda row: row, (table,), jnp.ones_like(table[0]), chain_inputs)
        offset, height, spread = backward(chain, filtered, peak_in_cells).swapaxes(0, 1)
        found = jnp.where(is_whole, unwrap(step * offset), step * offset), step**2 * height, step**2 * spread
        offset, height, spread = (at_each_symbol(values, stride, length) for values in found)
        return Peak(centre + offset, height + blur, spread)
