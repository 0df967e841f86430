"""Error floors that belong to a method, told from the model with the estimator that has none."""

import numpy as np

from pnjax.estimators.bps import BPS
from pnjax.estimators.contract import Estimator, JointEstimator
from pnjax.estimators.interp import Interp
from pnjax.inference.gaps import Gaps, may_slip
from pnjax.inference.search.likelihood import least_distance
from pnjax.model.link import Link
from pnjax.model.oscillators import Oscillator
from pnjax.model.toeplitz import variogram
from pnjax.ofdm.channel.leakage import ici_power
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.receivers.estimators import CPE, DeICI, Linear

# An error is a floor if a decision's margin is under the first, in its deviations, and none over the second.
_FLOOR_DEVIATIONS, _CLEAR_DEVIATIONS = 3, 5


def _change(oscillator: Oscillator, symbols: int) -> float:
    """The variance of the phase's change over this many."""
    return float(2 * variogram(oscillator.acf(symbols + 1))[symbols])


def _midway(oscillator: Oscillator, gap: int) -> float:
    """The squared error of a straight line between two known phases, halfway."""
    near = gap // 2
    sides = (gap - near) * _change(oscillator, near) + near * _change(oscillator, gap - near)
    return sides / gap - near * (gap - near) / gap**2 * _change(oscillator, gap)


def error_between_pilots(link: Link) -> float:
    """The largest squared error that they leave without noise, or 0 where the phase may slip past them."""
    gaps = Gaps.of(link.pilot_mask)
    if not link.num_pilots or may_slip(_change(link.oscillator, gaps.widest)):
        return 0.0
    return max(_midway(link.oscillator, gaps.between), _change(link.oscillator, gaps.at_ends))


def alias_floor(link: Link, estimator: Estimator) -> str | None:
    """For an estimator whose first track comes from the pilots alone."""
    if isinstance(estimator, JointEstimator) and not isinstance(estimator, BPS | Interp):
        return None
    gap = Gaps.of(link.pilot_mask).between
    if gap == 1 or not may_slip(variance := _change(link.oscillator, gap)):
        return None
    return (
        f"the phase moves by {variance**0.5:.2g} rad RMS from one pilot to the next, so the pilots' aliases "
        "can pass for it, which leaves an error floor; ep searches the data too, or put the pilots closer"
    )


def sticking_floor(link: Link, estimator: Estimator, noise_variance: float) -> str | None:
    """For the paper's loop without a code, where it outweighs the noise and is not the link's own."""
    if not estimator.doubts_decisions:
        return None
    points = np.asarray(link.constellation.points)
    outermost, margin = np.abs(points).max() ** 2, least_distance(points) ** 2 / 4
    by_pilots, by_all = (
        outermost * _midway(link.oscillator, gap) for gap in (Gaps.of(link.pilot_mask).between, 2)
    )
    if (
        by_pilots < noise_variance / 2
        or not _CLEAR_DEVIATIONS**2 * by_all < margin < _FLOOR_DEVIATIONS**2 * by_pilots
    ):
        return None
    return (
        "its rounds keep wrong decisions that the pilots' track leads to, which leaves an error floor on "
        "this constellation; ep has no such floor"
    )


def leakage_floor(link: OFDMLink, estimator: Estimator, noise_variance: float) -> str | None:
    """For OFDM's baselines without a code."""
    if not isinstance(estimator, CPE | DeICI | Linear) or link.transport is not None:
        return None
    leaked, margin = (
        ici_power(link.both_oscillators, link.waveform.fft),
        least_distance(link.constellation.points) / 2,
    )
    if leaked < noise_variance or margin**2 > _FLOOR_DEVIATIONS**2 * leaked / 2:
        return None
    return (
        f"it leaves some or all of the phase noise within a symbol, {10 * np.log10(leaked):.0f} dB, as an "
        f"error floor; {'ep' if link.waveform.dft_spread else 'map'} estimates that too"
    )
