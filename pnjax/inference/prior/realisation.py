"""State-space models of any spectrum, by the canonical variate analysis of Akaike (1975).

The states are the combinations of past increments that correlate best with the future ones, best first.
Regressing the next increment and the next states on the present states gives the dynamics. A resonance or
a tone comes out as a pair of complex poles, and a slope may be as steep as it likes. Every leading part of
the model is itself a stable model with unit state covariance, which suits float32.
"""

import math
from typing import NamedTuple

import numpy as np

from pnjax.inference.kalman import MOST_FUSED_STATES, Coupled, Paired
from pnjax.model.toeplitz import hankel_product, inverse_product, toeplitz_product

_LANCZOS_STEPS_PER_STATE = 2.5
# Past this the Krylov space holds every direction that the future depends on.
_EXHAUSTED = 1e-7
# A change of basis with this condition number costs a covariance two of float32's seven digits.
_WORST_BASIS = 10


def _canonical_variates(acf: np.ndarray, horizon: int, count: int) -> np.ndarray:
    """Rows v, of unit variance, that solve (past-future covariance)·v = ρ·(past covariance)·v, by Lanczos."""
    past, with_future = toeplitz_product(acf[:horizon]), hankel_product(acf[1 : 2 * horizon])
    solve = inverse_product(acf[:horizon])
    steps = min(math.ceil(_LANCZOS_STEPS_PER_STATE * count), horizon)
    basis, weighted, crossed = np.zeros((3, steps, horizon))
    vector = solve(acf[1 : horizon + 1])
    for step in range(steps):
        for _ in range(2):
            vector = vector - (weighted[:step] @ vector) @ basis[:step]
        covariances = past(vector)
        if (norm := math.sqrt(max(float(vector @ covariances), 0))) < _EXHAUSTED:
            basis, crossed = basis[:step], crossed[:step]
            break
        basis[step], weighted[step] = vector / norm, covariances / norm
        crossed[step] = with_future(basis[step])
        vector = solve(crossed[step])
    correlations, mixtures = np.linalg.eigh(basis @ crossed.T)
    return mixtures.T[np.argsort(-np.abs(correlations))[:count]] @ basis


class Realisation(NamedTuple):
    """Moments of z = (the next increment, the next states), in units of the increments' deviation."""

    variance: float
    """R(0)."""
    with_states: np.ndarray
    """z's covariance with the present states."""
    covariance: np.ndarray

    @classmethod
    def of(cls, acf: np.ndarray, most_states: int, added_walk: float = 1e-8) -> "Realisation":
        """The states remember half as many increments as `acf` has lags.

        A walk of `added_walk` times R(0) fills voids in the spectrum, which would take states and digits.
        """
        horizon, unit = len(acf) // 2, acf / acf[0] + added_walk * (np.arange(len(acf)) == 0)
        states = _canonical_variates(unit, horizon, most_states)
        present = np.pad(states, ((0, 0), (1, 0)))
        following = np.concatenate([np.eye(1, horizon + 1), np.pad(states, ((0, 0), (0, 1)))])
        weighted = toeplitz_product(unit[: horizon + 1])(following)
        return cls(float(acf[0]), weighted @ present.T, weighted @ following.T)

    @property
    def most_states(self) -> int:
        return self.with_states.shape[1]

    def model(self, states: int) -> Coupled:
        explained = self.with_states[: states + 1, :states]
        noise = self.covariance[: states + 1, : states + 1] - explained @ explained.T
        initial = self.variance * np.diag(np.arange(states + 1) > 0)
        return Coupled(self.variance * noise, initial, np.zeros(()), explained[0], explained[1:])


def in_pairs(model: Coupled) -> Coupled:
    """The same model in the basis of its modes, a pair for each tone, if that is faster and safe."""
    if model.num_states <= MOST_FUSED_STATES or model.num_states % 2:
        return model
    poles, modes = np.linalg.eig(model.transition)
    pairs = [part for mode in modes.T[poles.imag > 0] for part in (2**0.5 * mode.real, 2**0.5 * mode.imag)]
    basis = np.eye(model.num_states + 1)
    basis[1:, 1:] = np.transpose([*pairs, *modes.T[poles.imag == 0].real])
    if np.linalg.cond(basis) > _WORST_BASIS:
        return model
    inverse = np.linalg.inv(basis)
    noise, initial = (inverse @ each @ inverse.T for each in (model.noise, model.initial))
    transition = inverse[1:, 1:] @ model.transition @ basis[1:, 1:]
    return Paired.of(Coupled(noise, initial, model.floor, model.output @ basis[1:, 1:], transition))


def model_acf(model: Coupled, num_lags: int) -> np.ndarray:
    """The increments' autocorrelation under `model`, from two short tables of its matrix's powers."""
    states, side = model.initial[1:, 1:], math.isqrt(num_lags) + 1
    rows, columns = [model.output], [model.transition @ states @ model.output + model.noise[1:, 0]]
    stride = np.linalg.matrix_power(model.transition, side)
    for _ in range(side):
        rows.append(rows[-1] @ stride)
        columns.append(model.transition @ columns[-1])
    later = (np.array(rows) @ np.array(columns[:side]).T).reshape(-1)
    return np.concatenate([[model.output @ states @ model.output + model.noise[0, 0]], later])[:num_lags]
