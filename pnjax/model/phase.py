"""Draws of the phase with the oscillator's exact covariance.

Long blocks take the circulant embedding of Dietrich and Newsam (1997). Where no circle is large enough for
that, a correction of low rank follows.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from scipy.fft import next_fast_len

from pnjax.device.forms import circularly_filtered, unfused
from pnjax.errors import InputError, note
from pnjax.model.oscillators import Oscillator, increment_acf, is_power_law
from pnjax.model.toeplitz import difference_variances, phase_factor, toeplitz
from pnjax.numerics import random
from pnjax.numerics.arrays import Values, is_traced, matmul, namespace
from pnjax.numerics.node import Node, static
from pnjax.numerics.preparation import remembered
from pnjax.numerics.random import Stream
from pnjax.numerics.trig import TURN

MAX_SYMBOLS_AT_ONCE = 2**28
LONGEST_DENSE_DRAW = 1024
# Relative errors in the variance of a phase difference, at the worst distance within the block.
_EMBEDDING_GOAL = 1e-3
_EMBEDDING_LIMIT = 2e-2
_LONGEST_EXTENSION = 2**21
_SURPLUS_RANKS = (64, 128, 256, 512, 1024)
_MOST_SURPLUS_ENTRIES = 2**26
# The second is in rad², 30 dB under the noise at an SNR of 60 dB.
_ROUNDING_SHARE, _HARMLESS_ROUNDING = 0.02, 1e-9


class DenseWalk(Node):
    """Through the Cholesky factor of the increments' covariance."""

    factor: Values

    @property
    def num_normals(self) -> int:
        return self.factor.shape[1]

    def walk(self, normals: Array, length: int) -> Array:
        return matmul(self.factor, normals)


class CirculantWalk(Node):
    """Through a circulant matrix whose corner is the increments' covariance, in O(K log K)."""

    amplitudes: Values
    surplus: tuple[Values, Values] | None = None
    """P and Q such that x - P·Qᵀ·x takes from increments x the variance that the circulant has too much."""
    is_for_few: bool = static(False)
    """It is then faster on a block or two, but rounds differently than on more."""

    @property
    def num_normals(self) -> int:
        return 2 * (len(self.amplitudes) - 1)

    def walk(self, normals: Array, length: int) -> Array:
        increments = circularly_filtered(normals.T, self.amplitudes, self.is_for_few)[:, : length - 1].T
        if self.surplus is not None:
            increments = increments - matmul(self.surplus[0], matmul(self.surplus[1].T, increments))
        return jnp.pad(jnp.cumsum(increments, axis=0), ((1, 0), (0, 0)))


Walk = DenseWalk | CirculantWalk


def _extensions(oscillator: Oscillator, acf: Values) -> Iterator[Values]:
    """Ways to continue `acf` to half a circle: held level, then the true lags, tapered ever more gently."""
    half = next_fast_len(len(acf), real=True)
    yield namespace(acf).pad(acf, (0, half + 1 - len(acf)), mode="edge")
    for growth in (2, 4, 8, 16):
        if growth * half < _LONGEST_EXTENSION:
            tail = oscillator.acf(growth * half + 1)[len(acf) :]
            yield np.concatenate([acf, tail * np.cos(np.linspace(0, np.pi / 2, len(tail))) ** 2])


def _circulant(extended: Values, acf: Values) -> tuple[CirculantWalk, Values]:
    """Negative eigenvalues have to be dropped. The second result is what that adds to `acf`."""
    xp = namespace(acf)
    eigenvalues = xp.fft.hfft(extended)[: len(extended)]
    walk = CirculantWalk(xp.sqrt(xp.maximum(eigenvalues, 1e-14 * acf[0])))
    return walk, xp.fft.irfft(xp.maximum(-eigenvalues, 0))[: len(acf)]


def _corrected(acf: np.ndarray) -> CirculantWalk:
    """A circulant whose surplus is taken out of each draw again."""
    from pnjax.model.surplus import continued, corrections  # slow to import, and seldom needed

    walk, added = _circulant(continued(acf, 2 * next_fast_len(len(acf), real=True) + 1), acf)
    ranks = [rank for rank in _SURPLUS_RANKS if rank * len(acf) <= _MOST_SURPLUS_ENTRIES]
    if not ranks:
        raise InputError(f"tones this pure cannot be drawn over {len(acf) + 1:,} symbols; use shorter blocks")
    for correction, error in corrections(acf, added, ranks):
        if error <= _EMBEDDING_GOAL:
            return CirculantWalk(walk.amplitudes, correction)
    if not error <= _EMBEDDING_LIMIT:
        raise InputError(
            f"this autocorrelation cannot be drawn over {len(acf) + 1} symbols (error {error:.0%}), as it "
            f"has too many pure tones; use shorter blocks. Up to {LONGEST_DENSE_DRAW}, any can be drawn"
        )
    return CirculantWalk(walk.amplitudes, correction)


def _warn_if_inexact(error: float) -> None:
    if error > _EMBEDDING_GOAL:
        note(
            f"the oscillator is traced, so the variance of its phase is up to {error:.1%} too high; "
            f"close over it, or draw at most {LONGEST_DENSE_DRAW} samples"
        )


def _embedding(oscillator: Oscillator, acf: Values, limit: float) -> CirculantWalk:
    """The circle grows until dropping its negative eigenvalues changes next to nothing."""
    trials = []
    for extended in _extensions(oscillator, acf):
        walk, added = _circulant(extended, acf)
        error = (difference_variances(added) / difference_variances(acf)).max()
        if is_traced(acf):
            if not is_power_law(oscillator):
                jax.debug.callback(_warn_if_inexact, error)
            return walk
        if error <= _EMBEDDING_GOAL:
            return walk
        trials.append((error, walk))
    error, walk = min(trials, key=lambda trial: trial[0])
    return walk if error <= limit else _corrected(acf)


def phase_walk(oscillator: Oscillator, block_length: int, is_strict: bool = False) -> Walk:
    """What turns white noise into a block's phase, less its first value.

    Unless `is_strict`, a long block may take an embedding that misses the goal, as in stored sweeps.
    """
    acf = increment_acf(oscillator, block_length)
    if block_length <= LONGEST_DENSE_DRAW:
        return DenseWalk(phase_factor(toeplitz(acf)))
    return _embedding(oscillator, acf, _EMBEDDING_GOAL if is_strict else _EMBEDDING_LIMIT)


@remembered
def _rounding(oscillator: Oscillator, length: int) -> tuple[float, float]:
    """The variance that float32 adds to a path's last phases, and the white noise that hides in its own."""
    acf = oscillator.acf(max(length - 1, 2))
    return np.finfo(np.float32).eps ** 2 / 12 * difference_variances(acf)[-1], (acf[0] - acf[1]) / 3


def check_digits(oscillator: Oscillator, length: int, dtype: DTypeLike, noise_variance: Values = 0.0) -> None:
    """Refuses a path that runs so far that its rounding would show beside its roughness and the noise."""
    if np.dtype(dtype) == np.float32 and not is_traced(oscillator, noise_variance):
        rounding, roughness = _rounding(oscillator, length)
        if rounding > max(_ROUNDING_SHARE * (roughness + noise_variance / 2), _HARMLESS_ROUNDING):
            raise InputError(
                f"over {length:,} samples this phase runs so far that float32 rounds it by "
                f"{rounding**0.5:.1g} rad; use float64, or shorter blocks"
            )


def walked(keys: random.Words, walk: Walk, length: int, dtype: DTypeLike) -> Array:
    """One path from zero for each key, of shape (K, blocks)."""
    words = random.position_words(keys, Stream.WALK, walk.num_normals)
    return walk.walk(unfused(random.normal(words[0], dtype)), length)


def first_phase(keys: random.Words, dtype: DTypeLike) -> Array:
    word = random.position_words(keys, Stream.FIRST_PHASE, 1)[0]
    return unfused(TURN * (random.uniform(word, dtype) - 0.5))


def drawn_phase(keys: random.Words, walk: Walk, length: int, dtype: DTypeLike) -> Array:
    return unfused(first_phase(keys, dtype) + walked(keys, walk, length, dtype))
