"""The line at the symbol rate, from the two edges of the signal's band.

A linear modulation carries the same data at frequencies one symbol rate apart, so the product of its band
edges turns once a symbol. Each edge is filtered by the other's shape. That makes the two equal but for the
noise, and the data add no jitter, whatever the constellation.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pnjax.recovery.front_end.blocks import Band, block_spectra
from pnjax.recovery.front_end.waveform import Waveform
from pnjax.recovery.recording import Sliceable

# A span is the time over which the product is brought to unit power, in inverse widths of a band edge.
_SPAN = 4
_SAMPLES_IN_A_SPAN = 8
_SPANS_IN_A_BLOCK, _SPANS_IN_A_MARGIN = 256, 4


class Line(NamedTuple):
    cells: np.ndarray
    """The coherence of the edges in each cell: of size 1 without noise, whatever the gain.

    At sample n the clock has counted `rate * n + angle / 2π` symbols, up to a whole number.
    """
    rate: float
    cell_length: float
    """In samples."""
    first_position: float
    """The middle of the first cell."""
    looks: float
    """A cell's length times an edge's width."""


def _edges(waveform: Waveform, length: int) -> tuple[Band, Band]:
    width, half = waveform.edge_width * waveform.rate, waveform.rate / 2

    def edge(side: int) -> Band:
        def response(offsets: np.ndarray) -> np.ndarray:
            return waveform.response(offsets - side * half) * np.sqrt(np.abs(np.cos(np.pi * offsets / width)))

        size = _SPANS_IN_A_BLOCK * _SAMPLES_IN_A_SPAN
        return Band.of(response, waveform.centre + side * half, width, length, size, waveform.is_real)

    return edge(1), edge(-1)


def clock_line(samples: Sliceable, waveform: Waveform, cells_in_a_span: int = 1) -> Line:
    """More cells let the line be further from `waveform.rate`: an eighth of an edge's width for each."""
    width = waveform.edge_width * waveform.rate
    span = fft.next_fast_len(round(_SPAN / width))
    length, cell_length = span * _SPANS_IN_A_BLOCK, span / cells_in_a_span
    upper, lower = _edges(waveform, length)
    turns, parts = upper.middle - lower.middle, []
    for start, spectrum in block_spectra(samples, length, span * _SPANS_IN_A_MARGIN):
        high, low = (
            band.filtered(spectrum).astype(complex).reshape(_SPANS_IN_A_BLOCK, -1) for band in (upper, lower)
        )
        power = np.linalg.norm(high, axis=1, keepdims=True) * np.linalg.norm(low, axis=1, keepdims=True)
        sums = (high * low.conj()).reshape(_SPANS_IN_A_BLOCK, cells_in_a_span, -1).sum(axis=2)
        coherence = (sums * cells_in_a_span / np.maximum(power, 1e-300))[
            _SPANS_IN_A_MARGIN:-_SPANS_IN_A_MARGIN
        ]
        parts.append(coherence.reshape(-1) * np.exp(-2j * np.pi * (turns * start % length) / length))
    cells = np.concatenate(parts)[: -(-len(samples) // span) * cells_in_a_span]
    return Line(
        cells, turns / length, cell_length, (cell_length - span / _SAMPLES_IN_A_SPAN) / 2, cell_length * width
    )
