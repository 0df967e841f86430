"""A coded sweep's tile: it draws frames, receives them, and counts their errors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pnjax.codes.transmit import draw_messages, send
from pnjax.estimators.references import Perfect
from pnjax.inference.evidence import Frame
from pnjax.model.phase import Walk
from pnjax.numerics.arrays import Values
from pnjax.numerics.random import Words
from pnjax.receiver.metrics import BlockCounts, count_block_errors
from pnjax.receiver.turbo import Outcome, TurboReceiver


class CodedCounts(NamedTuple):
    """One entry for each frame."""

    blocks: BlockCounts
    """Errors and information are the detector's before any decoding. The rest is of the last pass."""
    frame_errors: Values
    """1 if any bit of the message is wrong or undecided."""
    message_errors: Values
    passes: Values
    iterations: Values
    """The decoder's, over all passes."""


def count_coded_tile(
    receiver: TurboReceiver, walk: Walk, keys: Words, noise_variance: Array, symmetry: int
) -> CodedCounts:
    mapping, code, mask = receiver.mapping, receiver.mapping.code, receiver.mapping.link.pilot_mask
    messages = draw_messages(keys, code.k)
    codewords = code.encoded(messages)
    seen_walk = None if type(receiver.estimator) is Perfect else walk

    def step(numbers: Array, wanted: Array, before: Outcome[CodedCounts] | None) -> Outcome[CodedCounts]:
        # Drawing a frame again in each of its passes costs less than keeping every frame.
        truth = send(
            (keys[0][numbers], keys[1][numbers]), mapping, seen_walk, noise_variance, codewords[:, numbers]
        )
        real, imag = (jnp.where(mask[:, None], part, 0) for part in truth.symbols)
        told = truth if receiver.estimator.needs_truth else None
        frame = Frame(mapping.link, truth.received, (real, imag), noise_variance.reshape(1, 1), None, told)
        now = receiver.one_pass(frame, wanted, before and before.progress)

        blocks = count_block_errors(now.fit, now.decisions, truth, mask, symmetry)
        if before is not None:
            last = {name: getattr(blocks, name) for name in ("squared_error", "slips", "flagged")}
            blocks = before.kept.blocks._replace(**last)
        wrong = now.decoded.bits != messages[:, numbers].T
        lost = (wrong | (now.decoded.message_llrs == 0)).any(axis=1).astype(jnp.int32)
        errors, progress = wrong.sum(axis=1, dtype=jnp.int32), now.progress
        return Outcome(progress, CodedCounts(blocks, lost, errors, progress.passes, progress.iterations))

    return receiver.in_passes(step, len(keys[0])).kept
