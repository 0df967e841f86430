"""Received blocks in runs short enough for dense algebra, with a first phase track."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pnjax.model.oscillators import PowerLaw
from pnjax.model.toeplitz import difference_variances

TERMS = ("k0", "k2", "k3")
LONGEST_RUN = 128
_SYMBOLS_AT_ONCE = 2**13
_WINDOW_WIDTHS = 2.0 ** np.arange(-1, 8)


class RunPrior(NamedTuple):
    """Of the n phases of a run."""

    covariances: np.ndarray
    """Of the phases less the first, for a unit of each term: (terms, n, n)."""
    free: np.ndarray
    """The tracks that have a flat prior, as columns: a constant, and perhaps a slope."""

    @classmethod
    def of(cls, offsets: np.ndarray, structure: np.ndarray, num_free: int) -> "RunPrior":
        from_first, between = structure[:, offsets], structure[:, np.abs(offsets[:, None] - offsets)]
        covariances = (from_first[:, :, None] + from_first[:, None, :] - between) / 2
        return cls(covariances, np.vander(offsets / offsets[-1], num_free))


class Segments(NamedTuple):
    """Runs of symbols that share their spacing. The first three fields are of shape (runs, n)."""

    places: np.ndarray
    """Indices into the flattened blocks."""
    received: np.ndarray
    symbols: np.ndarray
    """Zero where the symbol is unknown, and so one of `points`."""
    points: np.ndarray | None
    offsets: np.ndarray
    prior: RunPrior

    @property
    def power(self) -> np.ndarray:
        """Of each symbol. An unknown one has the mean, 1."""
        return np.where(self.symbols != 0, np.abs(self.symbols) ** 2, 1)


def structure_functions(span: int, cutoff: float, width: int = 1) -> np.ndarray:
    """For a unit of each term, the variance of θ_(k+l) - θ_k up to l = span. θ is a mean of `width`."""
    acfs = [PowerLaw(**{term: 1.0}, cutoff=cutoff).acf(span + width) for term in TERMS]
    single = np.pad([difference_variances(acf) for acf in acfs], ((0, 0), (1, 0)))
    shifts = np.arange(1 - width, width)
    means = single[:, np.abs(np.arange(span + 1)[:, None] + shifts)] @ (width - np.abs(shifts)) / width**2
    return means - means[:, :1]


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
    structure = structure_functions(max((pattern[-1] for pattern in runs), default=1), cutoff)
    segments = []
    for pattern, indices in runs.items():
        offsets = np.array(pattern)
        prior, count = RunPrior.of(offsets, structure, num_free), _SYMBOLS_AT_ONCE // len(offsets)
        for first in range(0, len(indices), count):
            chosen = np.array(indices[first : first + count])
            own = received.flat[chosen], symbols.flat[chosen]
            segments.append(Segments(chosen, *own, points, offsets, prior))
    return segments


def first_track(segments: Segments) -> np.ndarray:
    """An unwrapped phase that needs no model: the moving average that best predicts each symbol."""
    phasors, offsets = segments.received * segments.symbols.conj(), segments.offsets
    gaps = np.diff(offsets)
    gap = np.bincount(gaps).argmax()
    products = (phasors[:, 1:] * phasors[:, :-1].conj())[:, gaps == gap]
    ramp = np.angle(products.sum()) / gap * offsets * (segments.prior.free.shape[1] > 1)
    phasors = phasors * np.exp(-1j * ramp)

    def from_neighbours(width: float) -> np.ndarray:
        window = np.exp(-np.abs(offsets[:, None] - offsets) / (width * gap))
        return phasors @ (window - np.eye(len(offsets)))

    def agreement(predicted: np.ndarray) -> float:
        return float(np.sum(phasors * np.exp(-1j * np.angle(predicted))).real)

    best = max(map(from_neighbours, _WINDOW_WIDTHS), key=agreement)
    return ramp + np.unwrap(np.angle(best + phasors), axis=1)
