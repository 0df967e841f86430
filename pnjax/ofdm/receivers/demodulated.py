"""A slot's resource elements, as every correction of its phase noise is given them."""

from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Complex, Float

from pnjax.device.forms import fft_of_rows
from pnjax.numerics.arrays import magnitude
from pnjax.numerics.trig import rotated
from pnjax.ofdm.receivers.streams import Row, Spectra, Streams
from pnjax.ofdm.transmitter.layout import ResourceGrid
from pnjax.ofdm.transmitter.reference_signals import Reference
from pnjax.ofdm.transmitter.waveform import OFDM

Windows = Complex[Array, "*slots symbols antennas fft"]
"""Each symbol's samples under the FFT, whose first bins are the allocation's subcarriers."""
Phase = Float[Array, "*slots symbols fft"]
"""Of those samples, in radians."""


class Demodulated(NamedTuple):
    """Without phase noise, `observed` is `streams.mixed` of the sent grid, plus noise of variance `noise`."""

    observed: ResourceGrid
    streams: Streams
    """They hold the first DM-RS symbol's common phase."""
    noise: Row
    windows: Windows
    reference: Reference
    sent: ResourceGrid | None = None
    """Only the genie may look."""

    @property
    def known(self) -> ResourceGrid:
        """What the reference signals should give."""
        return self.streams.mixed(self.reference.known)

    @property
    def phasors(self) -> ResourceGrid:
        """Their sum over any elements points to the likeliest common phase of those."""
        return self.observed * self.known.conj() / self.noise


def spectra_of(windows: Windows, subcarriers: int) -> Spectra:
    return fft_of_rows(windows, windows.shape[-1])[..., :subcarriers]


def derotated(windows: Windows, phase: Phase) -> Windows:
    return rotated(windows, -phase[..., None, :])


def pilot_rows(waveform: OFDM) -> np.ndarray:
    return np.sort(waveform.rows(waveform.ptrs_symbols + waveform.dmrs_symbols))


def size_of(values: Array) -> Array:
    return magnitude(values.real, values.imag)
