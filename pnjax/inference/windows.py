"""Cuts long blocks into a batch of overlapping windows, and joins the windows' tracks again.

One long scan becomes a short, wide one, which suits both a CPU's cache and a GPU. Each window drops a
margin at either side, except at the ends of the block.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.inference.gaps import Gaps
from pnjax.numerics.arrays import Track, Tree, Values, namespace
from pnjax.numerics.trig import TURN


def _period(mask: np.ndarray, longest: int) -> int:
    """The shortest shift, up to `longest`, that leaves the mask as it is; 1 if there is none."""
    pilots = np.flatnonzero(mask)
    shifts = pilots[1:] - pilots[0]
    return next((int(s) for s in shifts[shifts <= longest] if np.array_equal(mask[s:], mask[:-s])), 1)


class Windows(NamedTuple):
    """Windows that begin `hop` apart, but for the last, which ends with the block."""

    block_length: int
    length: int
    hop: int

    @classmethod
    def over(cls, pilot_mask: np.ndarray, margin: int, longest: int) -> "Windows":
        """The fewest of at most `longest` symbols. Where the pilots repeat, each sees the same ones."""
        total = len(pilot_mask)
        period = _period(pilot_mask, (longest - 2 * margin) // 2)
        overlap = 2 * margin + (total - 2 * margin) % period
        periods = (total - overlap) // period
        count = -(-periods // ((longest - overlap) // period))
        hop = period * -(-periods // count)
        return cls(total, hop + overlap, hop)

    @property
    def number(self) -> int:
        return 1 - (self.length - self.block_length) // self.hop

    @property
    def margin(self) -> int:
        return (self.length - self.hop) // 2

    def starts(self, numbers: Values) -> Values:
        return namespace(numbers).minimum(numbers * self.hop, self.block_length - self.length)

    def _parts(self, mask: np.ndarray) -> np.ndarray:
        return mask[self.starts(np.arange(self.number))[:, None] + np.arange(self.length)]

    def shared(self, mask: np.ndarray) -> np.ndarray | None:
        """The part of `mask` that every window sees, if they all see the same."""
        parts = self._parts(mask)
        return parts[0] if (parts == parts[0]).all() else None

    def sparsest(self, mask: np.ndarray) -> np.ndarray:
        """The part of `mask` in the window that has the widest gap."""
        return max(self._parts(mask), key=lambda part: Gaps.of(part).widest)

    def _owners(self) -> Array:
        """The window whose answer each position keeps."""
        positions = jnp.arange(self.block_length, dtype=jnp.int32)
        return jnp.clip((positions - self.margin) // self.hop, 0, self.number - 1)

    def map(self, function: Callable[[Callable[[Array], Array]], Tree], blocks: int, width: int) -> Tree:
        """`function(cut)` over groups of windows, with about `width` columns in each.

        `cut` turns (..., K, blocks) into the group's (..., length, columns), and passes on what broadcasts.
        Each result of shape (..., columns) comes back as (groups, ..., windows of a group, blocks).
        """
        groups = -(-self.number // max(width // blocks, 1))
        size = -(-self.number // groups)

        def on_group(group: Array) -> Tree:
            starts = self.starts(group * size + jnp.arange(size, dtype=jnp.int32))
            rows = jnp.arange(self.length, dtype=jnp.int32)[:, None] + starts

            def cut(array: Array) -> Array:
                if array.shape[-2:] == (1, 1):
                    return array
                whole = jnp.broadcast_to(array, (*array.shape[:-2], self.block_length, blocks))
                taken = whole.at[..., rows, :].get(mode="promise_in_bounds")
                return taken.reshape(*array.shape[:-2], self.length, size * blocks)

            return jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-1], size, blocks), function(cut))

        return lax.map(on_group, jnp.arange(groups, dtype=jnp.int32))

    def _at(self, tracks: Array, numbers: Array, positions: Array) -> Track:
        """From what `map` gave: these windows' values at these positions of the block."""
        *others, _, size, blocks = tracks.shape[1:]
        rows = (numbers // size * self.length + positions - self.starts(numbers)) * size + numbers % size
        end_to_end = jnp.moveaxis(tracks, 0, -4).reshape(*others, -1, blocks)
        return end_to_end.at[..., rows, :].get(mode="promise_in_bounds")

    def joined(self, tracks: Array) -> Track:
        return self._at(tracks, self._owners(), jnp.arange(self.block_length, dtype=jnp.int32))

    def turns(self, phases: Array) -> Track:
        """The whole turns to add to the joined phase so that it runs on across each seam."""
        later = jnp.arange(1, self.number, dtype=jnp.int32)
        seams = later * self.hop + self.margin
        jumps = jnp.round((self._at(phases, later - 1, seams) - self._at(phases, later, seams)) / TURN)
        return TURN * jnp.pad(jnp.cumsum(jumps, axis=0), ((1, 0), (0, 0)))[self._owners()]
