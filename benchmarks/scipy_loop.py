"""The MAP receiver as a careful SciPy user writes it: one `cho_factor` for each block and Newton step.

It has every advantage that pnjax has in the algorithm: the same stopping rule, warm starts, and a
per-axis demapper, vectorised over all blocks. It makes no LLRs and has no safeguard, which favours it.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, toeplitz

LAST_STEP = 1e-2
MAX_STEPS = 20


def prior_precision(acf: np.ndarray) -> np.ndarray:
    differences = np.diff(np.eye(len(acf) + 1), axis=0)
    return differences.T @ np.linalg.solve(toeplitz(acf), differences)


def _newton(precision: np.ndarray, phasors: np.ndarray, phase: np.ndarray) -> np.ndarray:
    for _ in range(MAX_STEPS):
        left = phasors * np.exp(-1j * phase)
        gradient, hessian = left.imag - precision @ phase, precision.copy()
        hessian.flat[:: len(phase) + 1] += np.abs(left.real)
        # The transpose is the same matrix in Fortran order, which LAPACK takes without a copy.
        factor = cho_factor(hessian.T, lower=True, overwrite_a=True, check_finite=False)
        step = cho_solve(factor, gradient, check_finite=False)
        phase = phase + step
        if step @ gradient < LAST_STEP:
            break
    return phase


def axis_posterior(levels, axis, noise_variance, xp=np):
    """The mean, the variance and the nearest level."""
    scores = -((axis[None] - levels.reshape(-1, *[1] * axis.ndim)) ** 2) / noise_variance
    weights = xp.exp(scores - scores.max(axis=0))
    mass, first, second = (xp.tensordot(levels**power, weights, 1) for power in range(3))
    return first / mass, second / mass - (first / mass) ** 2, levels[scores.argmax(axis=0)]


def receive(precision, levels, mask, noise_variance, threads, received, pilots):
    """The decided symbols after three rounds."""
    from threadpoolctl import threadpool_limits  # the device report takes the rest of this file without it

    positions, index = np.flatnonzero(mask), np.arange(len(mask))
    angles = np.unwrap(np.angle(received[:, mask] * pilots[:, mask].conj()))
    phases = np.array([np.interp(index, positions, row) for row in angles])
    mean, spread = pilots, 0.0
    with threadpool_limits(threads):
        for _ in range(3):
            phasors = 2 * received * mean.conj() / (noise_variance + spread)
            phases = np.array([_newton(precision, *block) for block in zip(phasors, phases, strict=True)])
            rotated = received * np.exp(-1j * phases)
            real, imag = (
                axis_posterior(levels, axis, noise_variance) for axis in (rotated.real, rotated.imag)
            )
            mean, spread = np.where(mask, pilots, real[0] + 1j * imag[0]), ~mask * (real[1] + imag[1])
    return np.where(mask, pilots, real[2] + 1j * imag[2])
