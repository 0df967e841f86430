"""A second-order, decision-directed loop in its linear model: its error and its steady state.

The detector's output is `slope·error + noise`. Wrong decisions flatten the slope, and pilots do not.
"""

from typing import NamedTuple

import numpy as np

from pnjax.inference.symbol_priors import Narrowed, shaping_prior
from pnjax.model.constellations import AnyConstellation
from pnjax.model.oscillators import Oscillator
from pnjax.model.toeplitz import definite_acf, parzen_tapered, toeplitz, toeplitz_product
from pnjax.numerics.arrays import Values, detached, is_traced, model_matmul, namespace
from pnjax.numerics.preparation import remembered

SNRS_DB = np.arange(-10.0, 90.1, 0.5)
_NOISE_VARIANCES = 10 ** (-SNRS_DB / 10)
_LAGS, _BANDS, _DRAWS = 2**14, 256, 2**14
# A start is conditioned on this many of the block's increments.
_FIRST_INCREMENTS = 256


class Detector(NamedTuple):
    """At each of `SNRS_DB`."""

    slope: np.ndarray
    noise: np.ndarray
    ripple: float
    """The variance of a symbol's energy, by which the error disturbs itself."""


class LoopGains(NamedTuple):
    phase: Values
    frequency: Values

    @classmethod
    def of(cls, bandwidth: Values, damping: Values) -> "LoopGains":
        natural = 2 * bandwidth / (damping + 1 / (4 * damping))
        return cls(2 * damping * natural, natural**2)

    def is_stable(self, delay: int) -> bool:
        """The poles are the roots of z^delay·(z - 1)² + (phase + frequency)·z - phase."""
        if max(self.phase, self.frequency / self.phase) * (delay + 1) < 0.3:  # far inside the limits
            return True
        poles = np.roots(np.polyadd([1, -2, 1, *[0] * delay], [self.phase + self.frequency, -self.phase]))
        return bool(np.abs(poles).max() < 1)


@remembered
def _decided(constellation: AnyConstellation) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the noise on data alone, by simulation where decisions begin to err and end to help."""
    from scipy.spatial import KDTree  # slow to import

    points, rng = np.asarray(constellation.points), np.random.default_rng(0)
    tree = KDTree(np.c_[points.real, points.imag])
    prior = shaping_prior(constellation, constellation.probabilities, float)
    sent, noise = (
        rng.choice(points, _DRAWS, p=constellation.probabilities),
        rng.normal(size=(_DRAWS, 2)) @ [1, 1j],
    )
    # Turning a sample moves its noise across it, so this is the error's score, at unit deviation.
    score, found = (noise * sent.conj()).imag, []
    snrs_db = 10 * np.log10(len(points)) + np.arange(-16.0, 17, 2)
    for variance in 10 ** (-snrs_db / 10):
        samples = sent + np.sqrt(variance / 2) * noise
        scaled = samples * (prior.gain(variance).item() if isinstance(prior, Narrowed) else 1)
        errors = (samples * points[tree.query(np.c_[scaled.real, scaled.imag])[1]].conj()).imag
        found.append(np.array([errors @ score / np.sqrt(variance / 2), errors @ errors / (variance / 2)]))
    slope, share = (np.interp(SNRS_DB, snrs_db, each / (score @ score)) for each in np.transpose(found))
    return np.maximum(slope, 0), share * _NOISE_VARIANCES / 2


def detector_of(constellation: AnyConstellation, pilot_share: float) -> Detector:
    """Traced points are taken to be decided rightly."""
    right = np.ones_like(SNRS_DB), _NOISE_VARIANCES / 2
    if is_traced(constellation):
        return Detector(*right, 0.0)
    on_data, energies = _decided(constellation), np.abs(constellation.points) ** 2
    slope, noise = (pilot_share * a + (1 - pilot_share) * b for a, b in zip(right, on_data, strict=True))
    ripple = np.average(energies**2, weights=constellation.probabilities) - 1
    return Detector(np.maximum(slope, 0.01), noise, (1 - pilot_share) * ripple)


def _drifting_acf(oscillator: Oscillator) -> Values:
    """Without the steady part, which a second-order loop follows exactly."""
    acf = detached(oscillator.acf(_LAGS))
    return acf - acf[_LAGS // 2 :].mean()


def _band_powers(oscillator: Oscillator) -> tuple[np.ndarray, np.ndarray, Values]:
    """Each band's middle in cycles a symbol, and over both sides its width and the increments' power."""
    tapered = parzen_tapered(_drifting_acf(oscillator))
    xp, edges = namespace(tapered), np.unique(np.geomspace(1, _LAGS + 1, _BANDS).round()).astype(int)
    powers = xp.maximum(2 * xp.fft.rfft(tapered, 2 * _LAGS).real - tapered[0], 0) / _LAGS
    bands = np.searchsorted(edges, np.arange(_LAGS + 1), "right")[:, None] == np.arange(1, len(edges))
    middles = (edges[1:] + edges[:-1] - 1) / (4 * _LAGS)
    return middles, np.diff(edges) / _LAGS, model_matmul(powers, bands.astype(powers.dtype))


def _responses(gains: LoopGains, slope: Values, delay: int, cycles: np.ndarray) -> tuple[Values, Values]:
    """From the increments to the phase's error, and from the detector's noise to the loop's phase."""
    back = np.exp(-2j * np.pi * cycles)
    pushed = (gains.phase * (1 - back) + gains.frequency) * back ** (delay + 1)
    closed = (1 - back) ** 2 + slope * pushed
    return (1 - back) / closed, pushed / closed


def loop_errors(oscillator: Oscillator, detector: Detector, gains: LoopGains, delay: int) -> Values:
    """The phase's MSE at each of `SNRS_DB`, for each pair of gains. It is infinite where they run away."""
    cycles, widths, powers = _band_powers(oscillator)
    slopes, rows = np.unique(detector.slope.round(2), return_inverse=True)
    each, xp = LoopGains(gains.phase[:, None], gains.frequency[:, None]), namespace(powers)
    lagging, noisy = (np.abs(part) ** 2 for part in _responses(each, slopes[:, None, None], delay, cycles))
    passed = (noisy @ widths)[rows]
    calm = 1 - detector.ripple * detector.slope[:, None] ** 2 * passed
    errors = model_matmul(lagging, powers)[rows] + detector.noise[:, None] * passed
    return xp.where(calm > 0, errors / calm, np.inf)


class Lock(NamedTuple):
    """A long-running loop's phase error, its frequency and its delayed errors, at a block's start.

    They are `following` times the block's first increments, plus `spread` times standard normal numbers.
    """

    following: Values
    spread: Values

    @classmethod
    def of(
        cls, oscillator: Oscillator, length: int, gains: LoopGains, delay: int, slope: float, noise: float
    ) -> "Lock":
        cycles, count = np.fft.rfftfreq(2 * _LAGS)[1:], min(length - 1, _FIRST_INCREMENTS)
        back, (lagging, noisy) = np.exp(-2j * np.pi * cycles), _responses(gains, slope, delay, cycles)
        summed = gains.frequency * back ** (delay + 1) / (1 - back)
        # For the error and the frequency. At 0 Hz they follow the increments, and settle the noise, exactly.
        by_phase = np.c_[[0, 1], [lagging, summed * slope * lagging]]
        by_noise = np.c_[[-1 / slope, 0], [-noisy, summed * (1 - slope * noisy)]]
        acf, taps = oscillator.acf(_LAGS), np.fft.irfft(by_phase)[:, : _LAGS - count]
        taps += (by_phase[:, :1].real - taps.sum(axis=1, keepdims=True)) / taps.shape[1]  # a slow loop's tail
        # Their covariance with each increment, from the block's last that counts back into the past.
        with_each = toeplitz_product(acf)(np.pad(taps, ((0, 0), (count, 0))))
        own, crossed = with_each[:, count:] @ taps.T, with_each[:, count - 1 :: -1]
        following = np.linalg.solve(toeplitz(definite_acf(acf[:count])), crossed.T).T
        of_noise = np.fft.irfft(by_noise)
        powers, axes = np.linalg.eigh(own - following @ crossed.T + noise * of_noise @ of_noise.T)
        # A delayed error is taken to be the present one, with noise of its own.
        rows, spread = (
            np.r_[np.eye(2), np.tile([slope, 0], (delay, 1))],
            axes * np.sqrt(np.maximum(powers, 0)),
        )
        return cls(rows @ following, np.c_[rows @ spread, noise**0.5 * np.eye(2 + delay)[:, 2:]])
