"""A single carrier whose every block is one codeword, with the turbo receiver."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.codes.decoding.decoder import Decoder
from pnjax.codes.link import CodedLink, DVBS2Link
from pnjax.codes.specs import decoder_name, parse_decoder
from pnjax.codes.transmit import draw_messages, send, transmit_coded
from pnjax.estimators.references import Perfect
from pnjax.experiments.contract import SCALINGS, Column, Counts, Description, PreparedModel, Readout
from pnjax.experiments.floors import alias_floor
from pnjax.experiments.on_link import caveats
from pnjax.experiments.uncoded import Channel, Uncoded
from pnjax.model.description import describe
from pnjax.numerics.node import Node
from pnjax.numerics.random import Words
from pnjax.receiver.turbo.loop import TurboReceiver
from pnjax.receiver.turbo.schedule import Outcome, Progress, Turbo

_BEFORE_DECODING = "symbol_errors", "bit_errors", "wrong_llrs", *SCALINGS


def frame_columns(message_bits: int, code_blocks: int = 1) -> dict[str, Column]:
    """From the counts of `count_frame_errors`."""
    return {
        "frame_errors": Column("total", "frame_errors"),
        "fer": Column("rate", "frame_errors"),
        "coded_ber": Column("rate", "message_errors", message_bits),
        "mean_passes": Column("mean", "passes"),
        "mean_iterations": Column("mean", "iterations", code_blocks),
    }


def count_frame_errors(wrong: Array, is_refused: Array, progress: Progress) -> Counts:
    """A frame is lost if any bit of its message is wrong, or if the receiver would not pass it on."""
    lost, bits = wrong.any(axis=1) | is_refused, wrong.sum(axis=1, dtype=jnp.int32)
    effort = {"passes": progress.passes, "iterations": progress.iterations}
    return {"frame_errors": lost, "message_errors": bits, **effort}


def turbo_loop(passes: int | None, decoder: Decoder | str | None) -> Turbo:
    decoder = parse_decoder(decoder) if isinstance(decoder, str) else decoder
    return Turbo(Turbo.passes if passes is None else passes, Turbo.decoder if decoder is None else decoder)


def with_code(uncoded: Description, name: str, columns: dict[str, Column], loop: Turbo) -> Description:
    settings, receiver, labels, readout, stages = uncoded
    labels = labels | {"code": name, "turbo": loop.passes, "decoder": decoder_name(loop.decoder)}
    readout = Readout(readout.columns | columns, "fer", readout.information)
    stages += ("encoder", f"{loop.decoder.rule} decoder", "turbo feedback")
    return Description(settings | {"turbo": describe(loop)}, receiver, labels, readout, stages)


class CodedModel(Node):
    channel: Channel
    receiver: TurboReceiver

    def count(self, keys: Words, frames: Array | None = None) -> Counts:
        """Symbol errors and information are from before any decoding. The rest is of the last pass."""
        channel, receiver, mapping = self.channel, self.receiver, self.receiver.mapping
        messages = draw_messages(keys, mapping.code.k)
        codewords = mapping.code.encoded(messages)
        walk = None if type(receiver.estimator) is Perfect else channel.walk

        def step(numbers: Array, wanted: Array, before: Outcome[Counts] | None) -> Outcome[Counts]:
            # Drawing a frame again in each of its passes costs less than keeping every frame.
            own_keys = keys[0][numbers], keys[1][numbers]
            truth = send(own_keys, mapping, walk, channel.noise_variance, codewords[:, numbers])
            rx = channel.observations(truth, receiver.estimator)
            now = receiver.one_pass(rx, wanted, before and before.progress)
            counts = channel.errors(now.fit, now.decisions, truth)
            if before is not None:
                counts |= {name: before.kept[name] for name in _BEFORE_DECODING}
            wrong = now.decoded.bits != messages[:, numbers].T
            is_undecided = (now.decoded.message_llrs == 0).any(axis=1)
            return Outcome(now.progress, counts | count_frame_errors(wrong, is_undecided, now.progress))

        return receiver.in_passes(step, len(keys[0]), frames).kept


@dataclasses.dataclass(frozen=True)
class Coded(Uncoded):
    """`turbo` is the most passes between estimator and decoder."""

    link: CodedLink
    turbo: int | None = None
    decoder: Decoder | str | None = None

    @staticmethod
    def information(link: Any) -> float:
        return link.code.k / link.block_length

    @staticmethod
    def redraw(key: Array, link: Any, snr_db: float, block: int) -> Any:
        return transmit_coded(key, link, snr_db, first_block=block)

    def describe(self) -> Description:
        uncoded, link = super().describe(), self.link
        if isinstance(link, DVBS2Link):
            pilots = "DVB-S2" if link.mode.pilots else "DVB-S2 header"
            uncoded.labels.update(modulation=link.mode.modulation, pilots=pilots)
        loop = turbo_loop(self.turbo, self.decoder)
        return with_code(uncoded, link.code.name, frame_columns(link.code.k), loop)

    @property
    def has_waterfall(self) -> bool:
        return True

    def prepare(self, snr_db: float) -> PreparedModel:
        (link, variance), dtype = self.assumed(snr_db), np.dtype(self.precision)
        loop = turbo_loop(self.turbo, self.decoder)
        receiver = TurboReceiver.of(self.estimator, link, loop, self.rounds, dtype, variance)
        model = CodedModel(self.channel(snr_db, receiver.mapping.link, receiver.first_state), receiver)
        caveat = caveats(receiver.caveat, alias_floor(self.link, self.estimator))
        return PreparedModel(model, receiver.group, link.block_length, caveat, receiver.depth)
