"""Conversions among autocorrelations, AR coefficients and reflection coefficients."""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import lax

from pnjax.numerics.arrays import Values, as_float, namespace


def _step_up(coefficients: Values, reflection: Values, xp: ModuleType) -> Values:
    return xp.concatenate([coefficients - reflection * coefficients[::-1], reflection[None]])


def levinson(acf: Values) -> tuple[Values, Values]:
    """The AR(p) coefficients and innovation variance that match R(0) ... R(p), by Levinson-Durbin."""
    acf = as_float(acf)
    xp = namespace(acf)
    coefficients, variance = acf[:0], acf[0]
    for order in range(1, len(acf)):
        reflection = (acf[order] - xp.sum(coefficients * acf[1:order][::-1])) / variance
        coefficients = _step_up(coefficients, reflection, xp)
        variance = variance * (1 - reflection**2)
    return coefficients, variance


def from_reflections(reflections: Values) -> Values:
    """AR coefficients. They are stable whenever every reflection coefficient is within (-1, 1)."""
    reflections = as_float(reflections)
    coefficients = reflections[:0]
    for reflection in reflections:
        coefficients = _step_up(coefficients, reflection, namespace(reflections))
    return coefficients


def to_reflections(coefficients: Values) -> Values:
    coefficients = as_float(coefficients)
    reflections = coefficients[:0]
    while len(coefficients):
        last, rest = coefficients[-1:], coefficients[:-1]
        reflections = namespace(coefficients).concatenate([last, reflections])
        coefficients = (rest + last * rest[::-1]) / (1 - last**2)
    return reflections


def ar_acf(coefficients: Values, variance: Values, num_lags: int) -> Values:
    """The stationary autocorrelation of an AR process with this innovation variance."""
    xp = namespace(coefficients, variance)
    reflections = to_reflections(coefficients)
    # Levinson's recursion run backwards gives the first p + 1 lags, for R(0) = 1.
    head, partial, unexplained = xp.ones(1), reflections[:0], 1.0
    for reflection in reflections:
        lag = reflection * unexplained + xp.sum(partial * head[1:][::-1])
        head = xp.concatenate([head, lag[None]])
        partial = _step_up(partial, reflection, xp)
        unexplained = unexplained * (1 - reflection**2)
    tail = _continue(as_float(coefficients), head[1:][::-1], max(num_lags - len(head), 0), xp)
    return variance / unexplained * xp.concatenate([head, tail])[:num_lags]


def _continue(coefficients: Values, latest: Values, count: int, xp: ModuleType) -> Values:
    """The next `count` values of the AR recursion after `latest` (newest first)."""
    if count == 0 or len(coefficients) == 0:
        return xp.zeros(count)
    if xp is np:
        from scipy.signal import lfilter, lfiltic  # slow to import, and seldom needed

        denominator = np.concatenate([[1], -coefficients])
        return lfilter([1], denominator, np.zeros(count), zi=lfiltic([1], denominator, latest))[0]

    def step(window: Values, _: None) -> tuple[Values, Values]:
        value = jnp.sum(coefficients * window)
        return jnp.concatenate([value[None], window[:-1]]), value

    return lax.scan(step, latest, length=count)[1]
