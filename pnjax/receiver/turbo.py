"""The iterating receiver: an estimator and a decoder exchange extrinsic information.

A *pass* estimates the phase, detects, and decodes. From the second on, the estimator and the detector take
the decoder's word on each bit as their prior. Only frames whose checks still fail go on to another pass.
"""

import dataclasses
from collections.abc import Callable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Bool, Float, Int

from pnjax.codes.decoding.decoder import Decoded, Decoder, decode_frames
from pnjax.codes.decoding.rules import LLR_LIMIT
from pnjax.codes.link import CodedLink, checked_coded_link
from pnjax.codes.mapping import Mapping
from pnjax.errors import InputError
from pnjax.estimators.contract import Estimator, Fit, JointEstimator, Setting
from pnjax.inference.evidence import Frame
from pnjax.numerics.arrays import Tree
from pnjax.numerics.checks import checked_count
from pnjax.numerics.node import Node, static
from pnjax.numerics.xla import held
from pnjax.receiver.api import prepare
from pnjax.receiver.detection import Decisions
from pnjax.receiver.loop import check_receiver, receive_tile

MOST_PASSES = 100
# The frames that are left of this many groups close ranks, so that later passes work on full groups.
_GROUPS_IN_A_TILE = 4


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
    """The decoder's extrinsic LLRs."""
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


class TurboReceiver(Node):
    """All that the compiled receiver needs. Any oscillator and SNR share one program."""

    estimator: Estimator
    mapping: Mapping
    first_state: object
    later_state: object
    turbo: Turbo = static()
    rounds: int = static()
    group: int = static()
    """How many frames the estimator takes at a time."""

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        link: CodedLink,
        turbo: Turbo,
        rounds: int,
        platform: str,
        dtype: DTypeLike,
        *,
        uniform_noise: bool = True,
    ) -> "TurboReceiver":
        check_receiver(estimator, checked_coded_link(link), rounds)
        mapping = Mapping.of(link)
        setting = Setting.of(mapping.link, platform, uniform_noise=uniform_noise)
        first, group = later, later_group = prepare(estimator, setting, dtype)
        if turbo.passes > 1 and not isinstance(estimator, JointEstimator):
            later, later_group = prepare(estimator, dataclasses.replace(setting, pilot_mask=None), dtype)
        compiled = mapping.for_compiled_code(dtype)
        return cls(estimator, compiled, first, later, turbo, int(rounds), min(group, later_group))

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

        feedback = jnp.clip(decoded.llrs - llrs, -LLR_LIMIT, LLR_LIMIT)
        passes, iterations = jnp.ones_like(decoded.iterations), decoded.iterations
        if before is not None:
            passes, iterations = passes + before.passes, iterations + before.iterations
        done = decoded.converged | ~(wanted & finite) | (passes >= self.turbo.passes)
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

        def next_pass(outcome: Outcome[Tree]) -> Outcome[Tree]:
            waiting, count = jnp.argsort(outcome.progress.done), (~outcome.progress.done).sum(dtype=jnp.int32)

            def next_group(number: Array, outcome: Outcome[Tree]) -> Outcome[Tree]:
                queue = number * group + places[:group]
                wanted, numbers = queue < count, waiting[jnp.minimum(queue, count - 1)].astype(jnp.int32)
                new = step(numbers, wanted, jax.tree.map(lambda leaf: leaf[numbers], outcome))
                rows = jnp.where(wanted, numbers, len(places))
                return jax.tree.map(lambda old, values: old.at[rows].set(values, mode="drop"), outcome, new)

            return lax.fori_loop(jnp.int32(0), (count + group - 1) // group, next_group, outcome)

        outcome = lax.map(first_pass, places.reshape(-1, group))
        outcome = jax.tree.map(lambda leaf: leaf.reshape(len(places), *leaf.shape[2:]), outcome)
        if self.turbo.passes > 1:
            outcome = lax.while_loop(lambda outcome: ~outcome.progress.done.all(), next_pass, outcome)
        return jax.tree.map(lambda leaf: leaf[:total], outcome)
