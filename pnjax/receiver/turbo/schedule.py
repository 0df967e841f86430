"""The schedule of an iterating receiver. Only frames whose checks still fail go on to another pass."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from pnjax.codes.decoding.decoder import Decoder
from pnjax.device.loops import in_compacted_groups
from pnjax.errors import InputError
from pnjax.numerics.arrays import Tree
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import Node, static

MOST_PASSES = 100


class Turbo(Node):
    """The most passes between estimator and decoder, and the decoder of each. One pass estimates once."""

    fields_are_static = True
    passes: int = 8
    decoder: Decoder = Decoder()

    def __post_init__(self) -> None:
        self._set(passes=checked_count("the number of passes", self.passes, 1, MOST_PASSES))
        if not isinstance(self.decoder, Decoder):
            raise InputError(f"expected a decoder such as pnjax.Decoder('min-sum'), not {self.decoder!r}")


class Progress(NamedTuple):
    """What a frame takes from one pass to the next."""

    feedback: Any
    """The next pass's prior, with the blocks on axis 0."""
    passes: Int[Array, " blocks"]
    iterations: Int[Array, " blocks"]
    done: Bool[Array, " blocks"]


class Outcome(NamedTuple, Generic[Tree]):
    """A frame's progress, and whatever the caller keeps of its last pass, with the blocks on axis 0."""

    progress: Progress
    kept: Tree


Step = Callable[[Array, Array, Outcome[Tree] | None], Outcome[Tree]]


class Schedule(Node):
    turbo: Turbo = static()
    group: int = static()
    """How many frames the estimator takes at a time in the first pass."""
    later_group: int = static()
    depth: int = static()
    """How many of the first groups make a tile, whose frames that are left share the later ones."""

    @property
    def tile(self) -> int:
        """How many frames to hand to `in_passes` at a time."""
        return self.group * self.depth

    def progress(self, before: Progress | None, iterations: Array, is_over: Array) -> Progress:
        """After one more pass, as yet without its feedback."""
        passes = jnp.ones_like(iterations)
        if before is not None:
            passes, iterations = passes + before.passes, iterations + before.iterations
        return Progress(None, passes, iterations, is_over | (passes >= self.turbo.passes))

    def in_passes(self, step: Step[Tree], total: int, most: Array | None = None) -> Outcome[Tree]:
        """Takes frames 0 to `total` through their passes, a group at a time, but skips any from `most` on.

        `step(numbers, wanted, before)` runs `one_pass` on these frames. `before` is None in the first pass.
        A group with too few frames is filled with copies, which are not `wanted`.
        """
        group, end = min(self.group, total), total if most is None else most
        places = jnp.arange(-(-total // group) * group, dtype=jnp.int32)

        @jax.jit  # so that finding the shapes does not trace it a second time
        def first_pass(numbers: Array) -> Outcome[Tree]:
            return step(jnp.minimum(numbers, total - 1), numbers < end, None)

        def skipped(numbers: Array) -> Outcome[Tree]:
            progress, kept = jax.tree.map(jnp.zeros_like, first_pass.eval_shape(numbers))
            return Outcome(progress._replace(done=~progress.done), kept)

        def add_group(row: Array, table: Outcome[Tree]) -> Outcome[Tree]:
            return jax.tree.map(lambda old, new: old.at[row].set(new), table, first_pass(groups[row]))

        groups = places.reshape(-1, group)
        if most is None:
            outcome = lax.map(first_pass, groups)
        else:
            rows = (end + group - 1) // group
            outcome = lax.fori_loop(jnp.int32(0), rows, add_group, lax.map(skipped, groups))
        outcome = jax.tree.map(lambda leaf: leaf.reshape(len(places), *leaf.shape[2:])[:total], outcome)
        return self.later_passes(step, outcome) if self.turbo.passes > 1 else outcome

    def later_passes(self, step: Step[Tree], outcome: Outcome[Tree]) -> Outcome[Tree]:
        """Until every frame is done. Those that are left are compacted into full groups for each pass."""
        group = min(self.later_group, len(outcome.progress.done))

        def next_pass(outcome: Outcome[Tree]) -> Outcome[Tree]:
            return in_compacted_groups(step, ~outcome.progress.done, outcome, group, axis=0)

        return lax.while_loop(lambda outcome: ~outcome.progress.done.all(), next_pass, outcome)
