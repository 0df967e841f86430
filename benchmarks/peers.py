"""What pnjax is timed against, each for one block. dynamax and OptiCommPy come from the bench extra."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_factor, cho_solve
from scipy.linalg import block_diag, solve_toeplitz, toeplitz
from scipy_loop import LAST_STEP, MAX_STEPS, axis_posterior


def dense_receiver(precision, levels, mask, noise_variance, received, pilots):
    """The SciPy loop's algorithm in JAX and float32."""
    precision, levels = jnp.asarray(precision, jnp.float32), jnp.asarray(levels, jnp.float32)

    def newton(phasors, phase):
        def step(state):
            count, phase, _ = state
            left = phasors * jnp.exp(-1j * phase)
            gradient = left.imag - precision @ (phase - phase.mean())
            change = cho_solve(cho_factor(precision + jnp.diag(jnp.abs(left.real)), lower=True), gradient)
            return count + 1, phase + change, change @ gradient

        return lax.while_loop(lambda now: (now[0] < MAX_STEPS) & (now[2] > LAST_STEP), step, (0, phase, 1.0))[
            1
        ]

    angles = jnp.unwrap(jnp.angle(received * pilots.conj())[mask])
    phase, mean, spread = jnp.interp(jnp.arange(len(mask)), np.flatnonzero(mask), angles), pilots, 0.0
    for _ in range(3):
        phase = newton(2 * received * mean.conj() / (noise_variance + spread), phase)
        rotated = received * jnp.exp(-1j * phase)
        real, imag = (
            axis_posterior(levels, part, noise_variance, jnp) for part in (rotated.real, rotated.imag)
        )
        mean, spread = jnp.where(mask, pilots, real[0] + 1j * imag[0]), ~mask * (real[1] + imag[1])
    return jnp.where(mask, pilots, real[2] + 1j * imag[2])


def dynamax_smoother(acf, noise_variance, received, symbols):
    """The phase, over the AR state that matches `acf`. The emission is a scalar, its cheapest form."""
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_smoother

    order, coefficients = len(acf) - 1, solve_toeplitz(acf[:-1], acf[1:])
    transition = np.eye(order + 1, k=-1, dtype=np.float32)
    transition[0, :2], transition[1] = 1, [0, *coefficients]
    rotated = received / symbols
    parameters = ParamsNLGSSM(
        initial_mean=jnp.zeros(order + 1).at[0].set(jnp.angle(rotated[0])),
        initial_covariance=jnp.asarray(block_diag(1.0, toeplitz(acf[:-1]))),
        dynamics_function=lambda state, _: transition @ state,
        dynamics_covariance=jnp.zeros((order + 1,) * 2).at[1, 1].set(acf[0] - coefficients @ acf[1:]),
        emission_function=lambda state, u: u[:1] * jnp.sin(state[0]) - u[1:] * jnp.cos(state[0]),
        emission_covariance=(noise_variance / 2 / jnp.abs(symbols) ** 2)[:, None, None],
    )
    inputs = jnp.stack([rotated.real, rotated.imag], axis=1)
    return extended_kalman_smoother(parameters, jnp.zeros((len(rotated), 1)), inputs=inputs).smoothed_means[
        :, 0
    ]


def opticommpy_search(points, window, test_phases, received):
    """The phases of many blocks, up to a quarter turn. Each block is one of its modes."""
    from optic.dsp.carrierRecovery import bps

    return -bps(np.asfortranarray(received.T, complex), window // 2, points, test_phases).T
