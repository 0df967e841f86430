"""Sines, cosines and angles that vectorise.

XLA's CPU backend calls the C library for each element. In float32 these polynomials are as accurate
(within 1e-6) and fuse with their neighbours. Float64 keeps the library's functions.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.device.forms import unfused

TURN = 2 * np.pi
# Few enough bits that its product with a whole number of turns is exact in float32.
_TURN_HEAD = 6.28125


def in_squares(function: Callable[[np.ndarray], np.ndarray], limit: float, degree: int) -> list[float]:
    """Coefficients, highest first, of the polynomial in x² that matches `function` on (0, limit]."""
    fit = np.polynomial.Chebyshev.interpolate(lambda u: function(np.sqrt(u)), degree, domain=[0, limit**2])
    return fit.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()


_SIN_OVER_X = in_squares(lambda x: np.sin(x) / x, np.pi, 6)
_COS = in_squares(np.cos, np.pi, 6)
_ATAN_OVER_X = in_squares(lambda x: np.arctan(x) / x, 1.0, 7)


def horner(coefficients: list[float], x: Array) -> Array:
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def wrap(phase: Array) -> Array:
    """The same angle within ±π."""
    turns = jnp.round(phase * (1 / TURN))
    return (phase - turns * _TURN_HEAD) - turns * (TURN - _TURN_HEAD)


def cos_sin(phase: Array) -> tuple[Array, Array]:
    if phase.dtype != jnp.float32:
        return jnp.cos(phase), jnp.sin(phase)
    x = wrap(phase)
    return horner(_COS, x * x), x * horner(_SIN_OVER_X, x * x)


def derotate(real: Array, imag: Array, phase: Array) -> tuple[Array, Array]:
    """The parts of (real + j·imag)·exp(-j·phase)."""
    cos, sin = cos_sin(phase)
    return real * cos + imag * sin, imag * cos - real * sin


def rotated(values: Array, phase: Array) -> Array:
    """values·exp(j·phase), for complex values."""
    return lax.complex(*unfused(derotate(values.real, values.imag, -phase)))


@jax.custom_jvp
def angle(real: Array, imag: Array) -> Array:
    """arg(real + j·imag). At the origin it is 0, and so is its gradient."""
    if real.dtype != jnp.float32:
        return jnp.arctan2(imag, real + jnp.where((real == 0) & (imag == 0), 1, 0))
    across, up = jnp.abs(real), jnp.abs(imag)
    ratio = jnp.minimum(across, up) / jnp.maximum(jnp.maximum(across, up), np.finfo(np.float32).tiny)
    octant = ratio * horner(_ATAN_OVER_X, ratio * ratio)
    quadrant = jnp.where(up > across, np.pi / 2 - octant, octant)
    half = jnp.where(real < 0, np.pi - quadrant, quadrant)
    return jnp.where(imag < 0, -half, half)


@angle.defjvp
def _angle_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    real, imag = primals
    power = real**2 + imag**2
    power = jnp.where(power > 0, power, 1)
    return angle(real, imag), real / power * tangents[1] - imag / power * tangents[0]


def unwrap(phase: Array, period: float = TURN) -> Array:
    """`phase` without jumps of a period along axis 0. Whole periods are summed, so no error builds up."""
    jumps = jnp.round(jnp.diff(phase, axis=0, prepend=phase[:1]) / period)
    return phase - period * jnp.cumsum(jumps, axis=0)
