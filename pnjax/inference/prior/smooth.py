"""The state-space model of a smooth spectrum. It is cheap, and can be fitted to a traced oscillator.

The phase is a white floor plus a random walk plus, for each of a few fixed time constants, a first-order
process in frequency and another in phase. Their spectra span slopes from flat to -40 dB a decade, which
covers flicker, floors and locked oscillators. The floor takes no state: it acts as measurement noise.
"""

import functools
import math

import numpy as np

from pnjax.numerics.arrays import Values, iterate, model_matmul, namespace

_FASTEST_TIME_CONSTANT = 2.0
_BANDS_PER_DECADE = 8
_CYCLES_PER_BAND_WINDOW = 3
_FIT_STEPS = 400


@functools.lru_cache(maxsize=4)
def _band_windows(num_lags: int) -> list[np.ndarray]:
    """Lag weights that measure the increments' power in log-spaced bands. No band's can be negative."""
    count = math.ceil(_BANDS_PER_DECADE * math.log10(4 * num_lags))
    windows = []
    for frequency in np.geomspace(0.125 / num_lags, 0.5, count):
        lags = np.arange(min(num_lags, math.ceil(_CYCLES_PER_BAND_WINDOW / frequency)))
        angles = np.pi * lags / len(lags)
        bohman = (1 - angles / np.pi) * np.cos(angles) + np.sin(angles) / np.pi
        windows.append(np.where(lags == 0, 1, 2) * bohman * np.cos(2 * np.pi * frequency * lags))
    return windows


def _band_powers(acf: Values) -> Values:
    windows = [window.copy() for window in _band_windows(len(acf))]
    return namespace(acf).stack([model_matmul(window, acf[: len(window)]) for window in windows])


@functools.lru_cache(maxsize=8)
def _dictionary(num_lags: int, ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """The poles, and the band powers of: floor, walk, each frequency process, each phase process."""
    slowest = 2.0 * num_lags + _FASTEST_TIME_CONSTANT
    count = 1 + math.ceil(math.log(slowest / _FASTEST_TIME_CONSTANT, ratio) - 0.25)
    poles = np.exp(-1 / np.geomspace(_FASTEST_TIME_CONSTANT, slowest, count))
    lags = np.arange(num_lags)

    def phase_process(pole: float) -> np.ndarray:
        return _band_powers(np.where(lags == 0, 2, (pole - 1) * pole ** np.maximum(lags - 1, 0)) * (1 - pole))

    columns = [phase_process(0.0), _band_powers(1.0 * (lags == 0))]
    columns += [_band_powers(pole**lags) for pole in poles] + [phase_process(pole) for pole in poles]
    return poles, np.stack(columns, axis=1)


def _fit_powers(columns: np.ndarray, target: Values) -> Values:
    """Non-negative powers of least Itakura-Saito distance, by multiplicative updates."""
    xp = namespace(target)
    relative = columns / target[:, None]
    scale = relative.max(axis=0)
    relative = relative / scale

    def update(powers: Values) -> Values:
        inverse = 1 / model_matmul(relative, powers)
        # The lower limit keeps an unused component's power, and its gradient, from underflowing.
        return xp.maximum(powers * model_matmul(inverse**2, relative) / model_matmul(inverse, relative), 1e-9)

    return iterate(update, xp.ones_like(scale), _FIT_STEPS, xp) / scale


def fit_modes(acf: Values, fine: bool) -> tuple[Values, Values, Values, np.ndarray]:
    """The fields of `kalman.Modal`, with time constants about 10 apart, or 4 for a `fine` fit."""
    xp = namespace(acf)
    poles, columns = map(np.copy, _dictionary(len(acf), 4.0 if fine else 10.0))
    target = xp.maximum(_band_powers(acf / acf[0]), 10 * np.finfo(acf.dtype).eps)
    powers = acf[0] * _fit_powers(columns, target)
    (floor, walk), (in_frequency, in_phase) = powers[:2], xp.split(powers[2:], 2)

    # One state serves both processes of a pole: it is their share of the next increment.
    renewal = 1 - poles**2
    variances = in_frequency + (1 - poles) ** 2 * in_phase
    coupling = (poles - 1) * renewal * in_phase
    noise = xp.diag(xp.concatenate([(walk + xp.sum(renewal * in_phase))[None], renewal * variances]))
    first_row = xp.pad(coupling[None], ((0, len(poles)), (1, 0)))
    initial = xp.diag(xp.pad(variances, (1, 0)))
    return noise + first_row + first_row.T, initial, floor, poles
