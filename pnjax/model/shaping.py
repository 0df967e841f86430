"""Probabilistic shaping: a constellation whose points are not equally likely."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from pnjax.errors import InputError
from pnjax.model.constellations import AnyConstellation, Shaped, as_constellation, entropy_bits
from pnjax.numerics.checks import checked_number, checked_vector


def maxwell_boltzmann(constellation: AnyConstellation, narrowness: ArrayLike) -> np.ndarray:
    """Probabilities in proportion to exp(-ν·|x|²), on a new last axis. ν rises with `narrowness`, up to 1."""
    exponents = np.expm1(4.5 * np.asarray(narrowness))[..., None]
    return softmax(-exponents * np.abs(np.asarray(constellation.points)) ** 2, axis=-1)


def _with_entropy(constellation: AnyConstellation, bits: float) -> np.ndarray:
    most, least = entropy_bits(maxwell_boltzmann(constellation, [0, 1]))
    if not least - 1e-3 <= bits <= most + 1e-3:
        raise InputError(
            f"shaping gives this constellation an entropy of {least:.3g} to {most:.3g} bits a symbol, "
            f"not {bits:g}; correct it, or give each point's probability"
        )
    narrowness = 0.0
    for step in 0.5 ** np.arange(1, 33):
        narrowness += step * (entropy_bits(maxwell_boltzmann(constellation, narrowness + step)) > bits)
    # Rounded, so that every machine describes the link alike in a sweep's folder.
    return np.round(maxwell_boltzmann(constellation, narrowness), 10)


def shaped(constellation: AnyConstellation | str | ArrayLike, shaping: float | ArrayLike) -> Shaped:
    """A constellation whose points are sent with unequal probabilities.

    `transmit`, `receive` and uncoded sweeps all allow for it.

    Args:
        constellation: a constellation, its name or its points.
        shaping: each point's probability in label order, or the entropy in bits a symbol of the
            Maxwell-Boltzmann distribution P(x) ∝ exp(-ν·x·conj(x)).

    Returns:
        A `Constellation` with `probabilities`, scaled back to unit mean energy.

    Raises:
        InputError: for an entropy out of the constellation's range, or probabilities that do not fit it.
    """
    constellation = as_constellation(constellation)
    if np.ndim(shaping) == 0:
        bits = checked_number('the shaping, unless it is "none" or a list of probabilities,', shaping)
        shaping = _with_entropy(constellation, bits)
    given = checked_vector("the shaping", shaping)
    if len(given) != constellation.size or given.min() < 0 or not given @ np.abs(constellation.points) > 0:
        raise InputError(
            f"the shaping must be {constellation.size} probabilities, one for each point in label order, "
            "none negative and not all zero"
        )
    return Shaped(constellation.points, given / given.sum())
