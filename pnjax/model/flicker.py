"""The increment autocorrelation of the spectrum 1/(f³ + γ³), accurate at every lag.

Rotating the integral of R(l) onto the imaginary frequency axis leaves one residue and a smooth mixture of
decaying exponentials. The trapezoid rule on a log axis sums that mixture to about 1e-10, with none of the
cancellation of the small-γl closed form.
"""

import math
from types import ModuleType

import numpy as np

from pnjax.numerics.arrays import Values, as_float, model_matmul, namespace

MIN_CUTOFF = 1e-12
MAX_CUTOFF = 0.5

_STEP = 0.125
_LOG_NODES = np.arange(-6, 52, _STEP)


def _second_remainder(x: Values, xp: ModuleType) -> Values:
    """(exp(-x) - 1 + x) / x², by its series where the difference would cancel."""
    small = xp.abs(x) < 0.5
    near, far = xp.where(small, x, 0), xp.where(small, 1, x)
    series = 0.0
    for power in range(11, -1, -1):
        series = 1 / math.factorial(power + 2) - near * series
    return xp.where(small, series, (xp.expm1(-far) / far + 1) / far)


def flicker_shape(cutoff: Values, num_lags: int) -> Values:
    """R(0) ... R(num_lags - 1) for S(f) = 1/(f³ + cutoff³), with f in cycles a symbol."""
    xp = namespace(cutoff)
    radius = 2 * np.pi * as_float(cutoff)
    rates, pole = radius * np.exp(_LOG_NODES), radius * np.exp(-1j * np.pi / 6)
    weights = _STEP / (1 + np.exp(-6 * _LOG_NODES))
    residue = 2j * np.pi / 3 * np.exp(-1j * np.pi)

    of_pole = xp.real(residue * _second_remainder(pole, xp))
    at_zero = 2 * (xp.sum(weights * _second_remainder(rates, xp)) - of_pole)
    # Lag 1 + row·width + column splits each exponential in two, so the sum is one small product.
    width = math.isqrt(num_lags) + 1
    columns = np.arange(width, dtype=float)
    amplitudes = weights * (xp.expm1(-rates) / rates) ** 2
    by_row = amplitudes * xp.exp(-(width * columns)[:, None] * rates)
    mixture = model_matmul(by_row, xp.exp(-rates[:, None] * columns)).reshape(-1)[: num_lags - 1]
    ringing = residue * (xp.expm1(-pole) / pole) ** 2 * xp.exp(-pole * np.arange(num_lags - 1.0))
    return 8 * np.pi**2 * xp.concatenate([at_zero[None], mixture - xp.real(ringing)])
