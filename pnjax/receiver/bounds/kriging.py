"""The exact error of a linearised smoother that sees a few pilots, at a cost of pilots² · K.

With a flat first phase the variogram is the whole prior, and the smoother is ordinary kriging.
"""

import numpy as np

from pnjax.numerics.arrays import Values, model_matmul, namespace


def _solve(among: Values, toward: Values, noise: Values) -> tuple[Values, Values]:
    """Each position's weights on the pilots, and the multiplier that makes them add up to 1."""
    xp, count = namespace(among, toward, noise), len(among)
    system = xp.pad(among - noise * np.eye(count), (0, 1), constant_values=1)
    system = system * (1 - np.diag(np.arange(count + 1) == count))
    solution = xp.linalg.solve(system, xp.pad(toward, ((0, 1), (0, 0)), constant_values=1))
    return solution[:-1], solution[-1]


def kriging_variance(among: Values, toward: Values, noise: Values) -> Values:
    """The BCRB, from the variogram among the pilots and from them toward each position.

    `noise` is the variance of one pilot's angle, σ²/2.
    """
    weights, multiplier = _solve(among, toward, noise)
    return (weights * toward).sum(axis=0) + multiplier


def _lags(positions: np.ndarray, length: int) -> np.ndarray:
    return np.abs(positions[:, None] - np.arange(length))


def pilot_bound(true: Values, positions: np.ndarray, noise: Values) -> Values:
    """The BCRB at each position of a block as long as the variogram."""
    toward = true[_lags(positions, len(true))]
    return kriging_variance(toward[:, positions], toward, noise)


def pilot_covariance(true: np.ndarray, positions: np.ndarray, noise: float) -> np.ndarray:
    """The whole posterior covariance, whose diagonal is `pilot_bound`."""
    everywhere = true[_lags(np.arange(len(true)), len(true))]
    toward = everywhere[positions]
    weights, multiplier = _solve(toward[:, positions], toward, noise)
    return toward.T @ weights + multiplier - everywhere


def pilot_mse(true: Values, assumed: Values, positions: np.ndarray, noise: Values) -> Values:
    """The MSE at each position, when the smoother takes the variogram `true` for `assumed`."""
    lags = _lags(positions, len(true))
    weights, _ = _solve(assumed[lags[:, positions]], assumed[lags], noise)
    spread = model_matmul(true[lags[:, positions]], weights)
    return (weights * (2 * true[lags] - spread + noise * weights)).sum(axis=0)
