"""`receive_ofdm`: users' own slots."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Complex, Float, Int

from pnjax.codes.decoding.decoder import Decoder
from pnjax.device.forms import jit_for_tiles
from pnjax.device.tiles import map_tiles
from pnjax.errors import InputError, note
from pnjax.estimators.contract import Estimator
from pnjax.numerics.arrays import BatchShape, Values, is_traced, namespace
from pnjax.numerics.checks import checked_count
from pnjax.numerics.trig import TURN, rotated
from pnjax.ofdm.channel.fading import FLAT, Taps, delay_ramp, steady_gains
from pnjax.ofdm.link import OFDMLink, checked_link
from pnjax.ofdm.receivers.channel_estimate import Profiles
from pnjax.ofdm.receivers.demodulated import Phase
from pnjax.ofdm.receivers.detection import equalised
from pnjax.ofdm.receivers.estimators import check_on, parse_estimator
from pnjax.ofdm.receivers.fit import CAUSES, misfit
from pnjax.ofdm.receivers.front_end import Heard
from pnjax.ofdm.receivers.streams import power
from pnjax.ofdm.receivers.turbo import SlotReceiver
from pnjax.ofdm.transmit import without_lone_axes
from pnjax.ofdm.transmitter.layout import Layout, Signals
from pnjax.ofdm.transmitter.modulation import moved
from pnjax.ofdm.transmitter.reference_signals import Numbers
from pnjax.receiver import inputs
from pnjax.receiver.loop import MAX_ROUNDS
from pnjax.receiver.turbo.schedule import Turbo


class SlotReception(NamedTuple):
    """What `receive_ofdm` returns: each slot's last pass. A slot with input that is not finite has zeros.

    Attributes:
        bits: the payload as decided, of shape (..., payload bits).
        llrs: log P(bit 0) / P(bit 1) before any decoding, of shape (..., sent bits). They are in the order of
            sending, and still scrambled.
        symbols: the data, corrected and equalised, in the order of `grid[..., waveform.data_mask]`: of shape
            (..., data), or (..., 2, data) on two layers.
        crc_ok: the transport block's verdict, of shape (...). On an uncoded link it is `valid`.
        passes: how many the slot took, of shape (...).
        valid: whether the slot's input and results were finite, and its reference signals fit the link, of
            shape (...).
        phase: the estimate of both oscillators' together with any offset, in radians, of shape
            (..., samples). Between the FFTs it is a straight line.
        response: the channel as told or estimated, shaped as in `Slots`. An estimate holds a constant phase,
            which `phase` then lacks.
        noise_variance: as given or estimated, of shape (...).
    """

    bits: Int[Array, "... payload"]
    llrs: Float[Array, "... sent"]
    symbols: Complex[Array, "... data"]
    crc_ok: Bool[Array, "..."]
    passes: Int[Array, "..."]
    valid: Bool[Array, "..."]
    phase: Float[Array, "... samples"]
    response: Complex[Array, "... subcarriers"]
    noise_variance: Float[Array, "..."]


class _Given(NamedTuple):
    """With the slots on axis 0."""

    received: Array
    response: Array | None
    noise: Array | None
    signals: Signals | None
    """Where they differ among the slots."""


def _estimates(layout: Layout, heard: Heard, phase: Phase) -> tuple[Array, Array]:
    """The phase and the channel as the slot has them, from those within the FFTs."""
    waveform, (advance, offset), dtype = layout.waveform, heard.tuning, heard.common.dtype
    size, starts = waveform.fft, waveform.starts[waveform.allocated]
    phase = jnp.broadcast_to(phase, (*phase.shape[:2], size))
    gaps = np.diff(starts, prepend=-size) - size
    pieces = []
    for row, gap in enumerate(gaps):
        last, first = phase[:, max(row - 1, 0), None, -1 if row else 0], phase[:, row, :1]
        pieces += [last + (first - last) * np.linspace(0, 1, gap + 2, dtype=dtype)[1:-1], phase[:, row]]
    pieces.append(jnp.repeat(phase[:, -1, -1:], waveform.samples - starts[-1] - size, axis=1))
    phase = jnp.concatenate(pieces, axis=1) + heard.common[:, None]
    response = rotated(heard.found.response, -heard.common[:, None, None, None]) * math.sqrt(layout.layers)
    if advance is not None:
        phase = moved(phase, advance, waveform.samples, mode="clip")
        response *= delay_ramp(waveform, -advance.astype(dtype))[:, None, None]
    if offset is not None:
        phase += offset[:, None] * (TURN * np.arange(waveform.samples) / size).astype(dtype)
    return phase, without_lone_axes(response, 2)


def _receive_tile(receiver: SlotReceiver, given: _Given) -> tuple[SlotReception, Array]:
    receiver = receiver if given.signals is None else receiver.with_signals(given.signals)
    layout, front_end, (received, response, noise, _) = receiver.layout, receiver.front_end, given

    def only(chosen: Array, filler: int, values: Array) -> Array:
        return jnp.where(jnp.expand_dims(chosen, range(1, values.ndim)), values, filler).astype(values.dtype)

    def is_small(values: Array) -> Array:
        return (power(values) <= inputs.MAX_AMPLITUDE**2).reshape(len(values), -1).all(axis=1)

    finite = is_small(received) & (response is None or is_small(response))
    finite &= noise is None or (noise >= inputs.MIN_NOISE_VARIANCE) & (noise < jnp.inf)
    received, response, noise = jax.tree.map(functools.partial(only, finite, 1), (received, response, noise))
    scale = jnp.ones_like(finite, received.real.dtype)
    if isinstance(front_end.profile, Profiles):  # so that no gain is too small for float32
        peak = jnp.abs(received.real).reshape(len(finite), -1).max(axis=1)
        scale = jax.lax.stop_gradient(jnp.where(peak > 0, peak, 1))
        received, noise = received / scale[:, None, None], None if noise is None else noise / scale**2
    heard = front_end.hear(layout, received, response, noise)
    found, has_results, progress = receiver.receive(demod := heard.demod)

    llrs, cause = layout.stream(found.decisions.llrs), misfit(front_end, layout, heard, received)
    finite &= has_results
    bits, holds = receiver.payloads(progress) if progress else ((llrs < 0).astype(jnp.int32), cause == 0)
    symbols = layout.as_track(equalised(layout, demod, found.corrected, demod.noise, ()).mean)
    symbols = without_lone_axes(symbols.reshape(-1, layout.layers, len(finite)).T, 1)
    phase, response = _estimates(layout, heard, receiver.correction.phase(layout, demod, found.carry))
    response *= jnp.expand_dims(scale, range(1, response.ndim))
    passes = progress.passes if progress else jnp.ones_like(cause)
    result = SlotReception(
        bits, llrs, symbols, holds, passes, cause == 0, phase, response, heard.noise_variance * scale**2
    )
    return jax.tree.map(functools.partial(only, finite, 0), (result, cause))


@functools.partial(jit_for_tiles, static_argnames=())
def _receive(receiver: SlotReceiver, given: _Given) -> tuple[SlotReception, Array]:
    if len(receiver.layout.signals.dmrs) > 1:
        given = given._replace(signals=receiver.layout.signals)
    return map_tiles(functools.partial(_receive_tile, receiver), given, receiver.group)


def _flat(values: Values, slots: tuple[int, ...], shape: tuple[int, ...]) -> Values:
    """With one axis of slots, and all the axes of `shape`."""
    whole = (*slots, *(size for size in shape[:-1] if size > 1), *shape[-1:])
    return namespace(values).broadcast_to(values, whole).reshape(math.prod(slots), *shape)


def _told_response(link: OFDMLink, response: object, slots: tuple[int, ...], dtype: np.dtype) -> Values:
    if link.channel_estimate != "known":
        if response is not None:
            raise InputError("this link estimates its channel from the DM-RS; leave out the response")
        return None
    shape = link.rx_antennas, link.layers, link.waveform.subcarriers
    own = tuple(size for size in shape if size > 1)
    if response is None and link.channel != FLAT:
        raise InputError('this link knows its channel; give the response, or take channel_estimate="dmrs"')
    if response is None:
        flat = Taps.of(FLAT, link.waveform, link.timing_error).responses
        response = (steady_gains(*shape[:2])[..., None] * flat).reshape(own)
    response = inputs.checked_symbols("response", response, BatchShape((*slots, *own), dtype))
    if response.shape[-len(own) :] != own:
        raise InputError(f"response has shape {response.shape}; its last axes must be {own}")
    return _flat(response, slots, shape)


def _warn_of_misfits(causes: np.ndarray, slots: tuple[int, ...]) -> None:
    for cause in np.unique(causes[causes > 0]):
        found = np.flatnonzero(causes == cause)
        first = ", ".join(map(str, np.unravel_index(found[0], slots or 1)))
        which = f"{len(found)} of {len(causes)} slot(s), from index {first} on,"
        note(f"{which} do not fit the link and are not valid: {CAUSES[cause - 1]}", depth=2)


def receive_ofdm(
    estimator: Estimator | str,
    link: OFDMLink,
    received: Complex[ArrayLike, "... samples"],
    noise_variance: Float[ArrayLike, "..."] | None,
    response: Complex[ArrayLike, "... subcarriers"] | None = None,
    *,
    rounds: int = 3,
    passes: int = Turbo.passes,
    decoder: Decoder = Turbo.decoder,
    slot: Int[ArrayLike, "..."] | None = None,
    rnti: Int[ArrayLike, "..."] | None = None,
    n_id: Int[ArrayLike, "..."] | None = None,
    dmrs_id: Int[ArrayLike, "..."] | None = None,
) -> SlotReception:
    r"""Correct the phase noise of slots, demap them, and decode their transport blocks.

    With J the DFT of exp(jθ) over a symbol, divided by its length, subcarrier k receives

    .. math:: Y_k = J_0 H_k X_k + \sum_{l \ne k} J_{k-l} H_l X_l + W_k .

    "cpe" undoes the common phase error in the first term. "de-ici" and "map" undo the inter-carrier
    interference of the second too. A slot whose reference signals do not fit the link is not `valid`, and an
    `InputWarning` names the likely cause. It works under `jit` and `vmap`, where it cannot warn.

    Args:
        estimator: a spec, such as "cpe", "de-ici:taps=5" or "map", or an object, such as a `SlotCorrection`.
        link: an `OFDMLink`.
        received: complex, of shape (..., samples), or (..., antennas, samples) for more than one: a slot from
            its first prefix on. Unless the link's estimate is "practical", its mean gain is 1.
        noise_variance: of one sample, which is that of one subcarrier; a scalar, one for each slot, or None
            to have it estimated.
        response: H, shaped as in `Slots`, for a link that knows it. A flat channel needs none.
        rounds: 1 uses the reference signals alone, and later ones the soft symbols.
        passes: the most between the correction and the decoder.
        decoder: a `Decoder`.
        slot, rnti, n_id, dmrs_id: in place of the waveform's, one for all or one for each slot. Where some
            slots may have a long prefix, the others are filled up at their end, with anything finite.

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
    waveform, antennas = checked_link(link).waveform, link.rx_antennas
    estimator = parse_estimator(estimator) if isinstance(estimator, str) else estimator
    check_on(waveform, estimator, is_simulated=False)
    batch = inputs.batch_of("received", received)
    slots, length = batch.shape[: -1 - (antennas > 1)], batch.shape[-1]
    numbers = Numbers.of(waveform, slots, slot=slot, rnti=rnti, n_id=n_id, dmrs_id=dmrs_id)
    (leads, longest), shortest = numbers.leads(waveform), waveform.unnumbered().samples
    lengths = {shortest + longest, *[waveform.unnumbered(is_long=True).samples] * (slot is not None)}
    if length not in lengths or (antennas > 1 and batch.shape[-2:-1] != (antennas,)):
        wanted = f"(..., {f'{antennas}, ' * (antennas > 1)}{shortest + longest})"
        raise InputError(f"received has shape {batch.shape}; give one or more slots, of shape {wanted}")
    samples = inputs.checked_symbols("received", received, batch, copy=False)
    samples = moved(_flat(samples, slots, (antennas, length)), leads, shortest)
    if noise_variance is not None:
        noise_variance = inputs.checked_noise_variance(noise_variance, batch._replace(shape=slots))
        noise_variance = _flat(noise_variance, slots, ())
    told = _told_response(link, response, slots, batch.dtype)
    rounds = checked_count("the number of rounds", rounds, 1, MAX_ROUNDS)
    receiver = SlotReceiver.of(estimator, link, Turbo(passes, decoder), rounds, batch.dtype, numbers)
    note(receiver.caveat)
    found, causes = _receive(receiver, _Given(samples, told, noise_variance, None))  # type: ignore[arg-type]
    if not is_traced(causes):
        _warn_of_misfits(np.asarray(causes), slots)
    found = found._replace(phase=moved(found.phase, -leads, length, mode="clip"))
    return BatchShape((*slots, 1), batch.dtype).restore(found)
