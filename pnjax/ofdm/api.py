"""`transmit_ofdm` and `receive_ofdm`: users' own slots."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Complex, Float, Int

from pnjax.codes.decoding.decoder import Decoder
from pnjax.codes.transmit import draw_messages
from pnjax.device.forms import jit_for_tiles
from pnjax.device.tiles import map_tiles
from pnjax.errors import InputError, note
from pnjax.estimators.contract import Estimator
from pnjax.model.phase import MAX_SYMBOLS_AT_ONCE
from pnjax.model.transmit import noise_variance_at, precision_of
from pnjax.numerics import random
from pnjax.numerics.arrays import is_traced, namespace
from pnjax.numerics.checks import checked_count
from pnjax.numerics.preparation import prepared
from pnjax.ofdm.detection import equalised
from pnjax.ofdm.estimators import check_on, parse_estimator
from pnjax.ofdm.fading import FLAT
from pnjax.ofdm.layout import Layout
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.receiver import SlotReceiver
from pnjax.ofdm.transmit import SlotChannel, modulated
from pnjax.receiver import inputs
from pnjax.receiver.loop import MAX_ROUNDS
from pnjax.receiver.turbo.schedule import Turbo


class Slots(NamedTuple):
    """What `transmit_ofdm` returns.

    Attributes:
        received: complex, of shape (slots, samples), prefixes included.
        sent: the same before any oscillator, channel or noise. Its FFT is unitary.
        grid: data and reference signals, of shape (slots, 14, subcarriers), from the lowest subcarrier up. On
            DFT-s-OFDM they are as before its DFT.
        bits: the payloads, of shape (slots, payload bits).
        response: the channel, of shape (slots, subcarriers).
        phase: the receiver's, in radians, of shape (slots, samples).
        tx_phase: the transmitter's.
        noise_variance: of one sample, a scalar.
    """

    received: Complex[Array, "slots samples"]
    sent: Complex[Array, "slots samples"]
    grid: Complex[Array, "slots 14 subcarriers"]
    bits: Int[Array, "slots payload"]
    response: Complex[Array, "slots subcarriers"]
    phase: Float[Array, "slots samples"]
    tx_phase: Float[Array, "slots samples"]
    noise_variance: Float[Array, ""]


class SlotReception(NamedTuple):
    """What `receive_ofdm` returns: each slot's last pass. A slot with bad input has zeros.

    Attributes:
        bits: the payload as decided, of shape (..., payload bits).
        llrs: log P(bit 0) / P(bit 1) before any decoding, of shape (..., sent bits). They are in the order of
            sending, and still scrambled.
        symbols: the data, corrected and equalised, in the order of `grid[..., waveform.data_mask]`.
        crc_ok: the transport block's verdict, of shape (...). On an uncoded link it is `valid`.
        passes: how many the slot took, of shape (...).
        valid: whether the slot's input and results were finite, of shape (...).
    """

    bits: Int[Array, "... payload"]
    llrs: Float[Array, "... sent"]
    symbols: Complex[Array, "... data"]
    crc_ok: Bool[Array, "..."]
    passes: Int[Array, "..."]
    valid: Bool[Array, "..."]


def _checked_link(link: object) -> OFDMLink:
    if not isinstance(link, OFDMLink):
        raise InputError(f"expected a pnjax.OFDMLink, not a {type(link).__name__}")
    return link


@functools.partial(jax.jit, static_argnames=("count", "size"))
def _transmit(
    key: Array, first: Array, layout: Layout, channel: SlotChannel, bits: Array | None, count: int, size: int
) -> Slots:
    keys = random.block_keys(key, first, jnp.arange(count))
    bits = draw_messages(keys, size).T if bits is None else jnp.broadcast_to(bits, (count, size))
    grid = layout.grid(layout.sent_labels(bits.astype(jnp.uint8)))
    received, response, *phases = channel.send(keys, layout.spectrum(grid))
    phase, tx_phase = (jnp.zeros_like(received.real) if each is None else each for each in phases)
    sent = modulated(layout.waveform, layout.spectrum(grid))
    return Slots(received, sent, grid, jnp.int32(bits), response, phase, tx_phase, channel.noise_variance)


def transmit_ofdm(
    key: Array,
    link: OFDMLink,
    snr_db: float | Float[Array, ""],
    num_slots: int = 1,
    *,
    first_slot: int | Int[Array, ""] = 0,
    bits: Int[ArrayLike, "... payload"] | None = None,
) -> Slots:
    """Draw slots, and send them through both oscillators, the channel and noise.

    It works under `jit` and `vmap`. Uncoded, `grad` reaches the oscillators and the SNR.

    Args:
        key: a JAX random key. Slot n is block n of a sweep whose seed made it.
        link: an `OFDMLink`.
        snr_db: on one subcarrier, at a mean channel gain of 1. It sets the precision as in `transmit`.
        num_slots: how many.
        first_slot: the number of the first.
        bits: your own payload, of shape (payload bits,) or (slots, payload bits).

    Returns:
        `Slots`.

    Raises:
        InputError: for a bad key, a number out of range, or bits that do not fit.
    """
    size, dtype = _checked_link(link).payload_bits, precision_of(snr_db)
    most = MAX_SYMBOLS_AT_ONCE // 8 // link.waveform.samples
    count = checked_count("the number of slots", num_slots, 1, most)
    if bits is not None:
        bits = namespace(bits).asarray(bits)
        if np.shape(bits) not in ((size,), (count, size)):
            raise InputError(
                f"bits has shape {np.shape(bits)}; for {count} slot(s) give {(count, size)} or {(size,)}"
            )
        if not (is_traced(bits) or np.isin(bits, (0, 1)).all()):
            raise InputError("bits holds something other than 0 and 1")
    words = random.key_words(key), random.block_words(first_slot)
    layout, channel = prepared(Layout.of, dtype, link), SlotChannel.of(link, noise_variance_at(snr_db), dtype)
    return _transmit(*words, layout, channel, bits, count, size)


@functools.partial(jit_for_tiles, static_argnames=("batch",))
def _receive(receiver: SlotReceiver, arrays: tuple[Array, ...], batch: inputs.BatchShape) -> SlotReception:
    layout = receiver.layout

    def run(tile: tuple[Array, ...]) -> SlotReception:
        (received, response, noise), limit = tile, inputs.MAX_AMPLITUDE
        valid = (jnp.abs(received) <= limit).all(axis=1) & (jnp.abs(response) <= limit).all(axis=1)
        valid &= (noise[:, 0] >= inputs.MIN_NOISE_VARIANCE) & (noise[:, 0] < jnp.inf)
        received, response, noise = (jnp.where(valid[:, None], each, 1) for each in tile)
        demod = receiver.demodulate(received, response, noise[:, 0])
        found, finite, progress = receiver.receive(demod)

        llrs, valid = layout.stream(found.decisions.llrs), valid & finite
        bits, holds = receiver.payloads(progress) if progress else ((llrs < 0).astype(jnp.int32), valid)
        symbols = equalised(found.corrected, demod.response)[:, layout.waveform.data_mask]
        bits, llrs, symbols = (jnp.where(valid[:, None], each, 0) for each in (bits, llrs, symbols))
        passes = valid * (progress.passes if progress else jnp.int32(1))
        return SlotReception(bits, llrs, symbols, holds & valid, passes, valid)

    slots = batch.shape[:-1]
    flat = jax.tree.map(lambda x: jnp.broadcast_to(x, slots + x.shape[-1:]).reshape(-1, x.shape[-1]), arrays)
    return batch.restore(map_tiles(run, flat, receiver.group))


def receive_ofdm(
    estimator: Estimator | str,
    link: OFDMLink,
    received: Complex[ArrayLike, "... samples"],
    noise_variance: Float[ArrayLike, "..."],
    response: Complex[ArrayLike, "... subcarriers"] | None = None,
    *,
    rounds: int = 3,
    passes: int = Turbo.passes,
    decoder: Decoder = Turbo.decoder,
) -> SlotReception:
    r"""Correct the phase noise of slots, demap them, and decode their transport blocks.

    With J the DFT of exp(jθ) over a symbol, divided by its length, subcarrier k receives

    .. math:: Y_k = J_0 H_k X_k + \sum_{l \ne k} J_{k-l} H_l X_l + W_k .

    "cpe" undoes the common phase error in the first term. "de-ici" and "map" undo the inter-carrier
    interference of the second too. It works under `jit` and `vmap`.

    Args:
        estimator: an object or a spec, such as "cpe", "de-ici:taps=5" or "map".
        link: an `OFDMLink`.
        received: complex, of shape (..., samples): a slot from its first prefix on, at a mean gain of 1.
        noise_variance: of one sample, which is that of one subcarrier; a scalar, or one for each slot.
        response: H, of shape (..., subcarriers), for a link that knows it. A flat channel needs none.
        rounds: 1 uses the reference signals alone, and later ones the soft symbols.
        passes: the most between the correction and the decoder.
        decoder: a `Decoder`.

    Returns:
        A `SlotReception`.

    Raises:
        InputError: for a wrong shape, a NaN, an estimator that does not suit the waveform, or a response that
            is missing or not wanted.

    Example:
        >>> waveform = pnjax.OFDM(spacing=120e3, prbs=8)
        >>> oscillator = pnjax.load_oscillator("3gpp-ex2-ue", waveform.sample_rate, carrier=60e9)
        >>> link = pnjax.OFDMLink(waveform, oscillator, "nr-16qam")
        >>> slots = pnjax.transmit_ofdm(jax.random.key(0), link, 25.0, num_slots=4)
        >>> out = pnjax.receive_ofdm("cpe", link, slots.received, slots.noise_variance)
        >>> print((out.bits != slots.bits).mean() < 0.02)
        True

    References:
        Petrovic et al. (2007).
    """
    waveform = _checked_link(link).waveform
    estimator = parse_estimator(estimator) if isinstance(estimator, str) else estimator
    check_on(waveform, estimator, is_simulated=False)
    if link.channel_estimate != "known" and response is not None:
        raise InputError("this link estimates its channel from the DM-RS; leave out the response")
    if link.channel_estimate == "known" and response is None and link.channel != FLAT:
        raise InputError('this link knows its channel; give the response, or take channel_estimate="dmrs"')
    batch = inputs.batch_of("received", received, waveform.samples)
    by_slot = batch._replace(shape=batch.shape[:-1])
    by_subcarrier = batch._replace(shape=(*by_slot.shape, waveform.subcarriers))
    response = np.ones(waveform.subcarriers) if response is None else response
    arrays = (
        inputs.checked_symbols("received", received, batch),
        inputs.checked_symbols("response", response, by_subcarrier),
        inputs.checked_noise_variance(noise_variance, by_slot)[..., None],
    )
    turbo = Turbo(passes, decoder)
    rounds = checked_count("the number of rounds", rounds, 1, MAX_ROUNDS)
    receiver = SlotReceiver.of(estimator, link, turbo, rounds, batch.dtype)
    note(receiver.caveat)
    return _receive(receiver, arrays, batch)
