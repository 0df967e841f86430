"""The band-edge timing tone of Godard (1978): a spectral line at the symbol rate.

A linear modulation carries the same data at frequencies one symbol rate apart, so the product of its band
edges makes one turn a symbol. Here each edge is filtered by the other's shape, and the tone is fitted and not
tracked by a loop. The edges are then equal but for the noise, and the data add no jitter.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from pnjax.recovery.front_end.blocks import Band, blocks
from pnjax.recovery.front_end.waveform import Waveform
from pnjax.recovery.spans import Sliceable

# A span is the time over which the product is brought to unit power, in inverse widths of a band edge.
_SPAN = 4
_SAMPLES_IN_A_SPAN = 8
_MARGIN_SPANS = 4
_BLOCK_LENGTH = 2**17


class TimingTone(NamedTuple):
    cells: np.ndarray
    """The coherence of the edges in each cell: of size 1 without noise, whatever the gain.

    At sample n the clock has counted `rate * n + angle / 2π` symbols, up to a whole number.
    """
    power: np.ndarray
    rate: float
    cell_length: float
    """In samples."""
    first_position: float
    """The middle of the first cell."""
    looks: float
    """A cell's length times an edge's width."""


def _edges(waveform: Waveform, length: int, size: int) -> tuple[Band, Band]:
    width, half = waveform.edge_width * waveform.rate, waveform.rate / 2

    def edge(side: int) -> Band:
        def response(offsets: np.ndarray) -> np.ndarray:
            return waveform.response(offsets - side * half) * np.sqrt(np.abs(np.cos(np.pi * offsets / width)))

        return Band.of(response, waveform.centre + side * half, width, length, size, waveform.is_real)

    return edge(1), edge(-1)


def timing_tone(samples: Sliceable, waveform: Waveform, cells_in_a_span: int = 1) -> TimingTone:
    """More cells let the line be further from `waveform.rate`: an eighth of an edge's width for each."""
    width = waveform.edge_width * waveform.rate
    span = fft.next_fast_len(round(_SPAN / width))
    spans = fft.next_fast_len(int(np.clip(_BLOCK_LENGTH // span, 4 * _MARGIN_SPANS, 64 * _MARGIN_SPANS)))
    length, kept = span * spans, slice(_MARGIN_SPANS, -_MARGIN_SPANS)
    upper, lower = _edges(waveform, length, spans * _SAMPLES_IN_A_SPAN)
    coherences, powers = [], []
    for start, block in blocks(samples, length, span * _MARGIN_SPANS):
        spectrum = fft.fft(block)
        high, low = (
            band.filtered(spectrum).astype(complex).reshape(spans, -1)[kept] for band in (upper, lower)
        )
        power = np.linalg.norm(high, axis=1, keepdims=True) * np.linalg.norm(low, axis=1, keepdims=True)
        # The bands come out derotated by whole bins, counted from the block's start.
        within = span / _SAMPLES_IN_A_SPAN * np.arange(spans * _SAMPLES_IN_A_SPAN).reshape(spans, -1)[kept]
        turns = (upper.middle - lower.middle) / length * within - waveform.rate * (start + within)
        products = high * low.conj() * np.exp(2j * np.pi * turns) / np.maximum(power, 1e-300)
        coherences.append(products.reshape(len(power) * cells_in_a_span, -1).sum(axis=1) * cells_in_a_span)
        powers.append(np.repeat(power, cells_in_a_span))
    count, cell_length = -(-len(samples) // span) * cells_in_a_span, span / cells_in_a_span
    cells, power = (np.concatenate(parts)[:count] for parts in (coherences, powers))
    first_position = (cell_length - span / _SAMPLES_IN_A_SPAN) / 2
    return TimingTone(cells, power, waveform.rate, cell_length, first_position, cell_length * width)
