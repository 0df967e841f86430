"""Phase-noise models from standards. The values were read in secondary sources, not in the standards."""

from dataclasses import dataclass

import numpy as np

from pnjax.errors import unknown_name
from pnjax.model.spectra import LockedLoop, Measured, PoleZero, Spectrum


@dataclass(frozen=True)
class PoleZeroStandard:
    carrier: float
    level: float
    zeros: tuple[float, ...]
    poles: tuple[float, ...]
    zero_exponents: tuple[float, ...] = (2, 2, 2)
    pole_exponents: tuple[float, ...] = (2, 2, 2)

    def at(self, symbol_rate: float, bandwidth: float | None) -> PoleZero:
        shape = map(np.array, (self.zeros, self.poles, self.zero_exponents, self.pole_exponents))
        zeros, poles, zero_exponents, pole_exponents = shape
        return PoleZero(self.level, zeros, poles, zero_exponents, pole_exponents, symbol_rate, bandwidth)


@dataclass(frozen=True)
class LoopStandard:
    """The figure of merit in dB, zero in Hz and power in mW of the reference, the PLL and two VCO terms."""

    terms: tuple[tuple[float, float, float], ...]
    loop_bandwidth: float
    carrier: float = 30e9

    def at(self, symbol_rate: float, bandwidth: float | None) -> LockedLoop:
        merits, zeros, powers = np.array(self.terms).T
        # Rounded, so that every machine describes it alike in a sweep's folder.
        levels = np.round(merits + 10 * np.log10(self.carrier**2 / powers), 9)
        rows = np.stack([levels, zeros, [2, 1, 2, 3]], axis=1)
        return LockedLoop(rows[:2], rows[2:], self.loop_bandwidth, symbol_rate, bandwidth)


@dataclass(frozen=True)
class Mask:
    offsets: tuple[float, ...]
    levels: tuple[float, ...]
    carrier: None = None  # a mask holds at whatever carrier the link uses

    def at(self, symbol_rate: float, bandwidth: float | None) -> Measured:
        return Measured(np.array(self.offsets), np.array(self.levels), symbol_rate, bandwidth)


_TR_38803_EXPONENTS = (2.37, 2.7, 2.53), (3.3, 3.3, 1)
_DVB_S2_OFFSETS = (1e2, 1e3, 1e4, 1e5, 1e6, 1e7)

STANDARDS: dict[str, PoleZeroStandard | LoopStandard | Mask] = {
    "3gpp-29.55ghz": PoleZeroStandard(
        29.55e9, 32, (3e3, 550e3, 280e6), (1, 1.6e6, 30e6), *_TR_38803_EXPONENTS
    ),
    "3gpp-45ghz": PoleZeroStandard(45e9, 35.65, (3e3, 451e3, 458e6), (1, 1.54e6, 30e6), *_TR_38803_EXPONENTS),
    "3gpp-70ghz": PoleZeroStandard(70e9, 39.49, (3e3, 396e3, 754e6), (1, 1.55e6, 30e6), *_TR_38803_EXPONENTS),
    "3gpp-ex2-ue": LoopStandard(((-215, 0, 10), (-240, 10e3, 20), (-175, 50.3e6, 20), (-130, 0, 20)), 187e3),
    "3gpp-ex2-bs": LoopStandard(((-240, 0, 10), (-245, 10e3, 20), (-187, 8e6, 50), (-130, 0, 50)), 112e3),
    "3gpp-set-a": PoleZeroStandard(30e9, -79.4, (1.8e6, 2.2e6, 40e6), (0.1e6, 0.2e6, 8e6)),
    "3gpp-set-b": PoleZeroStandard(60e9, -70, (0.02e6, 6e6, 10e6), (0.005e6, 0.4e6, 0.6e6)),
    "dvb-s2-typical": Mask(_DVB_S2_OFFSETS, (-25, -50, -73, -93, -103, -114)),
    "dvb-s2-critical": Mask(_DVB_S2_OFFSETS, (-25, -50, -73, -85, -103, -114)),
}


def standard(name: str, symbol_rate: float, bandwidth: float | None = None) -> Spectrum:
    """One of `STANDARDS`, at its own carrier."""
    if name not in STANDARDS:
        raise unknown_name("standard", name, STANDARDS)
    return STANDARDS[name].at(symbol_rate, bandwidth)
