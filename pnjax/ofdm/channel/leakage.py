"""How an oscillator's phase within one symbol divides among cosines, and so leaks between subcarriers.

Mode k of a symbol of N samples is √2·cos(πk(n + ½)/N). It moves power by about k/2 subcarriers either way.
"""

import numpy as np

from pnjax.model.oscillators import Oscillator, increment_acf
from pnjax.model.toeplitz import difference_variances
from pnjax.numerics.arrays import Values, namespace


def _moved_power(oscillator: Oscillator, fft: int) -> Values:
    """The share of a subcarrier's power that moves by 1, 2, ... fft - 1 subcarriers."""
    variances = difference_variances(increment_acf(oscillator, fft))
    xp = namespace(variances)
    return (
        2 * xp.fft.fft(xp.pad(xp.expm1(-variances / 2) * np.arange(fft - 1, 0, -1), (1, 0))).real[1:] / fft**2
    )


def ici_power(oscillator: Oscillator, fft: int) -> float:
    """The share of a subcarrier's power that leaks to the others. The common term keeps the rest."""
    return float(_moved_power(oscillator, fft).sum())


def band_edge_noise(oscillator: Oscillator, fft: int, subcarriers: int) -> Values:
    """On DFT-s-OFDM, the power that no phase of a sample explains, as shifts lose the band's edges."""
    shifts = np.arange(1, fft)
    kept = (np.maximum(subcarriers - shifts, 0) + np.maximum(subcarriers - shifts[::-1], 0)) / subcarriers
    return (_moved_power(oscillator, fft) * kept * (1 - kept)).sum()


def mode_variances(oscillator: Oscillator, fft: int) -> Values:
    """Of each mode's coefficient. That of mode 0, the common phase, is given as zero."""
    acf = increment_acf(oscillator, fft)
    xp, lags, angles = namespace(acf), np.arange(fft - 1), np.pi * np.arange(1, fft) / fft
    cosines = 2 * xp.fft.rfft(acf * (fft - lags), 2 * fft)[1:-1].real - fft * acf[0]
    sines = -2 * xp.fft.rfft(acf, 2 * fft)[1:-1].imag
    variances = (cosines + sines / np.tan(angles)) / (2 * fft * np.sin(angles / 2)) ** 2
    return xp.pad(xp.maximum(variances, 1e-30), (1, 0))


def shift_of(modes: Values) -> Values:
    """In subcarriers."""
    return (modes + 1) // 2


def by_shift(variances: Values) -> Values:
    """The modes' power in each of the FFT's bins."""
    xp = namespace(variances)
    one_side = xp.pad(variances, (1, 1)).reshape(-1, 2).sum(axis=1) / 2
    return xp.concatenate([one_side[:-1], 2 * one_side[-1:], one_side[-2:0:-1]])


def leaked(powers: Values, values: Values) -> Values:
    """Σ powers[f]·values[k - f] on each subcarrier k."""
    xp = namespace(powers, values)
    return xp.fft.ifft(xp.fft.fft(powers) * xp.fft.fft(values, len(powers)))[..., : values.shape[-1]]
