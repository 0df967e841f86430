"""An oscillator in figures: RMS phase, jitter, R(l), a power law, and a white receiver's loss."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from pnjax.errors import InputError
from pnjax.learning.power_law_fit import PowerLawFit, fit_power_law
from pnjax.model.link import uniform_pilots
from pnjax.model.oscillators import Oscillator, Wiener, increment_acf, leaves_of
from pnjax.model.spectra import Measured, Spectrum, powers_between
from pnjax.model.synthesiser import Synthesiser
from pnjax.model.toeplitz import MAX_VARIANCE, MIN_VARIANCE
from pnjax.ofdm.channel.leakage import ici_power
from pnjax.receiver.bounds.linearised import smoother_mse

BLOCK_LENGTH = 101
PILOT_SPACINGS = (5, 20)
SNRS_DB = (10.0, 20.0, 30.0)
# In symbol rates. A free-running oscillator's phase has no finite RMS without some lower limit.
LOWEST_MODEL_OFFSET = 1e-5
_INTEGRATION_POINTS = 40_000


@dataclass(frozen=True)
class WhiteLoss:
    """The phase MSE of smoothers that assume white increments, in dB over one that knows R(l)."""

    pilot_spacing: int
    snr_db: float
    bound: float  # rad², the MSE with the true R(l)
    loss_db: float  # with the increments' true variance, R(0)
    tuned_loss_db: float  # with whichever variance serves it best


@dataclass(frozen=True)
class Leakage:
    """How a subcarrier's power divides, in a symbol of OFDM."""

    spacing: float
    fft: int
    common_power: float
    ici_power: float


@dataclass(frozen=True)
class OscillatorReport:
    """With an `acf` but no symbol rate, frequencies are in cycles a symbol."""

    oscillator: Oscillator
    symbol_rate: float | None
    carrier: float | None
    band: tuple[float, float]
    rms_phase: float  # rad, over the band
    acf: np.ndarray
    fit: PowerLawFit
    white_losses: tuple[WhiteLoss, ...]
    leakage: Leakage | None
    shares: dict[str, float]  # of the jitter's variance, by a synthesiser's source of noise

    @property
    def rms_jitter(self) -> float | None:
        """In seconds; it needs the carrier."""
        return self.rms_phase / (2 * np.pi * self.carrier) if self.carrier else None


def _checked_band(
    oscillator: Oscillator, rate: float, band: tuple[float, float] | None
) -> tuple[float, float]:
    """By default, from the first measured offset to the highest offset at which every source is defined."""
    leaves = [source for source, _ in leaves_of(oscillator)]
    ends = (getattr(leaf, "bandwidth", None) if isinstance(leaf, Spectrum) else None for leaf in leaves)
    high = min(end or rate / 2 for end in ends)
    first = min((leaf.offsets[0] for leaf in leaves if isinstance(leaf, Measured)), default=None)
    if band is None:
        low = first if first and first < high else min(LOWEST_MODEL_OFFSET * rate, 1e-3 * high)
        return float(low), float(high)
    lowest = first if first and all(isinstance(leaf, Measured) for leaf in leaves) else 0.0
    if not (band[0] > 0 and lowest <= band[0] < band[1] <= high):
        raise InputError(
            f"the band must rise, within the {lowest:g} to {high:g} where this oscillator is defined; "
            "change --band, or raise --bandwidth or --symbol-rate"
        )
    return band


def rms_phase(oscillator: Oscillator, symbol_rate: float, band: tuple[float, float]) -> float:
    """In radians, counting both sidebands."""
    return float(np.sqrt(powers_between(oscillator, symbol_rate, np.array(band))[0]))


def contributions(oscillator: Oscillator, offsets: np.ndarray) -> dict[str, np.ndarray]:
    """What each source of noise in its synthesisers adds to L(f), in linear power."""
    found: dict[str, np.ndarray] = {}
    for source, gain in leaves_of(oscillator):
        for name, power in source.contributions(offsets).items() if isinstance(source, Synthesiser) else ():
            found[name] = found.get(name, 0) + gain * power
    return found


def _shares(oscillator: Oscillator, band: tuple[float, float], rms: float) -> dict[str, float]:
    offsets = np.geomspace(*band, _INTEGRATION_POINTS)
    return {
        name: 2 * np.trapezoid(own, offsets) / rms**2
        for name, own in contributions(oscillator, offsets).items()
    }


def white_loss(oscillator: Oscillator, pilot_spacing: int, snr_db: float) -> WhiteLoss:
    """Exact for the linearised, pilot-aided smoother over one block."""
    weights = 2 * 10 ** (snr_db / 10) * uniform_pilots(BLOCK_LENGTH, pilot_spacing)
    bound = float(smoother_mse(oscillator, oscillator, weights).mean())
    variance = float(oscillator.acf(1)[0])

    @functools.cache
    def loss_db(decades_from_true: float) -> float:
        white = Wiener(float(np.clip(variance * 10**decades_from_true, MIN_VARIANCE, MAX_VARIANCE)))
        return max(0.0, 10 * float(np.log10(smoother_mse(oscillator, white, weights).mean() / bound)))

    # The loss is flat far from its minimum, where a bracketing search alone would lose its way.
    coarse = min((-6, -4, -2, 0, 2), key=loss_db)
    tuned = optimize.minimize_scalar(loss_db, bounds=(coarse - 2, coarse + 2), options={"xatol": 0.05})
    return WhiteLoss(pilot_spacing, snr_db, bound, loss_db(0), min(float(tuned.fun), loss_db(coarse)))


def report_oscillator(
    oscillator: Oscillator,
    symbol_rate: float | None = None,
    carrier: float | None = None,
    band: tuple[float, float] | None = None,
    num_lags: int = 101,
    fft: int | None = None,
) -> OscillatorReport:
    """`band` is the range of offsets for the RMS phase and the fit. `fft` is the size of an OFDM symbol.

    With no lags, the symbol rate only stands in for an unknown one, and what would depend on it is left out.
    """
    rate = symbol_rate or 1.0
    if num_lags:
        increment_acf(oscillator, BLOCK_LENGTH)  # refuses an oscillator that no receiver could use
    band = _checked_band(oscillator, rate, band)
    links = itertools.product(PILOT_SPACINGS, SNRS_DB if num_lags else ())
    leaked = ici_power(oscillator, fft) if fft else 0.0
    return OscillatorReport(
        oscillator,
        symbol_rate if num_lags else None,
        carrier,
        band,
        rms := rms_phase(oscillator, rate, band),
        oscillator.acf(num_lags) if num_lags else np.empty(0),
        fit_power_law(oscillator, rate, band),
        tuple(white_loss(oscillator, *link) for link in links),
        Leakage(rate / fft, fft, 1 - leaked, leaked) if fft else None,
        _shares(oscillator, band, rms),
    )
