"""Fits K0 + K2/f² + K3/f³ to an oscillator's spectrum, in dB."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from pnjax.errors import InputError
from pnjax.model.flicker import MIN_CUTOFF
from pnjax.model.oscillators import Oscillator, PowerLaw

FITTED_POINTS = 2000
USUAL_CUTOFF = 1e-6
# A term that never makes up this share of the spectrum changes it by under 0.005 dB, and is set to zero.
NEGLIGIBLE_SHARE = 1e-3
_DB_PER_NEPER = 10 / np.log(10)


@dataclass(frozen=True)
class PowerLawFit:
    model: PowerLaw
    rms_residual_db: float
    max_residual_db: float


def level_db(oscillator: Oscillator, offsets: np.ndarray, symbol_rate: float) -> np.ndarray:
    """L(f) in dBc/Hz at offsets in Hz; -inf where the oscillator has no noise."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(oscillator.spectrum(offsets / symbol_rate) / symbol_rate)


def fit_power_law(oscillator: Oscillator, symbol_rate: float, band: tuple[float, float]) -> PowerLawFit:
    """Least squares in dB, with every decade of the band counting alike and no K below zero."""
    offsets = np.geomspace(*band, FITTED_POINTS)
    levels = level_db(oscillator, offsets, symbol_rate)
    offsets, levels = offsets[np.isfinite(levels)], levels[np.isfinite(levels)]
    if not len(offsets):
        raise InputError("the oscillator has no phase noise in this band; add a source, or change the band")
    # The flicker term must not level off inside the band.
    cutoff = float(np.clip(0.1 * band[0] / symbol_rate, MIN_CUTOFF, USUAL_CUTOFF))
    shapes = np.stack([offsets**0, offsets**-2, 1 / (offsets**3 + (cutoff * symbol_rate) ** 3)], axis=1)
    terms = shapes / 10 ** (levels[:, None] / 10)
    # In these units, a weight of 1 makes a term as large as the spectrum at a typical offset of its own.
    units = 1 / np.quantile(terms, 0.9, axis=0)
    terms = terms * units

    def residuals(weights: np.ndarray) -> np.ndarray:
        return _DB_PER_NEPER * np.log(terms @ weights)

    fits = [
        optimize.least_squares(lambda logs: residuals(np.exp(logs)), start, bounds=(-60, 60))
        for start in (np.zeros(3), *(-6 * np.eye(3)), *(6 * np.eye(3) - 6))
    ]
    weights = np.exp(min(fits, key=lambda fit: fit.cost).x)
    shares = terms * weights / (terms @ weights)[:, None]
    weights[shares.max(axis=0) < NEGLIGIBLE_SHARE] = 0
    k0, k2, k3 = map(float, weights * units)
    errors = residuals(weights)
    model = PowerLaw(k0, k2, k3, symbol_rate, cutoff)
    return PowerLawFit(model, float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max()))
