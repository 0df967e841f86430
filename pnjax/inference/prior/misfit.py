"""What a smoother loses by taking one autocorrelation for another, from the two spectra that a block sees."""

from typing import NamedTuple

import numpy as np
from scipy.fft import fft

from pnjax.model.toeplitz import parzen_tapered

_MOST_NOISE = 100.0
_SPACING_GROWTH = 8


class Misfit(NamedTuple):
    """Relative errors, each at its worst over the noise levels and pilot spacings."""

    excess: float
    """Of the angular error that a detector meets when it knows the other symbols, over the least possible."""
    between_pilots: float
    """Of that error, between pilots, as the smoother claims it or makes it."""
    bound: float
    """Of the phase's own claimed variance, between pilots."""


def _phase_spectrum(acf: np.ndarray, size: int) -> np.ndarray:
    """At `size` frequencies round the circle, half a step off zero."""
    lags, tapered = np.arange(len(acf)), parzen_tapered(acf)
    increments = 2 * fft(tapered * np.exp(-1j * np.pi * lags / size), size).real - acf[0]
    return np.maximum(increments, 1e-12 * acf[0]) / (4 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2)


def _aliases(spectrum: np.ndarray, spacing: int) -> tuple[np.ndarray, np.ndarray]:
    """Each frequency's share of what pilots this far apart see, and the others' that fold onto it."""
    own = spectrum.reshape(spacing, -1) / spacing
    before, after = (np.cumsum(np.pad(part[:-1], ((1, 0), (0, 0))), axis=0) for part in (own, own[::-1]))
    return own, before + after[::-1]


class MisfitMeter:
    """Measures models against a true autocorrelation, at each measurement noise from `least_noise` up."""

    def __init__(self, acf: np.ndarray, least_noise: float, longest_gap: int) -> None:
        self._size = 2 ** len(acf).bit_length()
        self._noises = np.geomspace(least_noise, _MOST_NOISE, 1 + round(np.log10(_MOST_NOISE / least_noise)))
        self._true = _phase_spectrum(acf, self._size)
        widest = min(2 ** longest_gap.bit_length() // 2, max(self._size // 8, 1))
        self._spacings = sorted({min(_SPACING_GROWTH**power, widest) for power in range(8)})
        self._folded = [_aliases(self._true, spacing) for spacing in self._spacings]
        self._least = np.array([self._claimed(*folded) for folded in self._folded])

    def _claimed(self, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The mean square phase error of the smoother that is right about the spectrum, at each noise."""
        seen, alone, folded = own[0] + others[0], own.sum(axis=0), (own * others).sum(axis=0)
        noise = self._noises[:, None]
        return np.mean((folded + noise * alone) / (seen + noise), axis=1)

    def _made(self, true: tuple[np.ndarray, ...], own: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The same when the spectrum is `true`: what is missed, folded in, or taken from noise."""
        noise, missed = self._noises[:, None], true[0] * others
        errors = (missed * others + own**2 * true[1]).sum(axis=0) + noise**2 * true[0].sum(axis=0)
        errors = errors + noise * (2 * missed + own**2).sum(axis=0)
        return np.mean(errors / (own[0] + others[0] + noise) ** 2, axis=1)

    def misfit(self, assumed_acf: np.ndarray) -> Misfit:
        assumed = _phase_spectrum(assumed_acf, self._size)
        folded = [_aliases(assumed, spacing) for spacing in self._spacings]
        claimed = np.array([self._claimed(*parts) for parts in folded])
        made = np.array([self._made(true, *parts) for true, parts in zip(self._folded, folded, strict=True)])
        seen, taken = self._true + self._noises[:, None], 1 / (assumed + self._noises[:, None])
        error = np.mean(seen * taken**2, axis=1) / np.mean(taken, axis=1) ** 2
        excess = error * np.mean(1 / seen, axis=1) - 1
        off = np.abs(claimed - self._least)
        between_pilots = np.maximum(off, made - self._least) / (self._least + self._noises)
        return Misfit(float(excess.max()), float(between_pilots.max()), float((off / self._least).max()))
