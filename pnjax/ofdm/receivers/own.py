"""A user's own correction of CP-OFDM."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Complex, Float

from pnjax.device.forms import each_block
from pnjax.errors import InputError
from pnjax.estimators.contract import Estimator
from pnjax.numerics.node import traced
from pnjax.ofdm.channel.propagation import through
from pnjax.ofdm.receivers.baselines import Baseline
from pnjax.ofdm.receivers.demodulated import Demodulated, Phase, derotated, spectra_of
from pnjax.ofdm.transmitter.layout import Layout, ResourceGrid


class SlotView(NamedTuple):
    """One slot of CP-OFDM, as a `SlotCorrection` sees it. Its symbols and subcarriers are the allocation's.

    Attributes:
        windows: each symbol's samples under the FFT, of shape (symbols, antennas, fft). The subcarriers are
            the first bins of their unitary FFT.
        spectrum: those subcarriers, of shape (symbols, antennas, subcarriers).
        expected: what the reference signals alone would give, of the same shape.
        is_known: where there are no data, of shape (symbols, subcarriers).
        response: from a symbol of unit energy, of shape (antennas, layers, subcarriers). It holds the first
            DM-RS symbol's common phase.
        noise_variance: of one subcarrier, with the channel estimate's error.
    """

    windows: Complex[Array, "symbols antennas fft"]
    spectrum: Complex[Array, "symbols antennas subcarriers"]
    expected: Complex[Array, "symbols antennas subcarriers"]
    is_known: Bool[Array, "symbols subcarriers"]
    response: Complex[Array, "antennas layers subcarriers"]
    noise_variance: Float[Array, ""]

    def derotated(self, phase: Float[Array, "symbols fft"]) -> Complex[Array, "symbols antennas subcarriers"]:
        """The spectrum without this phase."""
        return spectra_of(derotated(self.windows, phase), self.spectrum.shape[-1])


class SlotCorrection(Estimator[None]):
    """The base of your own correction of CP-OFDM. Write `phase`, `corrected` or both, in pure JAX.

    Its fields are its options. pnjax measures what it leaves, and the LLRs allow for that.

    Example:
        >>> class Common(pnjax.SlotCorrection):
        ...     def phase(self, slot):
        ...         return jax.numpy.angle((slot.spectrum * slot.expected.conj()).sum(axis=(1, 2)))[:, None]
        >>> link = pnjax.OFDMLink(pnjax.OFDM(prbs=8), pnjax.Wiener(1e-4), "nr-qpsk")
        >>> slots = pnjax.transmit_ofdm(jax.random.key(0), link, 25.0)
        >>> print((pnjax.receive_ofdm(Common(), link, slots.received, None).bits == slots.bits).all())
        True
    """

    def phase(self, slot: SlotView) -> Float[Array, "symbols fft"]:
        """In radians, of shape (symbols, fft), or (symbols, 1) for a common phase."""
        return jnp.zeros_like(slot.windows[:, 0, :1].real)

    def corrected(self, slot: SlotView) -> Complex[Array, "symbols antennas subcarriers"]:
        """The spectrum without the phase noise. By default that is without `phase`."""
        return slot.derotated(_checked(self, "phase", slot))


def _checked(own: SlotCorrection, method: str, slot: SlotView) -> Array:
    like = slot.windows[:, 0].real if method == "phase" else slot.spectrum
    found = jnp.asarray(getattr(own, method)(slot))
    shapes = (like.shape, (len(like), 1)) if method == "phase" else (like.shape,)
    if found.shape not in shapes or jnp.iscomplexobj(found) > jnp.iscomplexobj(like):
        raise InputError(
            f"{type(own).__name__}.{method} returned {found.dtype} of shape {found.shape}; "
            f"it must be {like.dtype} of shape {' or '.join(map(str, shapes))}"
        )
    return found.astype(like.dtype)


class Own(Baseline):
    estimator: SlotCorrection = traced()

    def _each(self, method: str, demod: Demodulated) -> Array:
        def run(own: Demodulated) -> Array:
            response, (known, is_data, _) = own.streams.response, own.reference
            size = response.shape[-1]
            signals = spectra_of(own.windows, size), through(response, own.streams.split(known))
            view = SlotView(own.windows, *signals, ~is_data[:, :size], response, own.noise.mean())
            return _checked(self.estimator, method, view)

        return each_block(run, demod)

    def corrected(self, layout: Layout, demod: Demodulated) -> tuple[ResourceGrid, float]:
        return demod.streams.combined(self._each("corrected", demod)), 0.5

    def phase(self, layout: Layout, demod: Demodulated, carry: Any) -> Phase:
        return self._each("phase", demod)
