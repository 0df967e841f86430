"""The iterating receiver: BICM with iterative decoding, and the phase estimator inside the loop.

A *pass* estimates the phase, detects, and decodes. From the second on, the estimator and the detector take
the decoder's extrinsic LLRs as their prior. Colavolpe et al. (2005) make one decoder iteration a pass; here
each pass runs a fresh decoder to its end.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Bool

from pnjax.codes.decoding.decoder import Decoded, decode_frames
from pnjax.codes.decoding.rules import LLR_LIMIT
from pnjax.codes.link import CodedLink
from pnjax.codes.mapping import Mapping
from pnjax.device.forms import unfused
from pnjax.device.tiles import iterating_groups, tile_blocks
from pnjax.estimators.contract import Estimator, Fit, JointEstimator, Setting
from pnjax.inference.evidence import Observations
from pnjax.inference.symbol_priors import decoder_prior, prior_floats
from pnjax.numerics.node import static, traced
from pnjax.receiver.api import caveat, prepare
from pnjax.receiver.detection import Decisions
from pnjax.receiver.loop import receive_tile
from pnjax.receiver.turbo.feedback import next_prior
from pnjax.receiver.turbo.schedule import Progress, Schedule, Turbo


class Pass(NamedTuple):
    fit: Fit
    decisions: Decisions
    decoded: Decoded
    finite: Bool[Array, " blocks"]
    progress: Progress


def _most_frames(link: CodedLink, priors: int, dtype: DTypeLike) -> int:
    graph, length = link.code.structure.graph, link.block_length
    # The points' priors, the decoder's messages with their padding, and what a tile's frames keep.
    extra = priors + (2 * graph.lifting * len(graph.rows) + 4 * link.code.n) // length
    return tile_blocks(length, dtype, extra_floats=extra)


class TurboReceiver(Schedule):
    """All that the compiled receiver needs. The oscillator enters it as data."""

    estimator: Estimator = traced()
    mapping: Mapping = traced()
    first_state: object = traced()
    later_state: object = traced()
    rounds: int = static()

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        link: CodedLink,
        turbo: Turbo,
        rounds: int,
        dtype: DTypeLike,
        noise_variance: float | None = None,
        *,
        uniform_noise: bool = True,
        guarded: bool = False,
    ) -> "TurboReceiver":
        """For `noise_variance` and `guarded`, see `prepare`. The tile is the same at any noise."""
        mapping = Mapping.of(link)

        def prepare_for(setting: Setting) -> tuple[object, int]:
            return prepare(estimator, setting, dtype, noise_variance, guarded=guarded)

        setting = Setting.of(mapping.link, uniform_noise=uniform_noise)
        first, group = later, later_group = prepare_for(setting)
        if turbo.passes > 1 and not isinstance(estimator, JointEstimator):
            later, later_group = prepare_for(dataclasses.replace(setting, pilot_mask=None))
        most = min(group, later_group, _most_frames(link, prior_floats(mapping.link.constellation), dtype))
        groups = iterating_groups(most, link.block_length, lanes=16)
        return cls(turbo, *groups, estimator, mapping.for_compiled_code(dtype), first, later, int(rounds))

    @property
    def caveat(self) -> str | None:
        if not (code := self.mapping.code).structure.decodes_without_noise():
            return f"{code.name} cannot be decoded alone at any SNR; take rv=0, or a larger n"
        return caveat(self.estimator, self.first_state)

    def one_pass(self, rx: Observations, wanted: Array, before: Progress | None) -> Pass:
        mapping, state = self.mapping, self.first_state
        if before is not None:
            prior = unfused(before.feedback.T)
            on_symbols = decoder_prior(mapping.link.constellation, mapping.label_llrs(prior))
            rx, state = rx._replace(log_prior=on_symbols), self.later_state
        fit, decisions = receive_tile(self.estimator, state, rx, self.rounds)
        llrs = mapping.codeword_llrs(decisions.llrs)
        llrs = unfused(jnp.clip(llrs if before is None else llrs - prior, -LLR_LIMIT, LLR_LIMIT))
        finite = jnp.isfinite(llrs.sum(axis=0) + fit.phase.sum(axis=0))
        llrs = unfused(jnp.where(finite, llrs, 0).T)
        decoded = decode_frames(mapping.code, self.turbo.decoder, llrs, wanted & finite)

        now = self.progress(before, decoded.iterations, decoded.converged | ~(wanted & finite))
        exchanged = mapping, self.turbo.decoder, llrs, decoded.llrs, now.passes, ~now.done
        feedback = lax.cond(now.done.all(), lambda: jnp.zeros_like(llrs), lambda: next_prior(*exchanged))
        return Pass(fit, decisions, decoded, finite, now._replace(feedback=feedback))
