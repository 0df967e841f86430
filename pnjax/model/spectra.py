"""Oscillators given by their phase spectrum L(f): a measured trace or mask, and pole-zero models."""

import functools

import numpy as np

from pnjax.errors import InputError
from pnjax.model.oscillators import Oscillator, leaves_of
from pnjax.numerics.arrays import Values, is_traced, namespace
from pnjax.numerics.checks import checked_number, checked_vector

MAX_BANDWIDTH_IN_SYMBOL_RATES = 64
_CELLS_PER_DECADE = 2000
_CELLS_PER_SEGMENT = 8
_CELLS_AT_ONCE = 2**18


class Spectrum(Oscillator):
    """R(l) = 8 ∫ S(f) sin²(πfT) cos(2πflT) df, from the lowest offset to the bandwidth.

    The integral's cells are laid out in NumPy, so its fields are static unless they set levels alone.
    """

    fields_are_static = True

    def level_db(self, offsets: np.ndarray) -> np.ndarray:
        """L(f) in dBc/Hz at offsets in Hz."""
        raise NotImplementedError

    def _knots(self) -> np.ndarray:
        """Ascending offsets between which L(f) is smooth. Nothing is taken below the first."""
        raise NotImplementedError

    def _rate_and_bandwidth(self) -> tuple[float, float]:
        rate, bandwidth = self.symbol_rate, self.bandwidth  # type: ignore[attr-defined]
        return rate, rate / 2 if bandwidth is None else bandwidth

    def _check_band(self) -> None:
        rate, bandwidth = self.symbol_rate, self.bandwidth  # type: ignore[attr-defined]
        self._set(symbol_rate=checked_number("the symbol rate", rate, positive=True))
        if bandwidth is not None:
            self._set(bandwidth=checked_number("the bandwidth", bandwidth, positive=True))
        rate, bandwidth = self._rate_and_bandwidth()
        if bandwidth > MAX_BANDWIDTH_IN_SYMBOL_RATES * rate:
            raise InputError(
                f"the bandwidth passes the limit of {MAX_BANDWIDTH_IN_SYMBOL_RATES} symbol rates"
            )
        if bandwidth <= self._knots()[0]:
            raise InputError(
                f"the spectrum starts at {self._knots()[0]:g} Hz, above the bandwidth of {bandwidth:g} Hz; "
                "check the symbol rate and the unit of the offsets"
            )

    def _acf(self, num_lags: int) -> np.ndarray:
        bins = max(2**17, 2 ** int(np.ceil(np.log2(8 * num_lags))))
        return (_integrate.__wrapped__ if is_traced(self) else _integrate)(self, bins)[:num_lags].copy()

    def _spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        rate, bandwidth = self._rate_and_bandwidth()
        offsets = frequencies * rate
        inside = (offsets >= self._knots()[0]) & (offsets <= bandwidth)
        return inside * rate * 10 ** (self.level_db(np.where(inside, offsets, bandwidth)) / 10)


@functools.lru_cache(maxsize=8)
def _integrate(spectrum: Spectrum, bins: int) -> np.ndarray:
    """R(l) for l up to bins/8. The power goes, unsigned, onto an FFT grid, so R is always semi-definite."""
    rate, bandwidth = spectrum._rate_and_bandwidth()
    log_knots = np.log(spectrum._knots())
    low, splits = spectrum._knots()[0], np.arange(0, len(log_knots) - 1, 1 / _CELLS_PER_SEGMENT)
    at_knots = np.exp(np.interp(splits, np.arange(len(log_knots)), log_knots))
    by_decade = np.geomspace(low, bandwidth, int(_CELLS_PER_DECADE * np.log10(bandwidth / low)) + 2)
    by_bin = np.arange(0, bandwidth, max(rate / bins, bandwidth / max(bins, 2**23)))
    edges = np.concatenate([at_knots, by_decade, by_bin])
    edges = np.sort(np.clip(edges, low, bandwidth), kind="stable")
    gridded = (xp := namespace(spectrum)).zeros(bins)
    for first in range(0, len(edges) - 1, _CELLS_AT_ONCE):
        cells = edges[first : first + _CELLS_AT_ONCE + 1]
        middles = (cells[1:] + cells[:-1]) / 2
        density = 8 * 10 ** (spectrum.level_db(middles) / 10) * np.sin(np.pi * middles / rate) ** 2
        below, share_above = np.divmod(middles / rate * bins, 1)
        for step, share in ((0, 1 - share_above), (1, share_above)):
            places, powers = (below.astype(int) + step) % bins, density * np.diff(cells) * share
            if xp is np:
                np.add.at(gridded, places, powers)
            else:
                gridded = gridded.at[places].add(powers)
    return xp.fft.rfft(gridded).real[: bins // 8].copy()


def powers_between(oscillator: Oscillator, rate: float, edges: np.ndarray, cells: int = 40_000) -> np.ndarray:
    """In rad² over both sidebands, between each two of these offsets. No spur falls between the `cells`."""
    knots = [source._knots() for source, _ in leaves_of(oscillator) if isinstance(source, Spectrum)]
    ends = [np.linspace(own[:-1], own[1:], _CELLS_PER_SEGMENT + 1).ravel() for own in knots]
    fine = np.unique(
        np.concatenate([np.geomspace(edges[0], edges[-1], cells), edges, *ends]).clip(*edges[[0, -1]])
    )
    powers = 2 * oscillator.spectrum((fine[1:] + fine[:-1]) / (2 * rate)) * np.diff(fine) / rate
    return np.add.reduceat(powers, np.searchsorted(fine, edges[:-1]))


class Measured(Spectrum):
    """A measured trace or a mask. `load_oscillator` makes one from a file or a datasheet.

    The level is linear in dB against log f. Nothing is taken below the first offset, and the last level goes
    on up to the bandwidth. The points cannot be traced; scale the whole with `*`, or add several.

    Args:
        offsets: in Hz, ascending, of shape (points,).
        levels: L(f) at each, in dBc/Hz.
        symbol_rate: in Hz.
        bandwidth: the highest offset that counts, in Hz. The default is half the symbol rate.

    Raises:
        InputError: if the offsets do not ascend from above 0, or all lie beyond the bandwidth.
    """

    offsets: np.ndarray
    levels: np.ndarray
    symbol_rate: float
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        offsets, levels = checked_vector("offsets", self.offsets), checked_vector("levels", self.levels)
        if len(offsets) != len(levels):
            raise InputError(f"there are {len(offsets)} offsets but {len(levels)} levels; give one for each")
        if offsets[0] <= 0 or np.any(np.diff(offsets) <= 0):
            raise InputError("offsets must be above 0 Hz and strictly ascending")
        self._set(offsets=offsets, levels=levels)
        self._check_band()

    def level_db(self, offsets: np.ndarray) -> np.ndarray:
        return np.interp(np.log(offsets), np.log(self.offsets), self.levels)

    def _knots(self) -> np.ndarray:
        return self.offsets


class PoleZero(Spectrum):
    r"""A pole-zero model of L(f), as in 3GPP TR 38.803.

    .. math:: L(f) = L_0 \frac{\prod_i [1 + (f / z_i)^{a_i}]}{\prod_i [1 + (f / p_i)^{b_i}]}

    Args:
        level: L₀, in dBc/Hz.
        zeros: z, in Hz.
        poles: p, in Hz.
        zero_exponents: a, one for each zero.
        pole_exponents: b, one for each pole.
        symbol_rate: in Hz.
        bandwidth: the highest offset that counts, in Hz. The default is half the symbol rate.

    Raises:
        InputError: unless every corner has an exponent, and both are above 0.
    """

    level: float
    zeros: np.ndarray
    poles: np.ndarray
    zero_exponents: np.ndarray
    pole_exponents: np.ndarray
    symbol_rate: float
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        self._set(level=float(checked_vector("level", [self.level])[0]))
        for kind in ("zero", "pole"):
            names = f"{kind}s", f"{kind}_exponents"
            corners, exponents = (checked_vector(name, getattr(self, name), min_length=0) for name in names)
            if len(corners) != len(exponents) or np.any(corners <= 0) or np.any(exponents <= 0):
                raise InputError(f"give one exponent above 0 for each {kind}, and {kind}s above 0 Hz")
            self._set(**{names[0]: corners, names[1]: exponents})
        self._check_band()

    def level_db(self, offsets: np.ndarray) -> np.ndarray:
        def rise(corners: np.ndarray, exponents: np.ndarray) -> np.ndarray:
            log_ratios = np.log(np.asarray(offsets)[..., None] / corners)
            return np.logaddexp(0, exponents * log_ratios).sum(axis=-1) * 10 / np.log(10)

        return self.level + rise(self.zeros, self.zero_exponents) - rise(self.poles, self.pole_exponents)

    def _knots(self) -> np.ndarray:
        # Below every corner the increments' spectrum falls as f², so three decades down nothing is left.
        return np.array([1e-3 * min([*self.zeros, *self.poles, *self._rate_and_bandwidth()])])


class LockedLoop(Spectrum):
    """TR 38.803's example 2: a reference and a PLL up to the loop's bandwidth, and a VCO beyond it.

    A term is 10^(level/10)·(1 + (f/zero)^k)/(1 + f^k), and a row of `inside` or `outside` holds its level in
    dB, its zero in Hz (0 for none) and k.
    """

    inside: np.ndarray
    outside: np.ndarray
    loop_bandwidth: float
    symbol_rate: float
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        self._set(inside=np.array(self.inside, float), outside=np.array(self.outside, float))
        self._check_band()

    def level_db(self, offsets: np.ndarray) -> np.ndarray:
        def summed(terms: np.ndarray) -> Values:
            return sum(
                10 ** (level / 10) * (1 + ((offsets / zero) ** k if zero else 0)) / (1 + offsets**k)
                for level, zero, k in terms
            )

        is_inside = offsets <= self.loop_bandwidth
        return 10 * np.log10(np.where(is_inside, summed(self.inside), summed(self.outside)))

    def _knots(self) -> np.ndarray:
        return np.array([1e-3, self.loop_bandwidth])
