"""Filtering by overlapping FFT blocks. Picking a block's bins also mixes it down and resamples it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from pnjax.recovery.spans import Sliceable


class Band(NamedTuple):
    """A filter for blocks of one length."""

    middle: int
    """The bin that comes out at zero frequency."""
    bins: np.ndarray
    places: np.ndarray
    weights: np.ndarray
    size: int
    """How many samples come out for a block."""

    @classmethod
    def of(
        cls, response: Callable, centre: float, width: float, length: int, size: int, is_real: bool
    ) -> "Band":
        """`response` takes offsets from `centre`. They and `width` are in cycles a sample."""
        lowest, stop = (int(np.ceil((centre + side * width / 2) * length)) for side in (-1, 1))
        bins, middle = np.arange(lowest, stop), round(centre * length)
        weights = response(bins / length - centre) * size / length
        if is_real:
            weights = weights * 2 * (bins > 0) * (2 * bins < length)
        return cls(middle, bins % length, (bins - middle) % size, weights.astype(np.float32), size)

    def filtered(self, spectrum: np.ndarray) -> np.ndarray:
        """The block, times exp(-2πj·middle·n/length) with n counted from its start."""
        kept = np.zeros(self.size, np.complex64)
        kept[self.places] = spectrum[self.bins] * self.weights
        return fft.ifft(kept, overwrite_x=True)


def blocks(samples: Sliceable, length: int, margin: int) -> Iterator[tuple[int, np.ndarray]]:
    """Where each block starts, and the block. Without their margins they tile the recording."""
    for start in range(-margin, len(samples) - margin, length - 2 * margin):
        block, part = np.zeros(length, np.complex64), samples[max(start, 0) : start + length]
        block[max(-start, 0) :][: len(part)] = part
        yield start, block
