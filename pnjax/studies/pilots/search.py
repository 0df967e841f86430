"""The search for pilot positions: a descent over real-valued positions, then exchanges among whole ones."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pnjax.receiver.bounds.kriging import kriging_variance, pilot_bound, pilot_covariance
from pnjax.studies.descent import descend

_TRIALS = 200
_LONGEST_STEP_IN_SPACINGS = 0.25
_LEAST_GAIN = 1e-9
# Hundreds of pilots would creep on for many passes, each worth parts in a million.
_LEAST_GAIN_OF_A_PASS = 1e-4


@jax.jit
def _relax(start: Array, true: Array, noises: Array, shares: Array) -> Array:
    lags = jnp.arange(len(true), dtype=true.dtype)

    def at(distances: Array) -> Array:
        # Rounding off the variogram's corner at zero keeps pilots from catching on whole positions.
        return jnp.interp(jnp.sqrt(distances**2 + 1), lags, true, right="extrapolate")

    def loss(positions: Array) -> Array:
        among = at(positions[:, None] - positions) * (1 - jnp.eye(len(positions)))
        bounds = jax.vmap(kriging_variance, (None, None, 0))(among, at(positions[:, None] - lags), noises)
        return jnp.sum(shares * bounds.mean(axis=1))

    return descend(loss, start, _LONGEST_STEP_IN_SPACINGS * len(true) / len(start), _TRIALS)[0]


def _whole(positions: np.ndarray, length: int) -> np.ndarray:
    """Rounded, and pushed apart where two would meet or one would leave the block."""
    ranks = np.arange(len(positions))
    slack = np.maximum.accumulate(np.sort(positions).round() - ranks)
    return slack.clip(0, length - len(positions)).astype(int) + ranks


class _Search:
    """Minimises the mean BCRB, averaged over the noise levels as a share of the reference layout's."""

    def __init__(self, true: np.ndarray, noises: np.ndarray, reference: np.ndarray) -> None:
        self.true, self.noises = true, noises
        self.shares = 1 / (len(noises) * self._bounds(reference))

    def _bounds(self, positions: np.ndarray) -> np.ndarray:
        return np.array([pilot_bound(self.true, positions, noise).mean() for noise in self.noises])

    def cost(self, positions: np.ndarray) -> float:
        return float(self.shares @ self._bounds(positions))

    def relaxed(self, start: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            positions = np.asarray(_relax(start.astype(float), self.true, self.noises, self.shares))
        return _whole(positions, len(self.true))

    def with_one_moved(self, positions: np.ndarray, index: int) -> np.ndarray:
        """That pilot at the best free position of the whole block."""
        others, gains = np.delete(positions, index), np.zeros(len(self.true))
        for share, noise in zip(self.shares, self.noises, strict=True):
            covariance = pilot_covariance(self.true, others, noise)
            gains += share * np.sum(covariance**2, axis=0) / (np.diag(covariance) + noise)
        gains[others] = -np.inf
        return np.sort(np.append(others, gains.argmax()))

    def polished(self, positions: np.ndarray) -> np.ndarray:
        """Until little is gained by moving one pilot, or by shifting all those on one side of it by one."""
        ranks, cost, before = np.arange(len(positions)), self.cost(positions), np.inf
        while cost < before * (1 - _LEAST_GAIN_OF_A_PASS):
            before = cost
            for index in range(len(positions)):
                shifts = [sign * side for side in (ranks <= index, ranks >= index) for sign in (-1, 1)]
                trials = [_whole(positions + shift, len(self.true)) for shift in shifts]
                for trial in [self.with_one_moved(positions, index), *trials]:
                    if (lower := self.cost(trial)) < cost * (1 - _LEAST_GAIN):
                        positions, cost = trial, lower
        return positions


def best_positions(true: np.ndarray, noises: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """As many positions as `reference` has, and never worse. The search is local."""
    search, count, length = _Search(true, noises, reference), len(reference), len(true)
    centred = (np.arange(count) + 0.5) * length / count - 0.5
    starts = [reference, _whole(centred, length), search.relaxed(reference), search.relaxed(centred)]
    return search.polished(min(starts, key=search.cost))
