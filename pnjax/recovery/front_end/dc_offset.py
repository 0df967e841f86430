"""A DC offset that changes with time, as cubics over pieces that are as long as the samples allow.

Whatever is fitted also takes some of the signal with it. So a term is kept only when it is beyond doubt,
and a recording with no offset passes unchanged.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from pnjax.recovery.front_end.partition import best_pieces
from pnjax.recovery.recording import Sliceable

_SHORTEST_PIECE_SYMBOLS = 2048
_CELLS_IN_SHORTEST_PIECE = 128
_DEGREE = 3
_SIGNIFICANT_NATS = 18.0
_NEIGHBOURS = 65
_SAMPLES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class WithoutDC:
    """The recording less its offset, worked out when sliced."""

    raw: Sliceable
    edges: np.ndarray
    """Of the cells, in samples."""
    offset: np.ndarray
    """At the middle of each cell."""
    is_silent: np.ndarray
    """The cells that hold only zeros, which count as missing."""
    largest_db: float | None
    """The offset at its largest, over the mean power of all else. None if there is no offset."""

    def __len__(self) -> int:
        return len(self.raw)

    def __getitem__(self, index: slice, /) -> np.ndarray:
        start, stop, _ = index.indices(len(self))
        samples = np.asarray(self.raw[start:stop], np.complex64)
        first, last = np.searchsorted(self.edges, [start, stop])
        cells = slice(max(first - 2, 0), last + 1)
        if not self.offset[cells].any():
            return samples
        edges = self.edges[cells.start : cells.stop + 1]
        offset = np.interp(np.arange(start, stop), (edges[1:] + edges[:-1] - 1) / 2, self.offset[cells])
        offset[np.repeat(self.is_silent[cells], np.diff(edges))[start - edges[0] : stop - edges[0]]] = 0
        return samples - offset.astype(np.complex64)

    def is_missing(self, positions: np.ndarray) -> np.ndarray:
        return self.is_silent[np.searchsorted(self.edges[1:-1], positions, side="right")]


def _cell_moments(samples: Sliceable, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the mean power of each cell."""
    step, sums, energies = max(_SAMPLES_AT_ONCE // edges[1], 1), [], []
    for first in range(0, len(edges) - 1, step):
        own = edges[first : first + step + 1]
        part = np.asarray(samples[own[0] : own[-1]], complex)
        sums.append(np.add.reduceat(part, own[:-1] - own[0]))
        energies.append(np.add.reduceat(part.real**2 + part.imag**2, own[:-1] - own[0]))
    return np.concatenate(sums) / np.diff(edges), np.concatenate(energies) / np.diff(edges)


def _without_outliers(means: np.ndarray) -> np.ndarray:
    """A click, as when a radio starts, would bend the cubic around it."""
    real, imag = (ndimage.median_filter(part, 7, mode="mirror") for part in (means.real, means.imag))
    usual = real + 1j * imag
    distance = np.abs(means - usual)
    is_far = distance > 8 * ndimage.median_filter(distance, _NEIGHBOURS, mode="mirror")
    return np.where(is_far, usual, means)


def _fitted_offset(means: np.ndarray, levels: int) -> np.ndarray:
    # Steps from cell to cell show how much the signal and the noise move a mean.
    steps = np.abs(np.diff(means, append=means[-2])) ** 2 / 2
    variances = ndimage.uniform_filter1d(steps, _NEIGHBOURS, mode="mirror")
    fits, scores = [], []
    for level in range(levels + 1):
        size = len(means) >> (levels - level)
        basis = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, size), _DEGREE))[0]
        terms = means.reshape(-1, size) @ basis
        gains = np.abs(terms) ** 2 - _SIGNIFICANT_NATS * (variances.reshape(-1, size) @ basis**2)
        fits.append((np.where(gains > 0, terms, 0), basis))
        scores.append(np.maximum(gains, 0).sum(axis=1))
    offset = np.zeros_like(means)
    for chosen, (terms, basis) in zip(best_pieces(scores), fits, strict=True):
        offset.reshape(len(chosen), -1)[chosen] = terms[chosen] @ basis.T
    return offset


def without_dc(samples: Sliceable, rate: float) -> WithoutDC:
    """`rate` is in symbols a sample."""
    symbols = len(samples) * rate
    levels = max(int(np.log2(symbols / _SHORTEST_PIECE_SYMBOLS)), 0)
    cells = int(np.clip(symbols / 8, 2 * _DEGREE, _CELLS_IN_SHORTEST_PIECE)) << levels
    edges = np.linspace(0, len(samples), cells + 1).round().astype(int)
    means, powers = _cell_moments(samples, edges)
    is_silent = powers == 0
    heard = means[~is_silent]
    means[is_silent] = np.median(heard.real) + 1j * np.median(heard.imag)
    offset = _fitted_offset(_without_outliers(means), levels)
    rest = np.mean((powers - np.abs(means) ** 2 + np.abs(means - offset) ** 2)[~is_silent])
    largest = float(10 * np.log10(np.abs(offset).max() ** 2 / rest)) if offset.any() and rest > 0 else None
    return WithoutDC(samples, edges, offset, is_silent, largest)
