"""A single carrier whose every block is one codeword, with the turbo receiver."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.codes.decoding.decoder import Decoded, Decoder
from pnjax.codes.link import CodedLink, DVBS2Link
from pnjax.codes.specs import decoder_name, parse_decoder
from pnjax.codes.transmit import draw_messages, send, transmit_coded
from pnjax.estimators.references import Perfect
from pnjax.experiments.contract import Column, Counts, Description, Prepared, Readout
from pnjax.experiments.uncoded import Channel, Uncoded
from pnjax.model.description import describe
from pnjax.numerics.node import Node
from pnjax.numerics.random import Words
from pnjax.receiver.turbo.loop import Outcome, Progress, Turbo, TurboReceiver

BEFORE_DECODING = "symbol_errors", "bit_errors", "information_loss"


def frame_columns(message_bits: int) -> dict[str, Column]:
    """From the counts of `count_frame_errors`."""
    return {
        "frame_errors": Column("total", "frame_errors"),
        "fer": Column("rate", "frame_errors"),
        "coded_ber": Column("rate", "message_errors", message_bits),
        "mean_passes": Column("mean", "passes"),
        "mean_iterations": Column("mean", "iterations"),
    }


def count_frame_errors(decoded: Decoded, messages: Array, progress: Progress) -> Counts:
    """A frame is lost if any bit of its message is wrong or undecided."""
    wrong = decoded.bits != messages
    return {
        "frame_errors": (wrong | (decoded.message_llrs == 0)).any(axis=1),
        "message_errors": wrong.sum(axis=1, dtype=jnp.int32),
        "passes": progress.passes,
        "iterations": progress.iterations,
    }


class CodedModel(Node):
    channel: Channel
    receiver: TurboReceiver

    def count(self, keys: Words) -> Counts:
        """Symbol errors and information are from before any decoding. The rest is of the last pass."""
        channel, receiver, mapping = self.channel, self.receiver, self.receiver.mapping
        messages = draw_messages(keys, mapping.code.k)
        codewords = mapping.code.encoded(messages)
        walk = None if type(receiver.estimator) is Perfect else channel.walk

        def step(numbers: Array, wanted: Array, before: Outcome[Counts] | None) -> Outcome[Counts]:
            # Drawing a frame again in each of its passes costs less than keeping every frame.
            own_keys = keys[0][numbers], keys[1][numbers]
            truth = send(own_keys, mapping, walk, channel.noise_variance, codewords[:, numbers])
            frame = channel.frame(truth, receiver.estimator)
            now = receiver.one_pass(frame, wanted, before and before.progress)
            counts = channel.errors(now.fit, now.decisions, truth)
            if before is not None:
                counts |= {name: before.kept[name] for name in BEFORE_DECODING}
            counts |= count_frame_errors(now.decoded, messages[:, numbers].T, now.progress)
            return Outcome(now.progress, counts)

        return receiver.in_passes(step, len(keys[0])).kept


@dataclasses.dataclass(frozen=True)
class Coded(Uncoded):
    """`turbo` is the most passes between estimator and decoder."""

    link: CodedLink
    turbo: int = Turbo.passes
    decoder: Decoder | str = Turbo.decoder

    has_waterfall: ClassVar[bool] = True

    @property
    def loop(self) -> Turbo:
        decoder = parse_decoder(self.decoder) if isinstance(self.decoder, str) else self.decoder
        return Turbo(self.turbo, decoder)

    @staticmethod
    def information(link: Any) -> float:
        return link.code.k / link.block_length

    @staticmethod
    def redraw(key: Array, link: Any, snr_db: float, block: int) -> Any:
        return transmit_coded(key, link, snr_db, first_block=block)

    def describe(self) -> Description:
        (settings, receiver, labels, readout, stages), link, loop = super().describe(), self.link, self.loop
        labels |= {"code": link.code.name, "turbo": loop.passes, "decoder": decoder_name(loop.decoder)}
        if isinstance(link, DVBS2Link):
            pilots = "DVB-S2" if link.mode.pilots else "DVB-S2 header"
            labels |= {"modulation": link.mode.modulation, "pilots": pilots}
        readout = Readout(readout.columns | frame_columns(link.code.k), "fer", readout.information)
        stages += ("encoder", f"{loop.decoder.rule} decoder", "turbo feedback")
        return Description(settings | {"turbo": describe(loop)}, receiver, labels, readout, stages)

    def prepare(self, snr_db: float, platform: str = "cpu", memory: int | None = None) -> Prepared:
        (link, variance), dtype = self.assumed(snr_db), np.dtype(self.precision)
        target = platform, dtype, variance, memory
        receiver = TurboReceiver.of(self.estimator, link, self.loop, self.rounds, *target)
        model = CodedModel(self.channel(snr_db, receiver.mapping.link), receiver)
        return Prepared(model, receiver.tile, link.block_length, receiver.group, receiver.caveat or "")
