"""Starting points for Newton's method, and reference tracks for the methods that need one."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.inference.evidence import Evidence
from pnjax.numerics.arrays import Track, Values, magnitude, matmul, namespace
from pnjax.numerics.node import Node
from pnjax.numerics.trig import TURN, angle, derotate, unwrap

LONGEST_PERIODOGRAM = 256
_SLOPES_IN_DEVIATIONS = np.linspace(-4.5, 4.5, 33)


class Periodogram(Node):
    """Finds the most probable straight line of phase. It is hard to fool at low SNR, in a short block."""

    lines: Values
    cos: Values
    sin: Values

    @classmethod
    def of(cls, acf: Values, positions: np.ndarray) -> "Periodogram":
        xp, count = namespace(acf), len(acf)
        slope_variance = (2 * xp.sum(acf * np.arange(count, 0, -1)) - count * acf[0]) / count**2
        deviation = xp.sqrt(xp.abs(slope_variance))
        lines = deviation * np.outer(_SLOPES_IN_DEVIATIONS, positions - count / 2)
        return cls(lines, xp.cos(lines), xp.sin(lines))

    def line(self, evidence: Evidence) -> Track:
        real = matmul(self.cos, evidence.real) + matmul(self.sin, evidence.imag)
        imag = matmul(self.cos, evidence.imag) - matmul(self.sin, evidence.real)
        penalty = (_SLOPES_IN_DEVIATIONS**2 / 2).astype(real.dtype)[:, None]
        best = jnp.argmax(magnitude(real, imag) - penalty, axis=0)[None]
        offset = angle(jnp.take_along_axis(real, best, 0), jnp.take_along_axis(imag, best, 0))
        return self.lines[best[0]].T + offset


def sequential_angles(increment_covariance: Values, evidence: Evidence, weight: Array) -> Track:
    """The samples' angles, each unwrapped and tempered by its prediction from those before it.

    This is the Kalman filter under the exact prior, for a few positions that share one weight.
    """
    size = len(increment_covariance)
    noise = (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)).astype(weight.dtype) / weight
    factor = jnp.linalg.cholesky(increment_covariance + noise)
    total = jnp.diag(factor) ** 2
    variance = jnp.maximum(total - 1 / weight, total / (2 * size))
    by_position = jnp.arange(size), (factor / jnp.diag(factor)).T, 1 / variance, total / variance

    def step(state: tuple[Array, Track], now: tuple[Array, ...]) -> tuple[tuple[Array, Track], Array]:
        (last, expected), (index, gains, certainty, scale, real, imag) = state, now
        predicted = last + expected[index]
        along, across = derotate(real, imag, predicted)
        innovation = angle(certainty + along, across) * scale
        measured = predicted + innovation
        return (measured, expected + gains[:, None] * innovation), measured

    first = angle(evidence.real[0], evidence.imag[0])
    inputs = *by_position, evidence.real[1:], evidence.imag[1:]
    return jnp.concatenate([first[None], lax.scan(step, (first, jnp.zeros_like(inputs[-1])), inputs)[1]])


def unaliased(track: Track, periods: Values) -> Track:
    """Of the tracks that agree with `track` wherever `periods` is whole, the one of least mean frequency.

    Evenly spaced pilots cannot tell them apart, and a causal tracker keeps whichever its first few suggest.
    """
    turns = jnp.round((track[-1] - track[0]) / (TURN * (periods[-1] - periods[0])))
    return track - TURN * turns * periods


def with_least_frequency(track: Track, weight: Track) -> Track:
    """`unaliased`, for each block whose known symbols are all multiples of the first gap apart."""
    known = weight > 0
    offsets = jnp.arange(len(track), dtype=jnp.int32)[:, None] - jnp.argmax(known, axis=0).astype(jnp.int32)
    gap = jnp.where(known & (offsets > 0), offsets, len(track)).min(axis=0)
    periods = offsets.astype(track.dtype) / gap.astype(track.dtype)
    is_even = (~known | (jnp.round(periods).astype(jnp.int32) * gap == offsets)).all(axis=0)
    return jnp.where(is_even, unaliased(track, periods), track)


def interpolated_angles(evidence: Evidence) -> Track:
    """The paper's start: the known symbols' angles, unwrapped and joined by straight lines."""
    length = len(evidence.weight)
    index, known = jnp.arange(length, dtype=jnp.int32)[:, None], evidence.weight > 0
    before = lax.cummax(jnp.where(known, index, -1), axis=0)
    after = lax.cummin(jnp.where(known, index, length), axis=0, reverse=True)
    before, after = jnp.where(before < 0, after, before), jnp.where(after == length, before, after)
    angles = unwrap(jnp.take_along_axis(angle(evidence.real, evidence.imag), before, 0))
    share = (index - before).astype(angles.dtype) / jnp.maximum(after - before, 1).astype(angles.dtype)
    return angles + share * (jnp.take_along_axis(angles, after, 0) - angles)
