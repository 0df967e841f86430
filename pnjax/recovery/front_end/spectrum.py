"""The humps in a recording's spectrum, and the waveform that fits one."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, signal

from pnjax.recovery.front_end.waveform import LEAST_ROLLOFF, Rolloff, Waveform

_BINS_IN_A_HUMP = 16
_MOST_BINS_IN_A_RATE = 128
# Below this share of the hump's height, a spectrum shows the radio's filters and not the pulse.
_DEEPEST = 3e-3


class Spectrum(NamedTuple):
    cumulative: np.ndarray
    """The power below each bin's edge, from half a bin under zero frequency, once round the circle."""
    is_real: bool

    @classmethod
    def of(cls, rows: list[np.ndarray], is_real: bool) -> "Spectrum":
        taper = signal.windows.tukey(len(rows[0]), 0.1)
        power = sum(np.abs(fft.fft((row - row.mean(dtype=complex)) * taper)) ** 2 for row in rows)
        return cls(np.append(0, np.cumsum(power)) / max(np.sum(power), 1e-300), is_real)

    def density(self, frequencies: np.ndarray, width: float) -> np.ndarray:
        """The mean over `width` around each frequency, with tones taken out. All are in cycles a sample."""
        bins = len(self.cumulative) - 1
        laps, places = np.divmod(np.add.outer([-width / 2, width / 2], frequencies) * bins + 0.5, bins)
        low, high = laps * self.cumulative[-1] + np.interp(places, np.arange(bins + 1), self.cumulative)
        return ndimage.median_filter(np.maximum(high - low, 0) / width, 5, mode="nearest")


def best_hump(spectrum: Spectrum, rate: float, near: float | None) -> tuple[float, float]:
    """How far the best hump that is `rate` wide stands out from its flanks, and its centre."""
    step, half = rate / _BINS_IN_A_HUMP, _BINS_IN_A_HUMP // 2
    low, high = (min(rate / 2, 0.25), max(0.5 - rate / 2, 0.25)) if spectrum.is_real else (-0.5, 0.5)
    if near is not None:
        low, high = near - rate / 4, near + rate / 4
    template = np.concatenate(
        [np.full(4, -2.0), np.zeros(2), np.ones(2 * half), np.zeros(2), np.full(4, -2.0)]
    )
    centres = np.arange(low, high + step / 2, step)
    frequencies = low + step * (np.arange(len(centres) + len(template) - 1) - (len(template) - 1) / 2)
    contrast = np.correlate(spectrum.density(frequencies, step), template)
    return float(contrast.max() * np.sqrt(rate)), float(centres[contrast.argmax()])


def fit_waveform(
    spectrum: Spectrum, centre: float, rate: float, rolloff: Rolloff | None, *, rate_is_known: bool
) -> Waveform:
    """The pulse on a flat floor that is nearest in dB, starting from this centre and rate."""
    symbols = rate * (len(spectrum.cumulative) - 1)
    bins = int(np.clip(symbols / 6, _BINS_IN_A_HUMP, _MOST_BINS_IN_A_RATE))
    frequencies = centre + rate * np.arange(-bins, bins + 1) / bins
    if spectrum.is_real:
        frequencies = frequencies[(frequencies > 0) & (frequencies < 0.5)]
    density = spectrum.density(frequencies, rate / bins)
    density = density / max(np.quantile(density, 0.8), 1e-300) + _DEEPEST
    floor = np.log(np.quantile(density, 0.1))

    def fit(shape: Rolloff) -> tuple[float, Waveform]:
        def waveform(values: np.ndarray) -> Waveform:
            shift, stretch, free_rolloff = values[2:].tolist()
            own = free_rolloff if rolloff is None and shape != "rect" else shape
            return Waveform(
                centre + rate * shift, rate * (1 if rate_is_known else stretch), own, spectrum.is_real
            )

        def misfit(values: np.ndarray) -> np.ndarray:
            trial = waveform(values)
            pulse = trial.response((frequencies - trial.centre + 0.5) % 1 - 0.5) ** 2
            return np.log((np.exp(values[0]) * pulse + np.exp(values[1])) / density)

        start = [0, floor, 0, 1, 0.5 if isinstance(shape, str) else shape]
        bounds = [-10, -10, -0.5, 0.6, LEAST_ROLLOFF], [10, 10, 0.5, 1.6, 1]
        scale = max(2 * np.sqrt(bins / symbols), 0.15)
        best = optimize.least_squares(
            misfit, start, bounds=bounds, loss="soft_l1", f_scale=scale, max_nfev=40
        )
        return best.cost, waveform(best.x)

    shapes: list[Rolloff] = [0.2, 0.7, "rect"] if rolloff is None else [rolloff]
    return min(map(fit, shapes), key=lambda result: result[0])[1]
