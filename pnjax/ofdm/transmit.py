"""`transmit_ofdm`: simulated slots for users."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Complex, Float, Int

from pnjax.codes.transmit import draw_messages
from pnjax.errors import InputError
from pnjax.model.phase import MAX_SYMBOLS_AT_ONCE
from pnjax.model.transmit import noise_variance_at, precision_of
from pnjax.numerics import random
from pnjax.numerics.arrays import is_traced, namespace
from pnjax.numerics.checks import checked_count
from pnjax.ofdm.channel.propagation import SlotChannel, on_the_ports
from pnjax.ofdm.link import OFDMLink, checked_link
from pnjax.ofdm.transmitter.layout import Layout
from pnjax.ofdm.transmitter.modulation import modulated, moved
from pnjax.ofdm.transmitter.reference_signals import Numbers


class Slots(NamedTuple):
    """What `transmit_ofdm` returns. An axis of antennas or of layers is there only if it has more than one.

    Attributes:
        received: complex, of shape (slots, antennas, samples), prefixes included.
        sent: before any oscillator, channel or noise, of shape (slots, layers, samples). Its FFT is unitary,
            and the layers share unit power.
        grid: data of unit energy and reference signals, of shape (slots, layers, 14, subcarriers), from the
            lowest subcarrier up. On DFT-s-OFDM they are as before its DFT.
        bits: the payloads, of shape (slots, payload bits).
        response: the channel with any timing error, of shape (slots, antennas, layers, subcarriers).
        phase: the receiver's with any frequency offset, in radians, of shape (slots, samples).
        tx_phase: the transmitter's.
        noise_variance: of one sample, a scalar.
    """

    received: Complex[Array, "slots *antennas samples"]
    sent: Complex[Array, "slots *layers samples"]
    grid: Complex[Array, "slots *layers 14 subcarriers"]
    bits: Int[Array, "slots payload"]
    response: Complex[Array, "slots *antennas_and_layers subcarriers"]
    phase: Float[Array, "slots samples"]
    tx_phase: Float[Array, "slots samples"]
    noise_variance: Float[Array, ""]


def without_lone_axes(array: Array, axes: int) -> Array:
    """Drops those of size 1 among this many after the first."""
    return array.squeeze([axis for axis in range(1, axes + 1) if array.shape[axis] == 1])


@functools.partial(jax.jit, static_argnames=("count", "size"))
def _transmit(
    key: Array, first: Array, layout: Layout, channel: SlotChannel, bits: Array | None, count: int, size: int
) -> Slots:
    keys = random.block_keys(key, first, jnp.arange(count))
    bits = draw_messages(keys, size).T if bits is None else jnp.broadcast_to(bits, (count, size))
    grid = layout.grid(layout.sent_labels(bits.astype(jnp.uint8)))
    received, response, *phases = channel.send(keys, ports := on_the_ports(layout, grid))
    phase, tx_phase = (jnp.zeros_like(received[:, 0].real) if each is None else each for each in phases)
    by_port = received, modulated(channel.waveform, ports), layout.waveform.by_layer(grid)
    received, sent, grid = (without_lone_axes(each, 1) for each in by_port)
    response = without_lone_axes(response, 2)
    return Slots(received, sent, grid, jnp.int32(bits), response, phase, tx_phase, channel.noise_variance)


def transmit_ofdm(
    key: Array,
    link: OFDMLink,
    snr_db: float | Float[Array, ""],
    num_slots: int = 1,
    *,
    first_slot: int | Int[Array, ""] = 0,
    bits: Int[ArrayLike, "... payload"] | None = None,
    slot: Int[ArrayLike, "..."] | None = None,
    rnti: Int[ArrayLike, "..."] | None = None,
    n_id: Int[ArrayLike, "..."] | None = None,
    dmrs_id: Int[ArrayLike, "..."] | None = None,
) -> Slots:
    """Draw slots, and send them through both oscillators, the channel and noise.

    It works under `jit` and `vmap`. Uncoded, `grad` reaches the oscillators, the points and the SNR.

    Args:
        key: a JAX random key. Draw n is block n of a sweep whose seed made it.
        link: an `OFDMLink`.
        snr_db: on one subcarrier of each antenna, at a mean channel gain of 1. It sets the precision as in
            `transmit`.
        num_slots: how many.
        first_slot: the number of the first draw.
        bits: your own payload, of shape (payload bits,) or (slots, payload bits).
        slot, rnti, n_id, dmrs_id: in place of the waveform's, one for all or one for each slot. Where some
            slots may have a long prefix, the others end in as many zeros.

    Returns:
        `Slots`.

    Raises:
        InputError: for a bad key, a number out of range, or bits that do not fit.
    """
    size, dtype = checked_link(link).payload_bits, precision_of(snr_db)
    most = MAX_SYMBOLS_AT_ONCE // 8 // (link.waveform.samples * link.rx_antennas)
    count = checked_count("the number of slots", num_slots, 1, most)
    if bits is not None:
        bits = namespace(bits).asarray(bits)
        if np.shape(bits) not in ((size,), (count, size)):
            raise InputError(
                f"bits has shape {np.shape(bits)}; for {count} slot(s) give {(count, size)} or {(size,)}"
            )
        if not (is_traced(bits) or np.isin(bits, (0, 1)).all()):
            raise InputError("bits holds something other than 0 and 1")
    numbers = Numbers.of(link.waveform, (count,), slot=slot, rnti=rnti, n_id=n_id, dmrs_id=dmrs_id)
    leads, longest = numbers.leads(link.waveform)
    channel = SlotChannel.of(link, noise_variance_at(snr_db), dtype, is_long=longest > 0)
    words = random.key_words(key), random.block_words(first_slot)
    slots = _transmit(*words, Layout.of(link, dtype, numbers), channel, bits, count, size)
    in_time = ("received", "sent", "phase", "tx_phase")
    length = channel.waveform.samples
    return slots._replace(**{name: moved(getattr(slots, name), longest - leads, length) for name in in_time})
