"""The matched filter's output at the symbols' instants, with the carrier taken out."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from pnjax.recovery.front_end.blocks import Band, block_spectra
from pnjax.recovery.front_end.dc_offset import WithoutDC
from pnjax.recovery.front_end.timing import Clock
from pnjax.recovery.front_end.waveform import Waveform

_BLOCK_SYMBOLS = 4096
# A root raised cosine has under 1e-6 of its energy beyond this many symbols, over its roll-off.
_MARGIN_SYMBOLS = 10
# Samples out for each cycle of bandwidth. A cubic spline's images are then 55 dB down or more.
_OVERSAMPLING = 3


def matched_samples(
    samples: WithoutDC, waveform: Waveform, clock: Clock, advance: Callable[[int], None]
) -> np.ndarray:
    length = fft.next_fast_len(round(min(_BLOCK_SYMBOLS, clock.num_symbols + 2048) / waveform.rate))
    margin = round((_MARGIN_SYMBOLS / waveform.edge_width + 16) / waveform.rate)
    size = fft.next_fast_len(round(_OVERSAMPLING * waveform.bandwidth * length))

    def response(offsets: np.ndarray) -> np.ndarray:
        """With the spline's own response undone."""
        return waveform.response(offsets) / np.sinc(offsets * length / size) ** 4

    band = Band.of(response, waveform.centre, waveform.bandwidth, length, size, waveform.is_real)
    symbols, first = np.zeros(clock.num_symbols, np.complex64), 0
    for start, spectrum in block_spectra(samples, length, margin):
        stop = clock.first_from(start + length - margin)
        positions = clock.positions(np.arange(first, stop))
        within = positions - start
        values = ndimage.map_coordinates(band.filtered(spectrum), [within * size / length], prefilter=False)
        turns = (waveform.centre * positions - band.middle / length * within) % 1
        symbols[first:stop] = np.where(samples.is_missing(positions), 0, values * np.exp(-2j * np.pi * turns))
        first = stop
        advance(min(start + length, len(samples)))
    return symbols
