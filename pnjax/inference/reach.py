"""Whether windows can stand in for a whole block: how far the data reach, under the linearised model.

The measure is the variance of a phase given the other known symbols. A window's is larger than the whole
block's by the mean square gap between their two estimates. For evenly spaced symbols both are exact, from
the diagonal of a Toeplitz inverse. Uneven pilots are taken to be as far apart as their widest gap.
"""

from typing import NamedTuple

import numpy as np

from pnjax.errors import InputError
from pnjax.inference.gaps import Gaps, may_slip
from pnjax.inference.windows import Windows
from pnjax.model.toeplitz import inverse_filters
from pnjax.numerics.preparation import remembered

_MOST_POINTS = 2**14
_GAPS_IN_A_SEGMENT = 4
# A window acquires the frequency afresh, and so may slip where the whole block would not, unless the past
# explains under this share of the next change.
_USELESS_SHARE = 0.15


class Lattice(NamedTuple):
    """Measurements of the phase, `gap` symbols apart, each with the inverse variance `weight`."""

    gap: int
    weight: float

    @classmethod
    def of_pilots(cls, mask: np.ndarray, noise_variance: float) -> "Lattice":
        """The widest gap, with the fewest pilots that any segment of the block has for each such gap."""
        gap = Gaps.of(mask).widest
        counts, segment = np.cumsum(np.pad(mask, (1, 0))), min(_GAPS_IN_A_SEGMENT * gap, len(mask))
        pilots = max((counts[segment:] - counts[:-segment]).min() / _GAPS_IN_A_SEGMENT, 1)
        return cls(gap, 2 * pilots / noise_variance)

    @classmethod
    def of_known_symbols(cls, noise_variance: float) -> "Lattice":
        return cls(1, 2 / noise_variance)

    @classmethod
    def of_soft_symbols(cls, noise_variance: float) -> "Lattice":
        """The least weight that posterior means have, which is that of Gaussian symbols."""
        return cls(1, 2 / (noise_variance * (2 + noise_variance)))


def over_gaps(acf: np.ndarray, gap: int) -> np.ndarray:
    """The autocorrelation of the phase's changes over successive gaps."""
    rows, lags = acf[: len(acf) // gap * gap].reshape(-1, gap), np.arange(gap)
    near, far = rows @ (gap - lags), rows @ lags
    return near + np.concatenate([near[:1] - gap * acf[0], far[:-1]])


@remembered
def variances_given_others(acf: np.ndarray, weight: float) -> np.ndarray:
    """At all but the last of len(acf) + 1 phases, each of which is seen with this weight."""
    noisy = acf + np.pad([2 / weight, -1 / weight], (0, len(acf) - 2))
    forward, backward = np.diff(inverse_filters(noisy), axis=1, prepend=0)
    return 1 / np.cumsum(forward**2 - backward**2) - 1 / weight


def windows_suffice(acf: np.ndarray, lattice: Lattice, windows: Windows, tolerance: float) -> bool:
    """Whether the RMS gap between the windows' estimate and the whole block's, over the RMS phase error, is
    within `tolerance`."""
    gap, weight = lattice
    if windows.margin < 2 * gap:
        return False
    changes = over_gaps(acf[: _MOST_POINTS * gap], gap)
    try:
        variances = variances_given_others(changes[: windows.length // gap], weight)
        # A window is the same read backwards, so its first half says it all.
        kept = np.arange(windows.margin, windows.length // 2) / gap
        mean = np.interp(kept, np.arange(len(variances)), variances).mean()
        if mean / variances.min() - 1 > tolerance**2:  # the whole block does better still
            return False
        return abs(mean / variances_given_others(changes, weight)[len(changes) // 2] - 1) <= tolerance**2
    except InputError:  # too near to singular to tell
        return False


def acquires_anywhere(acf: np.ndarray, pilots: Lattice) -> bool:
    """Whether a window unwraps the phase between pilots as safely as the whole block does."""
    if len(acf) < 2 * pilots.gap:
        return False
    variance, covariance = over_gaps(acf[: 2 * pilots.gap], pilots.gap)
    return bool(not may_slip(variance) or (covariance / variance) ** 2 <= _USELESS_SHARE)
