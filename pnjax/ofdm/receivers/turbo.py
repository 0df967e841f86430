"""A slot's receiver: the front end and a correction, and for a transport block the turbo loop."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Bool, Float, Int

from pnjax.codes.decoding.decoder import decode_frames
from pnjax.codes.decoding.rules import LLR_LIMIT
from pnjax.device.forms import unfused
from pnjax.device.tiles import iterating_groups, tile_blocks
from pnjax.estimators.contract import Estimator
from pnjax.estimators.references import Perfect
from pnjax.numerics.arrays import per_block, total
from pnjax.numerics.node import traced
from pnjax.numerics.preparation import prepared
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.receivers.demodulated import Demodulated
from pnjax.ofdm.receivers.detection import Correction, Detection, Past
from pnjax.ofdm.receivers.estimators import correction_for
from pnjax.ofdm.receivers.front_end import FrontEnd
from pnjax.ofdm.receivers.spread import BySymbol
from pnjax.ofdm.receivers.streams import slot_sum
from pnjax.ofdm.transmitter.layout import Layout, Signals
from pnjax.ofdm.transmitter.reference_signals import Numbers
from pnjax.receiver.api import caveat
from pnjax.receiver.detection import Decisions
from pnjax.receiver.turbo.schedule import Outcome, Progress, Schedule, Turbo

# The floats that a sample takes beyond a single carrier's usual.
_FLOATS = 64


class Feedback(NamedTuple):
    llrs: Float[Array, "slots blocks n"]
    """The decoder's extrinsic LLR of each bit. A block that has decoded is certain."""
    has_decoded: Bool[Array, "slots blocks"]
    signs: Int[Array, "slots blocks k"]
    """Of the message's LLRs."""


class Received(NamedTuple):
    found: Detection
    """Of the last pass, except for its decisions, which are from before any decoding."""
    finite: Bool[Array, " slots"]
    progress: Progress | None = None


class SlotReceiver(Schedule):
    """It takes `group` slots at a time, and `later_group` of them through each pass."""

    layout: Layout = traced()
    front_end: FrontEnd = traced()
    correction: Correction = traced()

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        link: OFDMLink,
        turbo: Turbo,
        rounds: int,
        dtype: DTypeLike,
        numbers: Numbers | None = None,
    ) -> "SlotReceiver":
        layout = Layout.of(link, dtype, numbers)
        samples = layout.waveform.samples * link.rx_antennas
        correction = correction_for(estimator, link, layout, rounds, dtype)
        extra = _FLOATS + (correction.floats_per_symbol if isinstance(correction, BySymbol) else 0)
        groups = iterating_groups(tile_blocks(samples, dtype, extra_floats=extra), samples, lanes=1)
        front_end = prepared(
            FrontEnd.of,
            dtype,
            link.changed(waveform=layout.waveform, modulation=None),
            type(estimator) is Perfect,
        )
        return cls(turbo, *groups, layout, front_end, correction)

    @property
    def caveat(self) -> str | None:
        own, transport = self.correction, self.layout.transport
        if transport is not None and not transport.code.structure.decodes_without_noise():
            return "beside the PT-RS this MCS leaves too few parity bits to decode at any SNR; lower it"
        return caveat(own.estimator, own.first_state) if isinstance(own, BySymbol) else None

    def with_signals(self, signals: Signals) -> "SlotReceiver":
        return self.changed(layout=self.layout.changed(signals=signals))

    def _detect(self, demod: Demodulated, past: Past) -> Received:
        found = self.correction.detect(self.layout, demod, past)
        found = found._replace(decisions=found.decisions._replace(llrs=unfused(found.decisions.llrs)))
        return Received(found, jnp.isfinite(slot_sum(total(found.decisions.llrs))))

    def _decode(self, detected: list[Array], wanted: Array, before: Progress) -> Progress:
        """Only the code blocks that have not yet decoded."""
        last, code = before.feedback, self.layout.coded.code
        is_open = (wanted[:, None] & ~last.has_decoded)[..., None]
        llrs = self.layout.to_code_blocks(detected) - last.llrs
        llrs = unfused(jnp.where(is_open, jnp.clip(llrs, -LLR_LIMIT, LLR_LIMIT), 0))
        flat = decode_frames(code, self.turbo.decoder, llrs.reshape(-1, code.n), is_open.ravel())
        _, posterior, iterations, converged, message = (each.reshape(*llrs.shape[:2], -1) for each in flat)

        extrinsic = jnp.where(converged, LLR_LIMIT * jnp.sign(posterior), posterior - llrs)
        new = jnp.clip(extrinsic, -LLR_LIMIT, LLR_LIMIT), jnp.sign(message).astype(jnp.int8)
        extrinsic, signs = per_block(is_open, new, (last.llrs, last.signs))
        has_decoded = last.has_decoded | (is_open & converged)[..., 0]
        spent = slot_sum(jnp.where(is_open, iterations, 0)).astype(jnp.int32)
        now = self.progress(before, spent, has_decoded.all(axis=1) | ~wanted)
        return now._replace(feedback=Feedback(extrinsic, has_decoded, signs))

    def receive(self, demod: Demodulated) -> Received:
        """The first pass is a later one whose priors are zero, so that all passes share one program."""
        if (transport := self.layout.transport) is None:
            return self._detect(demod, Past((), None, True))

        def step(numbers: Array, wanted: Array, before: Any) -> Outcome[Received]:
            last, is_first = before.kept.found, before.progress.passes[0] == 0
            own = self.with_signals(self.layout.signals.of_slots(lambda leaf: leaf[numbers]))
            past = Past(own.layout.from_code_blocks(before.progress.feedback.llrs), last.carry, is_first)
            found, finite, _ = own._detect(jax.tree.map(lambda leaf: leaf[numbers], demod), past)
            now = own._decode(found.decisions.llrs, wanted & finite, before.progress)
            first = per_block(is_first, found.decisions, last.decisions)
            return Outcome(now, Received(found._replace(decisions=first), finite))

        zeros, none = jnp.zeros_like(demod.observed.real), jnp.zeros(len(demod.observed), jnp.int32)
        blocks, code = (len(zeros), transport.num_blocks), transport.code
        erased = jnp.zeros((*blocks, code.n), zeros.dtype)
        feedback = Feedback(erased, jnp.zeros(blocks, bool), jnp.zeros((*blocks, code.k), jnp.int8))
        decisions = Decisions(zeros.astype(jnp.int32), [zeros] * transport.bits_per_symbol)
        nothing = Received(Detection(demod.observed, decisions, self.correction.empty_carry(demod)), none > 0)
        progress, kept = self.later_passes(step, Outcome(Progress(feedback, none, none, none > 0), nothing))
        return kept._replace(progress=progress)

    def payloads(self, progress: Progress) -> tuple[Int[Array, "slots size"], Bool[Array, " slots"]]:
        """With whether every bit is decided and every CRC holds."""
        transport = self.layout.coded
        bits, is_decided = progress.feedback.signs < 0, slot_sum(progress.feedback.signs == 0) == 0
        payloads = transport.joined(bits)[:, : transport.size].astype(jnp.int32)
        return payloads, is_decided & transport.crcs_hold(bits)
