"""Chooses the narrowest windows that give the whole block's answer, for an estimator, a link and an SNR."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

from pnjax.device.forms import by_device
from pnjax.estimators.contract import Estimator, JointEstimator, Setting
from pnjax.inference.reach import Lattice, acquires_anywhere, windows_suffice
from pnjax.inference.windows import Windows

SHORTEST_WINDOWED = 513
# Margins, and the longest window of each. Every one is a program to compile, so there are few.
_SIZES = ((32, 256), (64, 384), (160, 768), (512, 3072), (1536, 8192))
# With no matrix of a window's size to pay for, a CPU need put less of its work into margins.
_JOINT_SIZES = ((32, 512), (64, 768), (160, 1536), *_SIZES[3:])
# For `windows_suffice`. Later rounds build on a first one, and magnify what it gets wrong.
_TOLERANCE = 0.01
_FIRST_ROUND_TOLERANCE = 0.005
_CHECKED_SNRS_DB = (*range(-10, 20, 2), 20, 25, 30, 40, 60, 120)


class Choice(NamedTuple):
    """None keeps the block whole. A joint estimator has a first round alone."""

    first: Windows | None
    later: Windows | None


@functools.lru_cache(maxsize=8)
def _assumed_acf(estimator: Estimator, setting: Setting) -> np.ndarray | None:
    # A subclass may look at the whole block, so it does not inherit the choice.
    return estimator.acf_for_windows(setting) if "acf_for_windows" in vars(type(estimator)) else None


@functools.lru_cache(maxsize=8)
def _acquires(setting: Setting) -> bool:
    assert setting.link_pilots is not None
    return acquires_anywhere(setting.acf(), Lattice.of_pilots(setting.link_pilots, 1))


def _suit(estimator: Estimator, setting: Setting, snr_db: float, windows: Windows, *, is_first: bool) -> bool:
    is_joint, noise = isinstance(estimator, JointEstimator), 10 ** (-snr_db / 10)
    acf = _assumed_acf(estimator, dataclasses.replace(setting, first_round_only=is_first))
    if acf is None or setting.link_pilots is None or (is_first and not _acquires(setting)):
        return False
    weakest = Lattice.of_pilots(setting.link_pilots, noise) if is_first else Lattice.of_soft_symbols(noise)
    tolerance = _FIRST_ROUND_TOLERANCE if is_first and not is_joint else _TOLERANCE
    # Stronger evidence can reach further, as it uncovers a spur.
    lattices = weakest, Lattice.of_known_symbols(noise)
    return all(windows_suffice(acf, lattice, windows, tolerance) for lattice in lattices)


@functools.lru_cache(maxsize=256)
def choose(estimator: Estimator, setting: Setting, snr_db: int) -> Choice | None:
    """None where no windows serve."""
    mask, length = setting.link_pilots, setting.block_length
    if mask is None or not mask.any() or length < SHORTEST_WINDOWED:
        return None

    choices = by_device(cpu=_JOINT_SIZES, gpu=_SIZES) if isinstance(estimator, JointEstimator) else _SIZES

    def narrowest(pilots: np.ndarray, *, is_first: bool) -> Windows | None:
        # Windows that are nearly the whole block would only add work.
        sizes = (Windows.over(pilots, *size) for size in choices if 3 * length > 4 * size[1])
        suitable = (size for size in sizes if _suit(estimator, setting, snr_db, size, is_first=is_first))
        return next(suitable, None)

    if isinstance(estimator, JointEstimator):
        first = narrowest(mask, is_first=True)
        return first and Choice(first, None)
    later = narrowest(np.ones_like(mask), is_first=False)
    return later and Choice(narrowest(mask, is_first=True), later)


@functools.lru_cache(maxsize=8)
def noise_limits(estimator: Estimator, setting: Setting, snr_db: int) -> np.ndarray:
    """The least and the most noise variance for which the windows chosen at this SNR still serve."""
    stages = list(zip(choose(estimator, setting, snr_db) or (), (True, False), strict=True))

    def serve(snr: int) -> bool:
        return all(_suit(estimator, setting, snr, size, is_first=first) for size, first in stages if size)

    higher = (snr for snr in _CHECKED_SNRS_DB if snr > snr_db)
    highest = max(itertools.takewhile(serve, higher), default=snr_db)
    lower = (snr for snr in reversed(_CHECKED_SNRS_DB) if snr < snr_db)
    lowest = min(itertools.takewhile(serve, lower), default=snr_db)
    return 10 ** (-np.array([highest + 1, lowest - 0.01]) / 10)
