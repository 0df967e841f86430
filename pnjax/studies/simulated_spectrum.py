"""The spectrum of the phase that the simulator draws, to hold against the model's."""

import jax
import numpy as np
from scipy import signal

from pnjax.model.constellations import qam
from pnjax.model.link import Link
from pnjax.model.oscillators import Oscillator
from pnjax.model.transmit import transmit

INCREMENTS = 2**16
BLOCKS_AT_ONCE = 8
BANDS_PER_DECADE = 8
# Below this bin, the window's main lobe blurs a steep spectrum.
FIRST_BIN = 6


def simulated_spectrum(
    oscillator: Oscillator, seed: int = 0, batches: int = 8
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in cycles a symbol (1e-4 to 0.5) and S(f) there, in the units of `Oscillator.spectrum`.

    The periodogram is taken of the increments, whose spectrum is far flatter than the phase's, so that
    the strong low offsets do not leak into the rest.
    """
    link = Link(oscillator, qam(4), np.zeros(INCREMENTS + 1, dtype=bool))
    power = np.zeros(INCREMENTS // 2 + 1)
    with jax.enable_x64(True):  # a quiet oscillator's increments are below float32's resolution of π
        for batch in range(batches):
            blocks = transmit(
                jax.random.key(seed), link, 0.0, BLOCKS_AT_ONCE, first_block=batch * BLOCKS_AT_ONCE
            )
            frequencies, one_sided = signal.periodogram(np.diff(blocks.phase), window="hann")
            power += one_sided.mean(axis=0) / (2 * batches)
    bands = int(BANDS_PER_DECADE * np.log10(INCREMENTS / 2 / FIRST_BIN))
    edges = np.unique(np.geomspace(FIRST_BIN, INCREMENTS // 2, bands + 1).round().astype(int))

    def band_means(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, edges)[:-1] / np.diff(edges)

    centres = band_means(frequencies)
    return centres, band_means(power) / (4 * np.sin(np.pi * centres) ** 2)
