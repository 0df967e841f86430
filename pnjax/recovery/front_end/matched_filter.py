"""The matched filter's output at the symbols' instants, with the carrier taken out."""

import numpy as np
from scipy import fft, ndimage

from pnjax.recovery.front_end.blocks import Band, blocks
from pnjax.recovery.front_end.timing import Clock
from pnjax.recovery.front_end.waveform import Waveform
from pnjax.recovery.spans import Report, Sliceable

_BLOCK_SYMBOLS = 4096
# A root raised cosine has under 1e-6 of its energy beyond this many symbols, over its roll-off.
_MARGIN_SYMBOLS = 10
# Samples out for each cycle of bandwidth. A cubic spline's images are then 55 dB down or more.
_OVERSAMPLING = 3
_SHORTEST_SILENCE = 17


def _is_present(block: np.ndarray, positions: np.ndarray, rate: float) -> np.ndarray:
    """False amid a run of exact zeros, which later stages take as missing."""
    near = ndimage.maximum_filter1d(block != 0, max(2 * round(1 / rate) + 1, _SHORTEST_SILENCE))
    return near[np.rint(positions).astype(int)]


def matched_samples(
    samples: Sliceable, waveform: Waveform, clock: Clock, carrier: float, advance: Report
) -> np.ndarray:
    """The filter is centred on the waveform, and its output derotated by `carrier`, in cycles a sample."""
    length = fft.next_fast_len(round(min(_BLOCK_SYMBOLS, clock.num_symbols + 2048) / waveform.rate))
    margin = round((_MARGIN_SYMBOLS / waveform.edge_width + 16) / waveform.rate)
    size = fft.next_fast_len(round(_OVERSAMPLING * waveform.bandwidth * length))

    def response(offsets: np.ndarray) -> np.ndarray:
        """With the spline's own response undone."""
        return waveform.response(offsets) / np.sinc(offsets * length / size) ** 4

    band = Band.of(response, waveform.centre, waveform.bandwidth, length, size, waveform.is_real)
    symbols, first = np.zeros(clock.num_symbols, np.complex64), 0
    for start, block in blocks(samples, length, margin):
        stop = clock.first_from(start + length - margin)
        positions = clock.positions(np.arange(first, stop))
        within, filtered = positions - start, band.filtered(fft.fft(block))
        values = ndimage.map_coordinates(filtered, [within * size / length], prefilter=False)
        turns = (carrier * positions - band.middle / length * within) % 1
        symbols[first:stop] = values * np.exp(-2j * np.pi * turns) * _is_present(block, within, waveform.rate)
        first = stop
        advance(min((start + length) / len(samples), 1))
    return symbols
