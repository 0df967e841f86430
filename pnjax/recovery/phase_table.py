"""What one sample says about the phase, tabulated on a grid."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import spatial, special

from pnjax.model.constellations import AnyConstellation, SquareQAM, rotational_symmetry
from pnjax.recovery.levels import OUTLIER_SHARE
from pnjax.recovery.recording import Rows

_RADII = 256
_ANGLES_PER_STEP = 4
_COARSEST_STEP = 2 * np.pi / 48
_FINEST_STEP = 2 * np.pi / 512


class PhaseTable(NamedTuple):
    symmetry: int
    step: float
    """The grid's spacing in radians. A whole number of steps spans the angle of symmetry."""
    noise_variance: float
    """The channel's, with the grid's rounding added."""
    radius_step: float
    log_ratios: np.ndarray
    """log p(angle | radius) over a uniform angle, of shape (radii, angles within the angle of symmetry)."""

    @property
    def sector_size(self) -> int:
        return self.log_ratios.shape[1] // _ANGLES_PER_STEP

    def _radius_index(self, rows: Rows) -> np.ndarray:
        """Row 0 says nothing, so pilots are sent there."""
        index = np.minimum(np.abs(rows.received) / self.radius_step + 0.5, _RADII - 1).astype(np.intp)
        return np.where(rows.pilots == 0, index, 0)

    def data_scores(self, rows: Rows) -> np.ndarray:
        """The log-likelihood of each grid phase within the angle of symmetry: (length, rows, phases)."""
        size = self.sector_size
        angles = np.rint(np.angle(rows.received) * (_ANGLES_PER_STEP / self.step)).astype(np.intp)
        whole, part = np.divmod(angles % (size * _ANGLES_PER_STEP), _ANGLES_PER_STEP)
        # Laid out backwards and twice over, a sample's scores are one run of memory.
        by_part = self.log_ratios.reshape(_RADII, size, _ANGLES_PER_STEP).swapaxes(1, 2)
        runs = sliding_window_view(np.ascontiguousarray(by_part[..., -np.arange(2 * size) % size]), size, 2)
        return runs[self._radius_index(rows).T, part.T, (size - whole).T]

    def data_tones(self, rows: Rows) -> np.ndarray:
        """Each sample raised to the order of symmetry, and weighted by how much its radius lets it tell."""
        count = self.log_ratios.shape[1]
        weights = np.exp(self.log_ratios) @ np.exp(-2j * np.pi * np.arange(count) / count) / count
        angles = self.symmetry * np.angle(rows.received)
        return weights.astype(np.complex64)[self._radius_index(rows)] * (np.cos(angles) + 1j * np.sin(angles))

    def pilot_phasors(self, rows: Rows) -> np.ndarray:
        """z, such that the log-likelihood of θ is Re(z·exp(-jθ)). An impulse counts as an ordinary sample."""
        limit = np.abs(rows.pilots) + 4 * math.sqrt(self.noise_variance)
        clipped = rows.received / np.maximum(np.abs(rows.received) / limit, 1)
        return clipped * rows.pilots.conj() * (2 / self.noise_variance)


def _log_density(constellation: AnyConstellation, samples: np.ndarray, noise_variance: float) -> np.ndarray:
    def mixed(values: np.ndarray, centres: np.ndarray) -> np.ndarray:
        return special.logsumexp(-(np.abs(values[..., None] - centres) ** 2) / noise_variance, axis=-1)

    if isinstance(constellation, SquareQAM):
        axis = np.linspace(0, np.abs(samples).max(), 4096)
        along = mixed(axis, constellation.levels)
        return sum(np.interp(np.abs(part), axis, along) for part in (samples.real, samples.imag))
    return np.concatenate([mixed(part, np.asarray(constellation.points)) for part in np.split(samples, 16)])


def phase_table(constellation: AnyConstellation, noise_variance: float) -> PhaseTable:
    points = np.asarray(constellation.points)
    symmetry, outermost = rotational_symmetry(points), float(np.abs(points).max())
    plane = np.stack([points.real, points.imag], axis=1)
    closest = spatial.KDTree(plane).query(plane, 2)[0][:, 1].min()
    wanted_step = np.clip(closest / outermost / 4, _FINEST_STEP, _COARSEST_STEP)
    size = 2 * max(round(np.pi / symmetry / wanted_step), 2)
    step = 2 * np.pi / symmetry / size
    noise_variance += step**2 / 4
    radius_step = (outermost + 3 * math.sqrt(noise_variance)) / _RADII
    angles = np.arange(size * _ANGLES_PER_STEP) * (step / _ANGLES_PER_STEP)
    samples = radius_step * np.arange(_RADII)[:, None] * np.exp(1j * angles)
    ratios = len(angles) * special.softmax(_log_density(constellation, samples, noise_variance), axis=1)
    log_ratios = np.log((1 - OUTLIER_SHARE) * ratios + OUTLIER_SHARE).astype(np.float32)
    return PhaseTable(symmetry, step, noise_variance, radius_step, log_ratios)
