"""Received blocks in runs short enough for dense algebra, with a first phase track."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pnjax.model.oscillators import PowerLaw

TERMS = ("k0", "k2", "k3")
LONGEST_RUN = 128
_SYMBOLS_AT_ONCE = 2**13
_WINDOW_WIDTHS = 2.0 ** np.arange(-1, 8)


class Segments(NamedTuple):
    """Runs of symbols that share their spacing. The first three fields are of shape (runs, n)."""

    places: np.ndarray
    """Indices into the flattened blocks."""
    received: np.ndarray
    symbols: np.ndarray
    """Zero where the symbol is unknown, and so one of `points`."""
    points: np.ndarray | None
    offsets: np.ndarray
    covariances: np.ndarray
    """Of the phases less the first, for a unit of each term: (terms, n, n)."""
    free: np.ndarray
    """The tracks that have a flat prior, as columns: a constant, and perhaps a slope."""

    @property
    def power(self) -> np.ndarray:
        """Of each symbol. An unknown one has the mean, 1."""
        return np.where(self.symbols != 0, np.abs(self.symbols) ** 2, 1)


def _structure_functions(span: int, cutoff: float) -> np.ndarray:
    """The variance of θ_(k+l) - θ_k at l = 0 ... span, for a unit of each term."""
    acfs = np.stack([PowerLaw(**{term: 1.0}, cutoff=cutoff).acf(span) for term in TERMS])
    growth = 2 * np.cumsum(acfs, axis=1) - acfs[:, :1]
    return np.pad(np.cumsum(growth, axis=1), ((0, 0), (1, 0)))


def cut_segments(
    received: np.ndarray,
    symbols: np.ndarray,
    cutoff: float,
    free_slope: bool,
    points: np.ndarray | None = None,
) -> list[Segments]:
    """The known symbols, or all of them given `points`. Runs with too few known ones are left out."""
    known = symbols != 0
    used = known | (points is not None)
    # The pieces of one block share the slow part of its frequency, which must not be counted once a piece.
    num_free = 2 if free_slope or used.sum(axis=1).max() > LONGEST_RUN else 1
    runs = defaultdict(list)
    for block, mask in enumerate(used):
        positions = np.flatnonzero(mask)
        for run in np.array_split(positions, max(-(-len(positions) // LONGEST_RUN), 1)):
            if known[block, run].sum() > num_free:
                runs[tuple(run - run[0])].append(block * len(mask) + run)
    structure = _structure_functions(max((pattern[-1] for pattern in runs), default=1), cutoff)
    segments = []
    for pattern, indices in runs.items():
        offsets = np.array(pattern)
        from_first = structure[:, offsets]
        between = structure[:, np.abs(offsets[:, None] - offsets)]
        covariances = (from_first[:, :, None] + from_first[:, None, :] - between) / 2
        free = np.vander(offsets / offsets[-1], num_free)
        count = _SYMBOLS_AT_ONCE // len(offsets)
        for first in range(0, len(indices), count):
            chosen = np.array(indices[first : first + count])
            held = received.flat[chosen], symbols.flat[chosen]
            segments.append(Segments(chosen, *held, points, offsets, covariances, free))
    return segments


def first_track(segments: Segments) -> np.ndarray:
    """An unwrapped phase that needs no model: the moving average that best predicts each symbol."""
    phasors, offsets = segments.received * segments.symbols.conj(), segments.offsets
    gaps = np.diff(offsets)
    gap = np.bincount(gaps).argmax()
    turns = (phasors[:, 1:] * phasors[:, :-1].conj())[:, gaps == gap]
    ramp = np.angle(turns.sum()) / gap * offsets * (segments.free.shape[1] > 1)
    phasors = phasors * np.exp(-1j * ramp)

    def from_neighbours(width: float) -> np.ndarray:
        window = np.exp(-np.abs(offsets[:, None] - offsets) / (width * gap))
        return phasors @ (window - np.eye(len(offsets)))

    def agreement(predicted: np.ndarray) -> float:
        return float(np.sum(phasors * np.exp(-1j * np.angle(predicted))).real)

    best = max(map(from_neighbours, _WINDOW_WIDTHS), key=agreement)
    return ramp + np.unwrap(np.angle(best + phasors), axis=1)
