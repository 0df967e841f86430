"""The lobes in a recording's spectrum, and the waveform that fits one."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, signal

from pnjax.recovery.front_end.waveform import LEAST_ROLLOFF, Rolloff, Waveform

_BINS_IN_A_LOBE = 16
_BINS_IN_A_RATE = (128, 64, 32, 16)
_SMOOTH = 0.2
# Below this share of the lobe's height, a spectrum shows the radio's filters and not the pulse.
_DEEPEST = 3e-3


class PowerSpectrum(NamedTuple):
    cumulative: np.ndarray
    """The power below each bin's edge, from half a bin under zero frequency, once round the circle."""
    is_real: bool

    @classmethod
    def of(cls, rows: list[np.ndarray], is_real: bool) -> "PowerSpectrum":
        taper = signal.windows.tukey(len(rows[0]), 0.1)
        power = sum(np.abs(fft.fft((row - row.mean(dtype=complex)) * taper)) ** 2 for row in rows)
        return cls(np.append(0, np.cumsum(power)) / max(np.sum(power), 1e-300), is_real)

    def density(self, frequencies: np.ndarray, width: float) -> np.ndarray:
        """The mean over `width` around each frequency, with tones taken out. All are in cycles a sample."""
        bins = len(self.cumulative) - 1
        laps, places = np.divmod(np.add.outer([-width / 2, width / 2], frequencies) * bins + 0.5, bins)
        low, high = laps * self.cumulative[-1] + np.interp(places, np.arange(bins + 1), self.cumulative)
        return ndimage.median_filter(np.maximum(high - low, 0) / width, 5, mode="nearest")


def best_lobe(spectrum: PowerSpectrum, rate: float, near: float | None) -> tuple[float, float]:
    """How far the best lobe that is `rate` wide stands out from its flanks, and its centre."""
    step, half = rate / _BINS_IN_A_LOBE, _BINS_IN_A_LOBE // 2
    low, high = (min(rate / 2, 0.25), max(0.5 - rate / 2, 0.25)) if spectrum.is_real else (-0.5, 0.5)
    if near is not None:
        low, high = near - rate / 4, near + rate / 4
    template = np.repeat([-2.0, 0, 1, 0, -2], [4, 2, 2 * half, 2, 4])
    centres = np.arange(low, high + step / 2, step)
    frequencies = low + step * (np.arange(len(centres) + len(template) - 1) - (len(template) - 1) / 2)
    contrast = np.correlate(spectrum.density(frequencies, step), template)
    return float(contrast.max() * np.sqrt(rate)), float(centres[contrast.argmax()])


class Fitted(NamedTuple):
    waveform: Waveform
    snr: float
    """The lobe's height over the floor."""
    cost: float


def _around(spectrum: PowerSpectrum, start: Waveform) -> tuple[np.ndarray, np.ndarray, float]:
    """Frequencies over twice the symbol rate, the density there over the lobe's, and how rough that is.

    The bins are as fine as gives a smooth curve. A short recording has few, as has a repeating pattern.
    """
    for bins in _BINS_IN_A_RATE:
        frequencies = start.centre + start.rate * np.arange(-bins, bins + 1) / bins
        density = spectrum.density(frequencies, start.rate / bins) + 1e-300
        top = np.log(density[bins // 2 : -bins // 2])
        if (roughness := float(np.median(np.abs(top[3:] - top[:-3])))) < _SMOOTH:
            break
    kept = ((frequencies > 0) & (frequencies < 0.5)) | (not spectrum.is_real)
    return frequencies[kept], density[kept] / np.exp(np.median(top)) + _DEEPEST, roughness


def fit_waveform(spectrum: PowerSpectrum, start: Waveform, free: Collection[str]) -> Fitted:
    """The pulse on a flat floor that is nearest in dB. `free` names the fields of `start` that may change."""
    frequencies, density, roughness = _around(spectrum, start)

    def fit(shape: Rolloff) -> Fitted:
        def waveform(values: np.ndarray) -> Waveform:
            shift, scale, rolloff = values[2:].tolist()
            return Waveform(
                start.centre + start.rate * shift * ("centre" in free),
                start.rate * (scale if "rate" in free else 1),
                rolloff if "rolloff" in free and shape != "rect" else shape,
                spectrum.is_real,
            )

        def misfit(values: np.ndarray) -> np.ndarray:
            trial = waveform(values)
            pulse = trial.response((frequencies - trial.centre + 0.5) % 1 - 0.5) ** 2
            return np.log((np.exp(values[0]) * pulse + np.exp(values[1])) / density)

        floor = np.log(min(np.quantile(density, 0.1), 1))
        best = optimize.least_squares(
            misfit,
            [0, floor, 0, 1, 0.5 if isinstance(shape, str) else shape],
            bounds=([-10, -10, -0.5, 0.6, LEAST_ROLLOFF], [10, 10, 0.5, 1.6, 1]),
            loss="cauchy",  # so that a neighbouring channel counts for little
            f_scale=max(5 * roughness, 0.3),
            max_nfev=40,
        )
        return Fitted(waveform(best.x), float(np.exp(best.x[0] - best.x[1])), best.cost)

    shapes: list[Rolloff] = [0.2, 0.7, "rect"] if "rolloff" in free else [start.rolloff]
    return min(map(fit, shapes), key=lambda fitted: fitted.cost)
