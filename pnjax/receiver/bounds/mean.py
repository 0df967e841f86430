"""A block's mean BCRB for a sweep: in NumPy, with the costly work shared among the SNRs.

Evenly spaced symbols have a Toeplitz system, which gives the bound at each of them. Between them, one
eigendecomposition of the known phases' covariance serves every noise level. The sum over a long block grows
in a straight line with its length once its ends are uncorrelated, so it is taken from shorter ones.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from pnjax.errors import InputError
from pnjax.inference.prior.fit import BOUND
from pnjax.inference.reach import over_gaps, variances_given_others
from pnjax.model.oscillators import Oscillator, increment_acf
from pnjax.model.toeplitz import variogram
from pnjax.numerics.preparation import remembered
from pnjax.receiver.bounds.api import LONGEST_EXACT, bcrb

# Relative errors: of rounding, and between two extrapolations in a row.
_ROUNDING, _SETTLED = 1e-5, 1e-3
_MOST_KNOWN, _MOST_PRODUCTS, _LONGEST_LATTICE = 2048, 2**35, 2**14
_ENTRIES_AT_ONCE = 2**22
_FIRST_LATTICE, _FIRST_PILOTS = 512, 32


class _Modes(NamedTuple):
    """Of the known phases, less their mean."""

    variances: np.ndarray
    covariances: np.ndarray
    """The sum, over all positions, of each mode's squared covariance with the phase."""
    spread: float
    """The sum of the variances of all phases about the known ones' mean."""


@remembered
def _modes(acf: np.ndarray, known: np.ndarray) -> _Modes:
    positions = np.flatnonzero(known)
    if len(positions) > _MOST_KNOWN or len(positions) ** 2 * len(known) > _MOST_PRODUCTS:
        raise InputError("too many known symbols for dense matrices")
    by_lag = variogram(acf)
    among_known = by_lag[np.abs(positions[:, None] - positions)]
    known_from_mean, within = among_known.mean(axis=1), among_known.mean()
    variances, modes = np.linalg.eigh(known_from_mean[:, None] + (known_from_mean - within) - among_known)

    covariances, spread = np.zeros(len(positions)), 0.0
    for rows in np.array_split(np.arange(len(known)), len(positions) * len(known) // _ENTRIES_AT_ONCE + 1):
        apart = by_lag[np.abs(rows[:, None] - positions)]
        from_mean = apart.mean(axis=1)
        with_known = from_mean[:, None] + (known_from_mean - within) - apart
        covariances += np.square(with_known @ modes).sum(axis=0)
        spread += float(np.sum(2 * from_mean - within))
    return _Modes(variances, covariances, spread)


def _sum_at_all(acf: np.ndarray, known: np.ndarray, noise: float) -> float:
    """Ordinary kriging's error, for phases that are measured with the variance `noise` where `known`."""
    variances, covariances, spread = _modes(acf[: len(known) - 1], known)
    explained = np.sum(covariances / (np.maximum(variances, 0) + noise))
    total = noise * len(known) / len(variances) + spread - explained
    if not np.finfo(float).eps * variances[-1] * len(known) < _ROUNDING * total:
        raise InputError("the difference has lost its digits")
    return float(total)


def _sum_at_lattice(changes: np.ndarray, count: int, noise: float) -> float:
    """Over `count` measured phases, whose successive changes have this autocorrelation."""
    if count > _LONGEST_LATTICE:
        raise InputError("tones would stall so long a solve")
    alone = variances_given_others(changes[: count - 1], 1 / noise)
    bounds = alone * noise / (alone + noise)
    if not bounds.min() > 0:
        raise InputError("the difference has lost its digits")
    return float(bounds.sum() + bounds[0])


def _extrapolated(total: Callable[[int], float], count: int, first: int, rest: float = 0.0) -> float:
    """`rest + total(count)`, from totals at `first` and its doubles once those lie on a line.

    Tones bend that line for long. Where no longer total can be had, it need only be as good as `bcrb`.
    """
    size, estimate, change = first, np.inf, np.inf
    try:
        while 4 * size < count:
            shorter, longer = total(size), total(2 * size)
            before, estimate = estimate, rest + longer + (longer - shorter) * (count / size - 2)
            if (change := abs(estimate / before - 1)) <= _SETTLED:
                return estimate
            size *= 2
        return rest + total(count)
    except InputError:
        if change <= BOUND.limits.bound:
            return estimate
        raise


def _sum_of_bounds(acf: np.ndarray, known: np.ndarray, noise: float) -> float:
    positions, length = np.flatnonzero(known), len(known)
    count, gaps, is_long = len(positions), set(np.diff(positions).tolist()), length > LONGEST_EXACT
    if len(gaps) > 1 or count < 3 or not (is_long or known.all()):
        return _sum_at_all(acf, known, noise)
    (gap,) = gaps
    at_lattice = functools.partial(_sum_at_lattice, over_gaps(acf, gap), noise=noise)
    at_pilots = gap * _extrapolated(at_lattice, count, _FIRST_LATTICE if is_long else count)
    if known.all():
        return at_pilots

    def excess(pilots: int) -> float:
        """Slow drifts add the same everywhere, so this settles in a far shorter block than the bound."""
        unused = np.s_[positions[pilots - 1] : positions[-1]]
        return _sum_at_all(acf, np.delete(known, unused), noise) - gap * at_lattice(pilots)

    return _extrapolated(excess, count, _FIRST_PILOTS, at_pilots)


def mean_bound(oscillator: Oscillator, known: np.ndarray, noise_variance: float) -> float:
    """The mean of `bcrb` for symbols of unit energy where `known`. What is too hard here is left to that."""
    try:
        return _sum_of_bounds(_acf(oscillator, len(known)), known, noise_variance / 2) / len(known)
    except InputError:
        with jax.enable_x64(True):
            return float(np.mean(np.asarray(bcrb(oscillator, known.astype(complex), noise_variance))))


_acf = functools.lru_cache(maxsize=4)(increment_acf)
