"""The iterating receiver: an estimator and a decoder exchange extrinsic information.

A *pass* estimates the phase, detects, and decodes. From the second on, the estimator and the detector take
the decoder's word on each bit as their prior. Only frames whose checks still fail go on to another pass.
"""

import dataclasses
from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Bool, Float, Int

from pnjax.codes.decoding.decoder import Decoded, Decoder, decode_frames
from pnjax.codes.decoding.rules import LLR_LIMIT
from pnjax.codes.link import CodedLink
from pnjax.codes.mapping import Mapping
from pnjax.errors import InputError
from pnjax.estimators.contract import Estimator, Fit, JointEstimator, Setting
from pnjax.inference.evidence import Frame
from pnjax.numerics.arrays import Tree
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import Node, static
from pnjax.numerics.xla import held
from pnjax.receiver.api import caveat, prepare
from pnjax.receiver.detection import Decisions
from pnjax.receiver.loop import receive_tile
from pnjax.receiver.tiles import power_of_two_within, tile_blocks
from pnjax.receiver.turbo.feedback import next_prior

MOST_PASSES = 100
# The frames that are left of this many groups are compacted, so that later passes work on full groups.
_GROUPS_IN_A_TILE = 4
# One frame that is left costs as much as its group, so a CPU's groups only just fill a vector or the cache.
_CPU_GROUP_FRAMES, _CPU_GROUP_SYMBOLS = 16, 2**14
# Each core holds a group, and a search over the longest DVB-S2 frames takes a kilobyte a symbol.
_MOST_CPU_SYMBOLS = 300_000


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

    feedback: Float[Array, "blocks n"]
    """The next pass's prior, as LLRs."""
    passes: Int[Array, " blocks"]
    iterations: Int[Array, " blocks"]
    done: Bool[Array, " blocks"]


class Pass(NamedTuple):
    fit: Fit
    decisions: Decisions
    decoded: Decoded
    finite: Bool[Array, " blocks"]
    progress: Progress


class Outcome(NamedTuple, Generic[Tree]):
    """A frame's progress, and whatever the caller keeps of its last pass, with the blocks on axis 0."""

    progress: Progress
    kept: Tree


Step = Callable[[Array, Array, Outcome[Tree] | None], Outcome[Tree]]


def _largest_group(link: CodedLink, platform: str, memory: int | None, dtype: DTypeLike) -> int:
    graph, length = link.code.structure.graph, link.block_length
    messages = graph.lifting * graph.num_rows * int(np.diff(graph.row_starts).max())
    # A few copies each of the points' priors, of the decoder's messages, and of what a tile's frames keep.
    extra = 3 * (link.constellation.size + (messages + 2 * _GROUPS_IN_A_TILE * link.code.n) // length)
    floats = memory and memory // np.dtype(dtype).itemsize
    most = tile_blocks(length, platform, extra_floats=extra, floats=floats)
    if platform == "cpu":
        frames = min(max(_CPU_GROUP_SYMBOLS // length, _CPU_GROUP_FRAMES), _MOST_CPU_SYMBOLS // length)
        return min(most, power_of_two_within(frames))
    return most


class TurboReceiver(Node):
    """All that the compiled receiver needs. The oscillator enters it as data."""

    estimator: Estimator
    mapping: Mapping
    first_state: object
    later_state: object
    turbo: Turbo = static()
    rounds: int = static()
    group: int = static()
    """How many frames the estimator takes at a time in the first pass."""
    later_group: int = static()

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        link: CodedLink,
        turbo: Turbo,
        rounds: int,
        platform: str,
        dtype: DTypeLike,
        noise_variance: float | None = None,
        memory: int | None = None,
        *,
        uniform_noise: bool = True,
        guarded: bool = False,
    ) -> "TurboReceiver":
        """For `noise_variance`, `memory` and `guarded`, see `prepare`. The tile is the same at any noise."""
        mapping = Mapping.of(link)

        def prepare_for(setting: Setting) -> tuple[object, int]:
            return prepare(estimator, setting, dtype, noise_variance, memory, guarded=guarded)

        setting = Setting.of(mapping.link, platform, uniform_noise=uniform_noise)
        first, group = later, later_group = prepare_for(setting)
        if turbo.passes > 1 and not isinstance(estimator, JointEstimator):
            later, later_group = prepare_for(dataclasses.replace(setting, pilot_mask=None))
        group = min(group, later_group, _largest_group(link, platform, memory, dtype))
        later_group = max(group // _GROUPS_IN_A_TILE, 1)
        mapping = mapping.for_compiled_code(dtype)
        return cls(estimator, mapping, first, later, turbo, int(rounds), group, later_group)

    @property
    def caveat(self) -> str | None:
        if not (code := self.mapping.code).structure.decodes_without_noise():
            return f"{code.name} cannot be decoded alone at any SNR; take rv=0, or a larger n"
        return caveat(self.estimator, self.first_state)

    @property
    def tile(self) -> int:
        """How many frames to hand to `in_passes` at a time."""
        return self.group * _GROUPS_IN_A_TILE

    def one_pass(self, frame: Frame, wanted: Array, before: Progress | None) -> Pass:
        mapping, state = self.mapping, self.first_state
        if before is not None:
            prior = held(before.feedback.T)
            frame, state = frame._replace(log_prior=mapping.log_prior(prior)), self.later_state
        fit, decisions = receive_tile(self.estimator, state, frame, self.rounds)
        llrs = mapping.codeword_llrs(decisions.llrs)
        llrs = held(jnp.clip(llrs if before is None else llrs - prior, -LLR_LIMIT, LLR_LIMIT))
        finite = jnp.isfinite(llrs.sum(axis=0) + fit.phase.sum(axis=0))
        llrs = held(jnp.where(finite, llrs, 0).T)
        decoded = decode_frames(mapping.code, self.turbo.decoder, llrs, wanted & finite)

        passes, iterations = jnp.ones_like(decoded.iterations), decoded.iterations
        if before is not None:
            passes, iterations = passes + before.passes, iterations + before.iterations
        done = decoded.converged | ~(wanted & finite) | (passes >= self.turbo.passes)
        heard = mapping, self.turbo.decoder, llrs, decoded.llrs, passes, ~done
        feedback = lax.cond(done.all(), lambda: jnp.zeros_like(llrs), lambda: next_prior(*heard))
        return Pass(fit, decisions, decoded, finite, Progress(feedback, passes, iterations, done))

    def in_passes(self, step: Step[Tree], total: int) -> Outcome[Tree]:
        """Takes frames 0 to `total` through their passes, a group at a time.

        `step(numbers, wanted, before)` runs `one_pass` on these frames. `before` is None in the first pass.
        A group with too few frames is filled with copies, which are not `wanted`.
        """
        group = min(self.group, total)
        places = jnp.arange(-(-total // group) * group, dtype=jnp.int32)

        def first_pass(numbers: Array) -> Outcome[Tree]:
            return step(jnp.minimum(numbers, total - 1), numbers < total, None)

        outcome = lax.map(first_pass, places.reshape(-1, group))
        outcome = jax.tree.map(lambda leaf: leaf.reshape(len(places), *leaf.shape[2:])[:total], outcome)
        return self.later_passes(step, outcome) if self.turbo.passes > 1 else outcome

    def later_passes(self, step: Step[Tree], outcome: Outcome[Tree]) -> Outcome[Tree]:
        """Until every frame is done. Those that are left are compacted into full groups for each pass."""
        total = len(outcome.progress.done)
        group = min(self.later_group, total)

        def next_pass(outcome: Outcome[Tree]) -> Outcome[Tree]:
            waiting, count = jnp.argsort(outcome.progress.done), (~outcome.progress.done).sum(dtype=jnp.int32)

            def next_group(number: Array, outcome: Outcome[Tree]) -> Outcome[Tree]:
                queue = number * group + jnp.arange(group, dtype=jnp.int32)
                wanted, numbers = queue < count, waiting[jnp.minimum(queue, count - 1)].astype(jnp.int32)
                new = step(numbers, wanted, jax.tree.map(lambda leaf: leaf[numbers], outcome))
                rows = jnp.where(wanted, numbers, total)
                return jax.tree.map(lambda old, values: old.at[rows].set(values, mode="drop"), outcome, new)

            return lax.fori_loop(jnp.int32(0), (count + group - 1) // group, next_group, outcome)

        return lax.while_loop(lambda outcome: ~outcome.progress.done.all(), next_pass, outcome)
