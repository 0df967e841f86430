"""Oscillators, each given by the autocorrelation R(l) of its phase increments."""

import numpy as np

from pnjax.errors import InputError
from pnjax.model.autoregression import ar_acf, to_reflections
from pnjax.model.flicker import MAX_CUTOFF, MIN_CUTOFF, flicker_shape
from pnjax.model.toeplitz import definite_acf, difference_variances
from pnjax.numerics.arrays import Values, as_float, is_traced, model_matmul, namespace
from pnjax.numerics.checks import checked_count, checked_number, checked_vector
from pnjax.numerics.node import Node, static

MAX_LAGS = 2**24
MAX_AR_ORDER = 64
_PULSE_STEPS = 4


def _padded(head: Values, num_lags: int) -> Values:
    xp = namespace(head)
    return xp.concatenate([head, xp.zeros(max(num_lags - len(head), 0))])[:num_lags]


def _difference_gain(frequencies: Values) -> Values:
    """The power gain from phase to phase increments."""
    return 4 * namespace(frequencies).sin(np.pi * frequencies) ** 2


def _checked_cutoff(cutoff: Values) -> Values:
    cutoff = checked_number("cutoff", cutoff)
    if not is_traced(cutoff) and not MIN_CUTOFF <= cutoff <= MAX_CUTOFF:
        raise InputError(f"cutoff is in cycles a symbol, from {MIN_CUTOFF} to {MAX_CUTOFF}, not {cutoff}")
    return cutoff


class Oscillator(Node):
    r"""A source of phase noise, given by the autocorrelation R(l) of its phase increments.

    With T the symbol period and S(f) the linear value of L(f),

    .. math:: R(l) = 8 \int_0^\infty S(f) \sin^2(\pi f T) \cos(2 \pi f l T) \, df.

    Independent sources add with `+`, and `*` scales the noise power. Both can be differentiated.

    Example:
        >>> oscillator = pnjax.Flicker(1e-3) + 2 * pnjax.Wiener(1e-4)
        >>> print(f"{oscillator.acf(1)[0]:.4f}")
        0.0012

    References:
        Khanzadi et al. (2013).
    """

    def acf(self, num_lags: int) -> Values:
        """The autocorrelation of the phase increments.

        Args:
            num_lags: from 1 to 2²⁴.

        Returns:
            R(0) ... R(num_lags - 1) in rad². It is float64 NumPy, or a JAX array if a parameter is traced.
        """
        return self._acf(checked_count("the number of lags", num_lags, 1, MAX_LAGS))

    def spectrum(self, frequencies: Values) -> Values:
        """The two-sided phase spectrum. At a symbol rate Rs, L(f) = 10·log10(spectrum(f / Rs) / Rs) dBc/Hz.

        Args:
            frequencies: above 0, in cycles a symbol, of any shape.

        Returns:
            An array of that shape, in rad² per (cycle a symbol).
        """
        return self._spectrum(as_float(frequencies))

    def _acf(self, num_lags: int) -> Values:
        raise NotImplementedError

    def _spectrum(self, frequencies: Values) -> Values:
        raise NotImplementedError

    def __add__(self, other: "Oscillator") -> "Oscillator":
        return Sum((self, other)) if isinstance(other, Oscillator) else NotImplemented

    def __radd__(self, other: object) -> "Oscillator":
        return self if other == 0 else NotImplemented  # so that sum() works

    def __mul__(self, factor: Values) -> "Oscillator":
        return Scaled(self, factor)

    __rmul__ = __mul__
    __array_ufunc__ = None  # makes NumPy scalars defer to __rmul__


class Wiener(Oscillator):
    """White frequency noise, as from a laser's linewidth: the phase increments are independent.

    Args:
        variance: of an increment, in rad². It is 2π times the linewidth over the symbol rate.

    Raises:
        InputError: if it is negative or not finite.
    """

    variance: Values = 1e-3

    def __post_init__(self) -> None:
        self._set(variance=checked_number("variance", self.variance))

    def _acf(self, num_lags: int) -> Values:
        return _padded(as_float(self.variance)[None], num_lags)

    def _spectrum(self, frequencies: Values) -> Values:
        return as_float(self.variance) / _difference_gain(frequencies)


class Flicker(Oscillator):
    """Flicker frequency noise: S(f) ∝ 1/(f³ + γ³), whose increments stay correlated over long lags.

    Args:
        variance: R(0), in rad².
        cutoff: γ, in cycles a symbol, from 1e-12 to 0.5.

    Raises:
        InputError: if either is out of range.

    References:
        Khanzadi et al. (2013).
    """

    variance: Values = 1e-3
    cutoff: Values = 1e-6

    def __post_init__(self) -> None:
        self._set(variance=checked_number("variance", self.variance), cutoff=_checked_cutoff(self.cutoff))

    def _acf(self, num_lags: int) -> Values:
        shape = flicker_shape(self.cutoff, num_lags)
        return as_float(self.variance) * (shape / shape[0])

    def _spectrum(self, frequencies: Values) -> Values:
        level = as_float(self.variance) / flicker_shape(self.cutoff, 1)[0]
        return level / (frequencies**3 + as_float(self.cutoff) ** 3)


class PowerLaw(Oscillator):
    r"""A floor, white frequency noise and flicker frequency noise.

    .. math:: S(f) = k_0 + \frac{k_2}{f^2} + \frac{k_3}{f^3 + \gamma^3}

    f is in Hz, and 10·log10 S(f) is L(f) in dBc/Hz.

    Args:
        k0: in 1/Hz. This floor is limited to the symbol band.
        k2: in Hz.
        k3: in Hz².
        symbol_rate: in Hz. With the default of 1, f is in cycles a symbol.
        cutoff: γ over the symbol rate, from 1e-12 to 0.5.

    Raises:
        InputError: if a term is negative or not finite, or the cutoff is out of range.
    """

    k0: Values = 0.0
    k2: Values = 0.0
    k3: Values = 0.0
    symbol_rate: Values = 1.0
    cutoff: Values = 1e-6

    def __post_init__(self) -> None:
        self._set(**{name: checked_number(name, getattr(self, name)) for name in ("k0", "k2", "k3")})
        self._set(symbol_rate=checked_number("symbol_rate", self.symbol_rate, positive=True))
        self._set(cutoff=_checked_cutoff(self.cutoff))

    def _per_symbol(self) -> tuple[Values, Values, Values]:
        rate = as_float(self.symbol_rate)
        return as_float(self.k0) * rate, as_float(self.k2) / rate, as_float(self.k3) / rate / rate

    def _acf(self, num_lags: int) -> Values:
        floor, white, flicker = self._per_symbol()
        return (
            floor * _padded(np.array([2.0, -1.0]), num_lags)
            + white * _padded(np.array([4 * np.pi**2]), num_lags)
            + flicker * flicker_shape(self.cutoff, num_lags)
        )

    def _spectrum(self, frequencies: Values) -> Values:
        floor, white, flicker = self._per_symbol()
        return floor + white / frequencies**2 + flicker / (frequencies**3 + as_float(self.cutoff) ** 3)


class CarrierOffset(Oscillator):
    """A carrier frequency offset (CFO): constant within a block, and Gaussian from block to block.

    Its spectrum is a line at zero.

    Args:
        rms: its standard deviation, in cycles a symbol.

    Raises:
        InputError: unless that is from 0 to 0.5.
    """

    rms: Values

    def __post_init__(self) -> None:
        self._set(rms=checked_number("the offset's rms", self.rms))
        if not is_traced(self.rms) and self.rms > 0.5:
            raise InputError(f"the offset's rms is {self.rms:g} cycles a symbol, past the limit of 0.5")

    def _acf(self, num_lags: int) -> Values:
        return (2 * np.pi * as_float(self.rms)) ** 2 * np.ones(num_lags)

    def _spectrum(self, frequencies: Values) -> Values:
        return 0 * frequencies


class AR(Oscillator):
    r"""Autoregressive phase increments.

    .. math:: \zeta_k = \sum_{i=1}^{p} a_i \zeta_{k-i} + \Delta_k

    Args:
        coefficients: a, of shape (p,), with p up to 64.
        variance: of the white innovation Δ, in rad².

    Raises:
        InputError: if the coefficients are not stable, or the variance is negative.
    """

    coefficients: Values
    variance: Values

    def __post_init__(self) -> None:
        coefficients = checked_vector("the AR coefficients", self.coefficients, min_length=0)
        checked_count("the AR order", len(coefficients), 0, MAX_AR_ORDER)
        self._set(coefficients=coefficients, variance=checked_number("variance", self.variance))
        if not is_traced(coefficients):
            with np.errstate(divide="ignore", invalid="ignore"):
                stable = np.all(np.abs(to_reflections(coefficients)) < 1)
            if not stable:
                raise InputError("the AR coefficients are not stable; every pole must lie in the unit circle")

    def _acf(self, num_lags: int) -> Values:
        return ar_acf(self.coefficients, as_float(self.variance), num_lags)

    def _spectrum(self, frequencies: Values) -> Values:
        xp = namespace(self, frequencies)
        delays = xp.exp(-2j * np.pi * frequencies[..., None] * np.arange(1, len(self.coefficients) + 1))
        response = 1 - model_matmul(delays, as_float(self.coefficients))
        return as_float(self.variance) / (xp.abs(response) ** 2 * _difference_gain(frequencies))


class Tabulated(Oscillator):
    """Any autocorrelation of the phase increments.

    Args:
        values: R(0), R(1), ... in rad², of shape (lags,). Later lags are zero.

    Raises:
        InputError: if they are not positive semi-definite.
    """

    values: Values

    def __post_init__(self) -> None:
        self._set(values=checked_vector("the autocorrelation", self.values))
        if not is_traced(self.values):
            definite_acf(self.values)

    def _acf(self, num_lags: int) -> Values:
        return _padded(as_float(self.values), num_lags)

    def _spectrum(self, frequencies: Values) -> Values:
        values, xp = as_float(self.values), namespace(self, frequencies)
        cosines = xp.cos(2 * np.pi * frequencies[..., None] * np.arange(len(values)))
        return xp.maximum(2 * model_matmul(cosines, values) - values[0], 0) / _difference_gain(frequencies)


class Sum(Oscillator):
    """Independent sources together."""

    sources: tuple[Oscillator, ...]

    def __post_init__(self) -> None:
        nested = (source.sources if isinstance(source, Sum) else (source,) for source in self.sources)
        self._set(sources=tuple(source for group in nested for source in group))
        for source in self.sources or (None,):
            checked_oscillator(source)

    def _acf(self, num_lags: int) -> Values:
        return sum(source._acf(num_lags) for source in self.sources)

    def _spectrum(self, frequencies: Values) -> Values:
        return sum(source._spectrum(frequencies) for source in self.sources)


class Scaled(Oscillator):
    """A source with its noise power multiplied by `factor`."""

    source: Oscillator
    factor: Values

    def __post_init__(self) -> None:
        checked_oscillator(self.source)
        self._set(factor=checked_number("the scale of an oscillator", self.factor))

    def _acf(self, num_lags: int) -> Values:
        return as_float(self.factor) * self.source._acf(num_lags)

    def _spectrum(self, frequencies: Values) -> Values:
        return as_float(self.factor) * self.source._spectrum(frequencies)


class Resampled(Oscillator):
    """A source's phase every `step` of its samples. Between samples its structure function is linear.

    If it `is_filtered`, the phase is first averaged under the square of a sinc pulse, as DFT-s-OFDM does.
    """

    source: Oscillator
    step: float = static()
    is_filtered: bool = static(False)

    def _source_acf(self, num_lags: int) -> Values:
        reach = int(_PULSE_STEPS * self.step) * self.is_filtered
        pulse, acf = (
            np.sinc(np.arange(-reach, reach + 1) / self.step) ** 2,
            self.source.acf(num_lags + 2 * reach),
        )
        xp = namespace(acf)
        return xp.convolve(
            xp.concatenate([acf[2 * reach : 0 : -1], acf]),
            np.convolve(pulse, pulse) / pulse.sum() ** 2,
            "valid",
        )

    def _acf(self, num_lags: int) -> Values:
        lags = self.step * np.arange(num_lags + 1)
        variances = difference_variances(self._source_acf(int(lags[-1]) + 1))
        xp = namespace(variances)
        sampled = xp.interp(lags, np.arange(len(variances) + 1.0), xp.pad(variances, (1, 0)))
        return xp.diff(xp.concatenate([sampled[1:2], sampled]), 2) / 2


def leaves_of(oscillator: Oscillator, gain: Values = 1.0) -> list[tuple[Oscillator, Values]]:
    """The sources that it adds up, each with the factor on its power."""
    if isinstance(oscillator, Sum):
        return [leaf for source in oscillator.sources for leaf in leaves_of(source, gain)]
    return (
        leaves_of(oscillator.source, gain * oscillator.factor)
        if isinstance(oscillator, Scaled)
        else [(oscillator, gain)]
    )


def symbol_rates(oscillator: Oscillator) -> set[float]:
    """Of its sources that are given in Hz."""
    rates = (getattr(source, "symbol_rate", 1.0) for source, _ in leaves_of(oscillator))
    return {float(rate) for rate in rates if not is_traced(rate) and rate != 1}


def is_power_law(oscillator: Oscillator) -> bool:
    """Whether the spectrum is smooth whatever its parameters: no spur, no resonance."""
    if isinstance(oscillator, Sum):
        return all(map(is_power_law, oscillator.sources))
    if isinstance(oscillator, Scaled | Resampled):
        return is_power_law(oscillator.source)
    return isinstance(oscillator, Wiener | Flicker | PowerLaw | CarrierOffset)


def checked_oscillator(oscillator: object) -> Oscillator:
    if not isinstance(oscillator, Oscillator):
        raise InputError(
            f"expected an oscillator such as pnjax.Flicker(), not a {type(oscillator).__name__}; "
            "wrap an autocorrelation in pnjax.Tabulated"
        )
    return oscillator


def increment_acf(oscillator: Oscillator, block_length: int) -> Values:
    """The checked, strictly definite autocorrelation of the increments within a block (one lag or more)."""
    return definite_acf(oscillator.acf(max(block_length - 1, 1)))
