"""A short linear equaliser, one sample a tap, that grows only as far as the samples prove it useful."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pnjax.learning.levels import LEAST_NOISE_VARIANCE
from pnjax.recovery.conditioning.corrected import Corrected

LONGEST_REACH = 12
_REACHES = (1, 2, 3, 5, 8, LONGEST_REACH)
_PRICE_OF_TAP, _PRICE_OF_STEP = 1.7, 9.0
_FEWEST_SAMPLES_A_TAP = 12
_BLIND_STEPS = 8


def tap_inputs(samples: Corrected, stretches: list[slice]) -> np.ndarray:
    """What each tap sees at each position of the stretches, of shape (positions, taps)."""
    plain, rows = replace(samples, taps=np.ones(1)), []
    for stretch in stretches:
        start, stop = stretch.start - LONGEST_REACH, stretch.stop + LONGEST_REACH
        padded = np.pad(plain[max(start, 0) : stop], (max(-start, 0), max(stop - len(plain), 0)))
        rows.append(sliding_window_view(padded, 2 * LONGEST_REACH + 1)[:, ::-1])
    inputs = np.concatenate(rows).astype(complex)
    # An impulse would swamp the sums.
    ceiling = 3 * np.quantile(np.abs(inputs[:, LONGEST_REACH]), 0.9) + 1e-300
    return inputs / np.maximum(np.abs(inputs) / ceiling, 1)


def _widened(taps: np.ndarray, reach: int) -> np.ndarray:
    return np.pad(taps, max(reach - len(taps) // 2, 0))


def stepped(
    taps: np.ndarray, inputs: np.ndarray, errors: np.ndarray, size: Callable[[float], float]
) -> tuple[np.ndarray, float]:
    """The taps after a step that removes what the inputs explain of `errors`, and the share explained.

    `size` scales the least-squares step, given the power of the errors. The inputs are at unit gain.
    """
    outputs = inputs @ _widened(taps, LONGEST_REACH)
    errors = errors - outputs * np.vdot(outputs, errors) / np.vdot(outputs, outputs)
    power = np.mean(np.abs(errors) ** 2) + LEAST_NOISE_VARIANCE
    gram, pulls = inputs.conj().T @ inputs, inputs.conj().T @ errors
    gram += 1e-9 * gram[LONGEST_REACH, LONGEST_REACH] * np.eye(len(gram))
    best, result = _PRICE_OF_STEP, (taps, 0.0)
    for reach in (reach for reach in _REACHES if len(errors) > 2 * reach * _FEWEST_SAMPLES_A_TAP):
        own = slice(LONGEST_REACH - reach, LONGEST_REACH + reach + 1)
        step = np.linalg.solve(gram[own, own], pulls[own])
        nats = np.vdot(pulls[own], step).real / power
        if nats - 2 * reach * _PRICE_OF_TAP > best:
            best = nats - 2 * reach * _PRICE_OF_TAP
            result = _widened(taps, reach) - size(power) * _widened(step, len(taps) // 2), nats / len(errors)
    return result


def _blind_step(kurtosis: float, _error_power: float) -> float:
    return 1 / max(2 - kurtosis, 0.2)


def blind_taps(inputs: np.ndarray) -> np.ndarray:
    """From the magnitudes alone, by Shalvi and Weinstein's iteration on the kurtosis."""
    taps = np.ones(1)
    for _ in range(_BLIND_STEPS):
        outputs = inputs @ _widened(taps, LONGEST_REACH)
        powers = np.abs(outputs) ** 2 / np.mean(np.abs(outputs) ** 2)
        taps, share = stepped(taps, inputs, outputs * powers, partial(_blind_step, np.mean(powers**2)))
        if not share:
            break
    return taps


def noise_enhancement(taps: np.ndarray, inputs: np.ndarray) -> float:
    """The SNR ahead of the distortion that these taps undo, over the SNR behind them.

    In noise the taps stop short of the channel's inverse, so the inputs' own spectrum is asked as well.
    """
    if len(taps) == 1:
        return 1.0
    response, gram = np.abs(np.fft.fft(taps, 256)) ** 2 + 1e-12, inputs.conj().T @ inputs
    # The middle row of the inverse transforms to one over the spectrum. A line in the data moves no median.
    row = np.linalg.pinv(gram, hermitian=True)[LONGEST_REACH]
    from_spectrum = row[LONGEST_REACH].real / (np.median(np.abs(np.fft.fft(row, 256))) + 1e-300)
    return float(max(response.mean() * (1 / response).mean(), from_spectrum))
