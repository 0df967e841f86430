"""The spectrum of the phase that the simulator draws, to hold against the model's."""

import jax
import numpy as np
from scipy import signal

from pnjax.model.oscillators import Oscillator
from pnjax.model.phase import phase_walk

INCREMENTS = 2**16
BLOCKS = 64
BANDS_PER_DECADE = 8
# Below this bin, the window's main lobe blurs a steep spectrum.
FIRST_BIN = 6


def _increments(oscillator: Oscillator, seed: int) -> np.ndarray:
    """Rows of `INCREMENTS`, from the walk that `transmit` uses for blocks of that length."""
    walk = phase_walk(oscillator, INCREMENTS + 1)
    # The walk runs round a circle, and every segment of it has the covariance of the first.
    segments = walk.num_normals // INCREMENTS
    normals = np.random.default_rng(seed).standard_normal((walk.num_normals, -(-BLOCKS // segments)))
    with jax.enable_x64(True):  # a quiet oscillator's increments are below float32's resolution of its phase
        phase = np.asarray(walk.walk(jax.numpy.asarray(normals), segments * INCREMENTS + 1))
    return np.diff(phase.T).reshape(-1, INCREMENTS)


def simulated_spectrum(oscillator: Oscillator, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in cycles a symbol (1e-4 to 0.5) and S(f) there, in the units of `Oscillator.spectrum`.

    The periodogram is taken of the increments, whose spectrum is far flatter than the phase's, so that
    the strong low offsets do not leak into the rest.
    """
    frequencies, one_sided = signal.periodogram(_increments(oscillator, seed), window="hann")
    power = one_sided.mean(axis=0) / 2
    bands = int(BANDS_PER_DECADE * np.log10(INCREMENTS / 2 / FIRST_BIN))
    edges = np.unique(np.geomspace(FIRST_BIN, INCREMENTS // 2, bands + 1).round().astype(int))

    def band_means(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, edges)[:-1] / np.diff(edges)

    centres = band_means(frequencies)
    return centres, band_means(power) / (4 * np.sin(np.pi * centres) ** 2)
