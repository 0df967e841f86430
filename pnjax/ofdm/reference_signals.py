"""The values of the DM-RS and the PT-RS."""

import functools
import math

import numpy as np

from pnjax.codes.gold import gold_sequence
from pnjax.ofdm.waveform import OFDM, SYMBOLS

# A DM-RS symbol leaves every other subcarrier empty, and so has the power of any other.
DMRS_GAIN = math.sqrt(2)


def _signs(waveform: OFDM, symbol: int, count: int) -> np.ndarray:
    seed = 2**17 * (SYMBOLS * waveform.slot + symbol + 1) * (2 * waveform.n_id + 1) + 2 * waveform.n_id
    return 1 - 2.0 * gold_sequence(seed % 2**31, count)


def _zadoff_chu(length: int) -> np.ndarray:
    prime = next(n for n in range(length - 1, 1, -1) if all(n % m for m in range(2, math.isqrt(n) + 1)))
    steps, root = np.arange(length) % prime, max(round(prime / 31), 1)
    return np.exp(-1j * np.pi * root * steps * (steps + 1) / prime)


def _dmrs_sequence(waveform: OFDM, symbol: int) -> np.ndarray:
    if waveform.dft_spread:
        return _zadoff_chu(waveform.subcarriers // 2)
    return _signs(waveform, symbol, waveform.subcarriers).view(complex) / math.sqrt(2)


@functools.lru_cache(maxsize=16)
def reference_grid(waveform: OFDM, largest_amplitude: float) -> np.ndarray:
    """Of shape (14, subcarriers), and zero at the data. DFT-s-OFDM's PT-RS stand as before its DFT."""
    grid, places = np.zeros((SYMBOLS, waveform.subcarriers), complex), waveform.ptrs_places
    for symbol in waveform.dmrs_symbols:
        grid[symbol, ::2] = DMRS_GAIN * _dmrs_sequence(waveform, symbol)
    values = grid[waveform.dmrs_symbols[0], places] / DMRS_GAIN
    if waveform.dft_spread:  # π/2-BPSK
        phasors = np.exp(1j * np.pi * (0.25 + places % 2 / 2))
        values = largest_amplitude * _signs(waveform, 0, len(places)) * phasors
    grid[np.ix_(np.array(waveform.ptrs_symbols, int), places)] = values
    return grid
