"""OFDM, where a block is one slot and a frame its transport block."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.codes.decoding.decoder import Decoder
from pnjax.codes.transmit import draw_messages
from pnjax.errors import InputError
from pnjax.estimators.references import Genie, Perfect
from pnjax.experiments.coded import count_frame_errors, frame_columns, turbo_loop, with_code
from pnjax.experiments.contract import Column, Counts, Description, PreparedModel, Readout
from pnjax.experiments.floors import leakage_floor
from pnjax.experiments.metrics import count_symbol_errors, symbol_columns
from pnjax.experiments.on_link import OnLink, caveats, modulation_label
from pnjax.model.description import short_name
from pnjax.model.oscillators import Oscillator
from pnjax.model.transmit import noise_variance_at
from pnjax.numerics.arrays import Values
from pnjax.numerics.node import Node, static
from pnjax.numerics.random import Words
from pnjax.ofdm import specs
from pnjax.ofdm.channel.propagation import SlotChannel, on_the_ports
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.receivers import estimators
from pnjax.ofdm.receivers.streams import power, slot_sum
from pnjax.ofdm.receivers.turbo import SlotReceiver
from pnjax.ofdm.transmit import Slots, transmit_ofdm

# The labels that a row has only where they are set.
_IF_SET = {
    "layers": "{} layers",
    "rx_antennas": "{} antennas",
    "timing_error": "timing {:+g} s",
    "frequency_offset": "offset {:+g} Hz",
}


class SlotModel(Node):
    channel: SlotChannel
    receiver: SlotReceiver
    assumed_variance: Values
    payload_bits: int = static()
    tells_noise: bool = static()
    tells_truth: bool = static()

    def count(self, keys: Words) -> Counts:
        """Symbol errors and information are from before any decoding. The rest is of the last pass."""
        receiver, layout = self.receiver, self.receiver.layout
        payloads, is_data = draw_messages(keys, self.payload_bits).T, layout.signals.reference.is_data
        grid = layout.grid(labels := layout.sent_labels(payloads))
        received, response, *_ = self.channel.send(keys, on_the_ports(layout, grid))
        told = jnp.broadcast_to(self.assumed_variance, len(grid)) if self.tells_noise else None
        received = received[..., -layout.waveform.samples :]
        demod = receiver.front_end.hear(layout, received, response, told).demod
        found, finite, progress = receiver.receive(demod._replace(sent=grid if self.tells_truth else None))

        decisions, noise = jax.tree.map(layout.as_track, found.decisions), self.channel.noise_variance
        every = np.ones(len(labels), bool)
        counts = count_symbol_errors(decisions, labels, every, finite, (noise, self.assumed_variance))
        for name, values in (("error_before", demod.observed), ("error_after", found.corrected)):
            errors = slot_sum(jnp.where(is_data, power(values - demod.streams.mixed(grid)), 0))
            errors *= layout.layers / received.shape[1]
            counts[name] = jnp.where(jnp.isfinite(errors), errors, len(labels))
        if progress is None:
            return counts
        bits, holds = receiver.payloads(progress)
        return counts | count_frame_errors(bits != payloads, ~holds, progress)


@dataclasses.dataclass(frozen=True)
class OnOFDM(OnLink):
    """An assumed oscillator stands for both of the link's."""

    link: OFDMLink
    turbo: int | None = None
    decoder: Decoder | str | None = None

    parse_estimator: ClassVar = staticmethod(estimators.parse_estimator)

    def __post_init__(self) -> None:
        super().__post_init__()
        estimators.check_on(self.link.waveform, self.estimator)
        if self.link.transport is None and (self.turbo, self.decoder) != (None, None):
            raise InputError("turbo and decoder: for a coded link only; give an MCS, or leave that out")
        if self.snr_error and self.link.channel_estimate == "practical":
            raise InputError("the practical receiver estimates the noise; leave out the SNR error")
        self.assumed(0.0)

    @staticmethod
    def oscillator_of(link: OFDMLink) -> Oscillator:
        return link.both_oscillators

    def link_with(self, oscillator: Oscillator) -> OFDMLink:
        return dataclasses.replace(self.link, oscillator=oscillator, tx_oscillator=None)  # type: ignore[type-var]

    @staticmethod
    def information(link: OFDMLink) -> float:
        """The energy of the reference signals and of the prefixes is charged to the payload."""
        waveform = link.waveform
        samples = int((waveform.prefixes + waveform.fft)[waveform.allocated].sum())
        return link.payload_bits * waveform.fft / (waveform.subcarriers * samples)

    @staticmethod
    def drawing_stages(link: OFDMLink) -> tuple[str, ...]:
        return ("channel", "OFDM channel", *["DFT-s-OFDM signals"] * link.waveform.dft_spread)

    @staticmethod
    def redraw(key: Array, link: OFDMLink, snr_db: float, block: int) -> Slots:
        return transmit_ofdm(key, link, snr_db, first_slot=block)

    @property
    def has_waterfall(self) -> bool:
        return self.link.transport is not None

    def describe(self) -> Description:
        link, transport = self.link, self.link.transport
        changed = [name for name in _IF_SET if getattr(link, name) != getattr(OFDMLink, name)]
        labels = {
            "waveform": specs.waveform_name(link.waveform),
            "tx_oscillator": f"sent by {short_name(link.tx_oscillator)}" if link.tx_oscillator else "",
            "oscillator": short_name(link.oscillator) if link.oscillator else "",
            "channel": specs.channel_name(link.channel),
            "channel_estimate": link.channel_estimate,
            **{name: _IF_SET[name].format(getattr(link, name)) for name in changed},
            "modulation": transport.modulation if transport else modulation_label(link.constellation),
            "block_length": 0,
        }
        evms = {f"evm_{when}": Column("root", f"error_{when}", link.num_data) for when in ("before", "after")}
        by_symbol = symbol_columns(link.num_data, link.constellation) | evms
        readout = Readout(by_symbol, "ser", self.information(link))
        stages = "OFDM receivers", "estimate-detect loop", "detector", "metrics"
        uncoded = self.described(labels, readout, stages)
        if transport is None:
            return uncoded
        overhead = f",overhead={link.overhead}" if link.overhead else ""
        name = f"nr:mcs={link.mcs},table={link.mcs_table}{overhead}"
        columns = frame_columns(transport.size, transport.num_blocks)
        return with_code(uncoded, name, columns, turbo_loop(self.turbo, self.decoder))

    def prepare(self, snr_db: float) -> PreparedModel:
        (link, variance), dtype, kind = self.assumed(snr_db), np.dtype(self.precision), type(self.estimator)
        loop = turbo_loop(self.turbo, self.decoder)
        receiver = SlotReceiver.of(self.estimator, link, loop, self.rounds, dtype)
        is_long, noise = link.waveform.samples > receiver.layout.waveform.samples, noise_variance_at(snr_db)
        channel = SlotChannel.of(self.link, noise, dtype, is_long=is_long, is_quiet=kind is Perfect)
        told = link.channel_estimate != "practical", kind is Genie
        model = SlotModel(channel, receiver, dtype.type(variance), link.payload_bits, *told)
        caveat = caveats(receiver.caveat, leakage_floor(self.link, self.estimator, noise))
        return PreparedModel(model, receiver.group, link.waveform.samples * link.rx_antennas, caveat)
