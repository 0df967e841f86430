"""Simulated captures, made with NumPy alone so that they share nothing with the receiver."""

from typing import NamedTuple

import numpy as np

from pnjax.model.constellations import parse_modulation

EVERY_20 = slice(0, None, 20)
FLICKER_K3 = 9.8176e-7  # R(0) = 1e-3
WIENER_K2 = 1e-4 / (4 * np.pi**2)  # R(0) = 1e-4


class Simulated(NamedTuple):
    samples: np.ndarray
    symbols: np.ndarray
    phase: np.ndarray
    pilots: np.ndarray | None

    @property
    def is_data(self):
        return np.ones(len(self.samples), bool) if self.pilots is None else self.pilots == 0

    def errors(self, decided, symmetry=1):
        """Where data symbols are wrong, under the one rotation that suits the whole capture best."""
        turns = np.exp(2j * np.pi * np.arange(symmetry) / symmetry)
        return min((np.abs(decided * turn - self.symbols)[self.is_data] > 1e-2 for turn in turns), key=np.sum)


def simulate(modulation, length, snr_db, *, k0=0, k2=0, k3=0, offset=0, drift=0, gain=1, pilots=None, seed=0):
    """The phase has the spectrum k0 + k2/f² + k3/f³. `pilots` indexes the positions of QPSK pilots."""
    rng = np.random.default_rng(seed)
    frequencies = np.fft.rfftfreq(2 * length)[1:]
    shaped = np.fft.rfft(rng.standard_normal(2 * length))[1:] * np.sqrt(k3 / (frequencies**3 + 1e-18))
    time = np.arange(length)
    phase = (
        np.fft.irfft(np.append(0, shaped))[:length]
        + np.cumsum(2 * np.pi * np.sqrt(k2) * rng.standard_normal(length))
        + np.sqrt(k0) * rng.standard_normal(length)
        + 2 * np.pi * (rng.random() + offset * time + drift * time**2 / 2)
    )
    symbols, known = rng.choice(parse_modulation(modulation).points, length), None
    if pilots is not None:
        known = np.zeros(length, complex)
        known[pilots] = np.exp(0.5j * np.pi * (rng.integers(4, size=length) + 0.5))[pilots]
        symbols = np.where(known != 0, known, symbols)
    noise = rng.standard_normal((length, 2)) @ [1, 1j] * np.sqrt(10 ** (-snr_db / 10) / 2)
    return Simulated(gain * (symbols * np.exp(1j * phase) + noise), symbols, phase, known)
