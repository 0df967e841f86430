"""`receive_coded`: from users' samples of shape (..., K) to message bits."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Complex, Float, Int

from pnjax.codes.decoding.decoder import Decoder
from pnjax.codes.link import CodedLink, checked_coded_link
from pnjax.device.forms import jit_for_tiles
from pnjax.device.tiles import map_tiles
from pnjax.errors import InputError, note
from pnjax.estimators.contract import Estimator
from pnjax.receiver import inputs
from pnjax.receiver.loop import check_receiver
from pnjax.receiver.turbo.loop import TurboReceiver
from pnjax.receiver.turbo.schedule import Outcome, Turbo


class CodedReception(NamedTuple):
    """What `receive_coded` returns: each frame's last pass. A frame with bad input has zeros.

    Attributes:
        bits: the message as decided, of shape (..., k).
        llrs: the decoder's log P(bit 0) / P(bit 1) for each bit of the codeword, of shape (..., n).
        phase: in radians and not wrapped, of shape (..., K).
        passes: how many the frame took, of shape (...).
        iterations: the decoder's over all passes, of shape (...).
        converged: whether every parity check holds, of shape (...). It is the frame's verdict.
        valid: whether the frame's input and results were finite, of shape (...).
    """

    bits: Int[Array, "... k"]
    llrs: Float[Array, "... n"]
    phase: Float[Array, "... K"]
    passes: Int[Array, "..."]
    iterations: Int[Array, "..."]
    converged: Bool[Array, "..."]
    valid: Bool[Array, "..."]


@functools.partial(jit_for_tiles, static_argnames=("batch",))
def _receive(
    receiver: TurboReceiver, arrays: dict[str, Array], unscrambling: Array, batch: inputs.BatchShape
) -> CodedReception:
    link = receiver.mapping.link
    shared_noise = arrays["noise"].reshape(1, 1) if arrays["noise"].size == 1 else None

    def run(tile: dict[str, Array]) -> CodedReception:
        def step(numbers: Array, wanted: Array, before: Outcome | None) -> Outcome[CodedReception]:
            received, pilots = (tile[name][numbers] * unscrambling[None] for name in ("received", "pilots"))
            noise = tile["noise"][numbers] if shared_noise is None else shared_noise
            rx, valid = inputs.screened_observations(link, received, pilots, noise)
            now = receiver.one_pass(rx, wanted & valid, before and before.progress)

            decoded, progress, valid = now.decoded, now.progress, valid & now.finite
            tracks = decoded.bits, decoded.llrs, now.fit.phase.T
            bits, llrs, phase = (jnp.where(valid[:, None], track, 0) for track in tracks)
            counts = progress.passes * valid, progress.iterations
            return Outcome(progress, CodedReception(bits, llrs, phase, *counts, decoded.converged, valid))

        return receiver.in_passes(step, len(tile["received"])).kept

    tiled = {name: batch.flatten(array) for name, array in arrays.items() if array.size > 1}
    return batch.restore(map_tiles(run, tiled, receiver.tile))


def receive_coded(
    estimator: Estimator,
    link: CodedLink,
    received: Complex[ArrayLike, "... K"],
    pilots: Complex[ArrayLike, "... K"] | None,
    noise_variance: Float[ArrayLike, "..."],
    passes: int = Turbo.passes,
    *,
    decoder: Decoder = Turbo.decoder,
    rounds: int = 3,
) -> CodedReception:
    """The turbo receiver: estimate the phase and decode, again and again, until a frame's parity checks hold.

    It works under `jit`, and has no gradient.

    Args:
        estimator: any, such as `EP()`.
        link: a `CodedLink`.
        received: complex, of shape (..., K): one frame in each row, at unit symbol energy. A DVB-S2 frame
            starts at its header and is still scrambled, by sequence 0. It sets the precision.
        pilots: the pilot symbols in place, as sent. None takes the standard's, for a link that has them.
        noise_variance: σ² = 10^(-SNR/10). It broadcasts to (..., K).
        passes: the most for a frame. With 1 the estimator gets no extrinsic LLRs from the decoder.
        decoder: a `Decoder`.
        rounds: in each pass, as in `receive`.

    Returns:
        A `CodedReception`.

    Raises:
        InputError: as `receive` does, and for a link without a code.

    Example:
        >>> code = pnjax.nr_ldpc(240, 480, bits_per_symbol=4)
        >>> link = pnjax.coded_link(pnjax.Wiener(1e-3), code, "nr-16qam", pilots=20)
        >>> sent = pnjax.transmit_coded(jax.random.key(0), link, 12.0, num_blocks=8)
        >>> arrays = sent.received, sent.pilots, sent.noise_variance
        >>> print((pnjax.receive_coded(pnjax.SPA(), link, *arrays, rounds=1).bits == sent.bits).all())
        True

    References:
        Colavolpe et al. (2005).
    """
    check_receiver(estimator, checked_coded_link(link), rounds, is_simulated=False)
    if pilots is None:
        inputs.batch_of("received", received, link.block_length)  # a wrong length is the likelier mistake
        known = link.known_symbols if link.num_pilots else np.zeros(link.block_length)
        if known is None:
            raise InputError("this link's pilots are not a standard's; give them, in their places")
        pilots = known * link.scrambling
    given = inputs.Checked.of(link, received, pilots, noise_variance, copy=True)
    batch, arrays = given.batch, given.arrays | {"noise": given.noise}
    settings = Turbo(passes, decoder), rounds, batch.dtype, given.one_noise
    regular: dict = {"uniform_noise": given.noise.size == 1, "guarded": not given.has_every_pilot}
    receiver = TurboReceiver.of(estimator, link, *settings, **regular)
    note(receiver.caveat)
    return _receive(receiver, arrays, link.scrambling.conj().astype(arrays["received"].dtype), batch)
