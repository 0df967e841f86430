"""A charge-pump synthesiser, in the linear model of Banerjee (2017)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pnjax.errors import InputError, note
from pnjax.model.spectra import Spectrum
from pnjax.numerics.arrays import Values, as_float, is_traced, namespace
from pnjax.numerics.checks import checked_count, checked_number, checked_vector
from pnjax.numerics.node import static, traced

PARTS = ("icp", "kv", "c1", "c2", "r2", "r3", "c3", "r4", "c4")
_THERMAL_ENERGY = 1.380649e-23 * 300
# In loop bandwidths over the comparison frequency. The model leaves out that the detector samples.
_WIDEST_MODELLED, _WIDEST_STABLE = 0.1, 0.3


def _table(name: str, given: Any, fewest: int) -> np.ndarray:
    """Rows of an offset and a level."""
    if hasattr(given, "offsets"):
        given = list(zip(given.offsets, given.levels, strict=True))
    try:
        offsets, levels = zip(
            *sorted(map(tuple, given.items() if isinstance(given, Mapping) else given)), strict=True
        )
    except (TypeError, ValueError):
        raise InputError(
            f"give the {name}'s noise as a Trace, or as pairs of an offset and a level"
        ) from None
    table = np.transpose(
        [checked_vector(f"the {name}'s table", part, min_length=fewest) for part in (offsets, levels)]
    )
    if table[0, 0] <= 0 or not np.diff(table[:, 0]).all():
        raise InputError(f"the {name}'s offsets must be above 0 Hz, and each given once")
    return table


def _between(table: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return np.interp(np.log(offsets), np.log(table[:, 0]), table[:, 1])


class Synthesiser(Spectrum):
    r"""A charge-pump synthesiser, from its datasheet's figures and its loop.

    .. math:: L(f) = |H|^2 (\text{reference} + \text{floor} + \text{flicker} + \text{MASH})
        + |1 - H|^2 (\text{VCO} + \text{resistors})

    H is the closed loop. Give either `loop` and `margin`, or the filter's parts, in SI units. Every number
    but `mash`, `symbol_rate`, `bandwidth` and the tables can be traced.

    Args:
        output: the frequency that it makes, in Hz.
        pfd: the comparison frequency, in Hz.
        fom: the normalised floor, in dBc/Hz, such as -226.
        vco: its noise at `output`: a `Trace`, or pairs of an offset and a level. Its first slope goes on.
        symbol_rate: in Hz.
        flicker: the normalised 1/f noise, in dBc/Hz at 10 kHz from 1 GHz, such as -121.
        loop: the offset at which the open loop's gain is 1, in Hz, for an ideal third-order loop.
        margin: that loop's phase margin, in degrees.
        icp, kv: the pump's current, and the VCO's gain in Hz/V.
        c1, c2, r2: across the pump, C1 beside C2 in series with R2.
        r3, c3, r4, c4: up to two further stages, each a resistor in series and a capacitor to ground.
        mash: the order of a fractional divider's modulator, up to 4, or 0 for a whole divider.
        reference: the reference's noise, as for `vco`. Its first level is held below.
        reference_at: the reference's frequency, in Hz.
        bandwidth: the highest offset that counts, in Hz. The default is half the symbol rate.

    Raises:
        InputError: if the loop is unstable or given in part, or for a number out of range.

    Example:
        >>> vco = {1e4: -89, 1e5: -114, 1e6: -134, 5e6: -148}
        >>> synth = pnjax.Synthesiser(2.2e9, 25e6, -220, vco, 56e6, flicker=-116, loop=50e3, margin=50)
        >>> print(f"{synth.level_db(np.array(1e3)):.1f} dBc/Hz at 1 kHz")
        -98.5 dBc/Hz at 1 kHz

    References:
        Banerjee (2017).
    """

    output: Values = traced()
    pfd: Values = traced()
    fom: Values = traced()
    vco: Any = static()
    symbol_rate: float = static()
    flicker: Values | None = traced(None)
    loop: Values | None = traced(None)
    margin: Values | None = traced(None)
    icp: Values | None = traced(None)
    kv: Values | None = traced(None)
    c1: Values | None = traced(None)
    c2: Values | None = traced(None)
    r2: Values | None = traced(None)
    r3: Values | None = traced(None)
    c3: Values | None = traced(None)
    r4: Values | None = traced(None)
    c4: Values | None = traced(None)
    mash: int = 0
    reference: Any = None
    reference_at: Values | None = traced(None)
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        for name in given.keys() & {"output", "pfd", "loop", "margin", "reference_at", *PARTS}:
            self._set(**{name: checked_number(name, given[name], positive=name != "c1")})
        for name in given.keys() & {"fom", "flicker"}:
            if not is_traced(given[name]):
                self._set(**{name: (level := float(checked_vector(name, [given[name]])[0]))})
                if level >= 0:
                    raise InputError(f"{name} is in dBc/Hz, so it is negative; write -{level:g}")
        self._set(vco=_table("VCO", self.vco, 2), mash=checked_count("the MASH order", self.mash, 0, 4))
        if (self.reference is None) != (self.reference_at is None):
            raise InputError("give the reference's noise and its frequency, reference_at, or neither")
        self._set(reference=None if self.reference is None else _table("reference", self.reference, 1))
        loops = {"loop", "margin"}, *(set(PARTS[:count]) for count in (5, 7, 9))
        if given.keys() & {"loop", "margin", *PARTS} not in loops:
            raise InputError(
                "give a synthesiser either loop and margin, or the parts icp, kv, c1, c2 and r2, "
                "which r3 with c3 and then r4 with c4 may follow"
            )
        self._check_band()
        if not is_traced(self):
            self._check_loop()

    def _check_loop(self) -> None:
        if self.output < self.pfd:
            raise InputError(f"the output, {self.output:g} Hz, is under the pfd; check their units")
        if self.margin is not None and self.margin >= 90:
            raise InputError(f"a phase margin is under 90 degrees, not {self.margin:g}")
        crossing, margin = self.crossover()
        if margin <= 0:
            raise InputError(
                f"the loop is unstable, with a phase margin of {margin:.0f} degrees at {crossing:.3g} Hz; "
                "check the parts and their units"
            )
        if crossing > _WIDEST_STABLE * self.pfd:
            raise InputError(
                f"a loop of {crossing:.3g} Hz is unstable at a pfd of {self.pfd:g} Hz; narrow it"
            )
        if crossing > _WIDEST_MODELLED * self.pfd:
            note("the loop is wider than a tenth of the pfd, so it will peak more than this model does")
        if not self.mash and abs((ratio := self.output / self.pfd) - round(ratio)) > 1e-6:
            note(f"the divider is {ratio:.6g}, which takes a modulator; give its order as mash")

    def _loop_at(self, offsets: np.ndarray) -> tuple[Values, Values]:
        """The open loop's gain, and the phase noise that the filter's resistors give the free VCO."""
        if self.loop is not None and self.margin is not None:
            s, xp = 1j * offsets / self.loop, namespace(self)
            ratio = xp.tan(xp.radians(45 - as_float(self.margin) / 2))  # sec φ - tan φ
            return (ratio + s) / (s**2 * (1 + s * ratio)), None
        icp, kv, c1, c2, r2, *stages = (getattr(self, name) for name in PARTS)
        s = 2j * np.pi * offsets
        transfer = seen = 1 / (s * c1 + s * c2 / (1 + s * r2 * c2))
        for resistor, capacitor in zip(stages[::2], stages[1::2], strict=True):
            if resistor is not None:
                divider = 1 / (1 + s * capacitor * (seen + resistor))
                transfer, seen = transfer * divider, (seen + resistor) * divider
        # A passive network has the thermal noise of the resistance that is seen into it.
        resistors = 2 * _THERMAL_ENERGY * seen.real * (kv / offsets) ** 2
        return icp * kv * (self.pfd / self.output) * transfer / s, resistors

    def crossover(self) -> tuple[float, float]:
        """The loop's bandwidth in Hz, where the open loop's gain is 1, and its phase margin in degrees."""
        offsets = np.geomspace(1e-3, 1e12, 15_001)
        crossing = np.exp(np.interp(0, -np.log(np.abs(self._loop_at(offsets)[0])), np.log(offsets)))
        return float(crossing), float(np.angle(-self._loop_at(crossing)[0], deg=True))

    def contributions(self, offsets: np.ndarray) -> dict[str, Values]:
        """What each source of noise adds to L(f) at these offsets in Hz, in linear power."""
        offsets, xp = np.asarray(offsets, float), namespace(self)
        gain, resistors = self._loop_at(offsets)
        passed, rejected = xp.abs(1 / (1 + 1 / gain)) ** 2, xp.abs(1 / (1 + gain)) ** 2
        (first, _), (ratio, fall) = (
            self.vco[0],
            (self.vco[1, 0] / self.vco[0, 0], self.vco[1, 1] - self.vco[0, 1]),
        )
        vco = _between(self.vco, offsets) + fall * np.minimum(np.log(offsets / first), 0) / np.log(ratio)
        found = {"floor": passed * (10 ** (self.fom / 20) * self.output) ** 2 / self.pfd}
        if self.flicker is not None:
            found["flicker"] = passed * 10 ** (self.flicker / 10) * (self.output / 1e9) ** 2 * 1e4 / offsets
        if self.reference is not None:
            multiplied = (self.output / self.reference_at) ** 2
            found["reference"] = passed * multiplied * 10 ** (_between(self.reference, offsets) / 10)
        if self.mash:
            shaped = (2 * xp.sin(np.pi * offsets / self.pfd)) ** (2 * self.mash - 2)
            found["MASH"] = passed * np.pi**2 / (3 * self.pfd) * shaped
        found["VCO"] = rejected * 10 ** (vco / 10)
        return found if resistors is None else found | {"resistors": rejected * resistors}

    def level_db(self, offsets: np.ndarray) -> Values:
        return 10 * namespace(self).log10(sum(self.contributions(offsets).values()))

    def _knots(self) -> np.ndarray:
        lowest = min(1.0, 1e-4 * self._rate_and_bandwidth()[1])
        tables = [table[:, 0] for table in (self.vco, self.reference) if table is not None]
        return np.unique(np.maximum(np.concatenate([[lowest], *tables]), lowest))
