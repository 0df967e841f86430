"""What the transmitter draws its data from: a constellation, and how often it uses each point."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import spatial

from pnjax.model.constellations import AnyConstellation, Constellation, entropy_bits, rotational_symmetry
from pnjax.model.shaping import maxwell_boltzmann, shaped

# Below this share of a label's bits, a shaped constellation is little more than its inner points.
_LEAST_LEARNED_ENTROPY = 0.65
_LEAST_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class SymbolSource:
    constellation: AnyConstellation
    shaping: np.ndarray | None = None
    """Each point's probability, or None if they are equal."""
    may_learn: bool = False

    @cached_property
    def shares(self) -> np.ndarray:
        size = self.constellation.size
        return np.full(size, 1 / size) if self.shaping is None else np.maximum(self.shaping, _LEAST_SHARE)

    @cached_property
    def energy(self) -> float:
        """Of the constellation's own points under the shaping."""
        return 1.0 if self.shaping is None else float(self.shares @ np.abs(self.constellation.points) ** 2)

    @cached_property
    def points(self) -> np.ndarray:
        """At unit mean energy under the shaping."""
        return np.asarray(self.constellation.points) / np.sqrt(self.energy)

    @cached_property
    def symmetry(self) -> int:
        return rotational_symmetry(self.points)

    @cached_property
    def tree(self) -> spatial.KDTree:
        return spatial.KDTree(np.c_[self.points.real, self.points.imag])

    @cached_property
    def spacing(self) -> float:
        """The least distance between two points."""
        return float(self.tree.query(self.tree.data, 2)[0][:, 1].min())

    def nearest(self, samples: np.ndarray) -> np.ndarray:
        return self.tree.query(np.c_[samples.real, samples.imag])[1]

    def averaged_over_rotations(self, values: np.ndarray) -> np.ndarray:
        """One value for each point, averaged over the rotations that map the points onto themselves."""
        image, total = self.nearest(self.points * np.exp(2j * np.pi / self.symmetry)), 0 * values
        for _ in range(self.symmetry):
            values, total = values[image], total + values
        return total / self.symmetry

    def with_statistic(self, name: str, value: float) -> "SymbolSource":
        """With the Maxwell-Boltzmann shaping, of those that are learned, nearest to this statistic."""
        shares = maxwell_boltzmann(self.constellation, np.linspace(0, 1, 1000))
        entropy, powers = entropy_bits(shares), np.abs(np.asarray(self.constellation.points)) ** 2
        energy = shares @ powers
        statistics = {"entropy": entropy, "energy": energy, "kurtosis": shares @ powers**2 / energy**2}
        count = np.count_nonzero(entropy >= _LEAST_LEARNED_ENTROPY * entropy[0])
        index = int(np.abs(statistics[name][:count] - value).argmin())
        return replace(self, shaping=shares[index] if index else None)


def checked_source(constellation: AnyConstellation, shaping: str | float | ArrayLike | None) -> SymbolSource:
    if constellation.probabilities is not None:
        shaping = constellation.probabilities if shaping is None else shaping
        constellation = Constellation(constellation.points)
    if shaping is None or (isinstance(shaping, str) and shaping == "none"):
        has_rings = np.ptp(np.abs(constellation.points)) > 1e-3
        return SymbolSource(constellation, may_learn=shaping is None and bool(has_rings))
    return SymbolSource(constellation, shaped(constellation, shaping).probabilities)
