"""
How high an AR order do I need?
===============================

A Kalman smoother models the phase's steps as an autoregression of order p, and its cost grows with p. The
Levinson-Durbin coefficients match the first p lags of the true autocorrelation, but the error between pilots
rests on far longer lags. The smoother is differentiable, so its coefficients can be trained on that error.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import optax

import pnjax

link = pnjax.Link(pnjax.Flicker(1e-3), "16qam", pnjax.uniform_pilots(101, spacing=20))
training, fresh = (pnjax.transmit(jax.random.key(seed), link, 15.0, num_blocks=1024) for seed in (0, 1))


def phase_mse(estimator, blocks):
    fit = pnjax.estimate(estimator, link.oscillator, blocks.received, blocks.pilots, blocks.noise_variance)
    return jnp.mean(((fit.phase - blocks.phase + jnp.pi) % (2 * jnp.pi) - jnp.pi) ** 2)


# %%
# The parameters are the log of R(0), and reflection coefficients behind a tanh, which keeps any model stable.


def smoother(parameters):
    variance, coefficients = jnp.exp(parameters[0]), jnp.zeros(0)
    for reflection in jnp.tanh(parameters[1:]):
        coefficients = jnp.append(coefficients - reflection * coefficients[::-1], reflection)
        variance *= 1 - reflection**2
    return pnjax.EKS(model=pnjax.AR(coefficients, variance))


def train(order):
    parameters = jnp.array([jnp.log(1e-3), 2.0, 0.0])[: order + 1]
    gradient = jax.jit(jax.grad(lambda values, blocks: jnp.log(phase_mse(smoother(values), blocks))))
    optimiser = optax.adam(optax.cosine_decay_schedule(0.15, 60))
    state = optimiser.init(parameters)
    for _ in range(60):
        updates, state = optimiser.update(gradient(parameters, training), state)
        parameters += updates
    return smoother(parameters)


# %%
# Each smoother is judged on blocks that it was not trained on, against MAP under the exact prior.
# `pnjax.study_ar_order` does the same from the exact linearised error, without simulating.

best, orders = phase_mse(pnjax.MAP(), fresh), (0, 1, 2)
levinson = {order: phase_mse(pnjax.EKS(order), fresh) / best for order in (*orders, 6)}
trained = {order: phase_mse(train(order), fresh) / best for order in orders}

axes = plt.subplots(figsize=(6, 4), layout="constrained")[1]
for name, ratios in (("Levinson-Durbin", levinson), ("Trained", trained)):
    axes.semilogy(list(ratios), [100 * (ratio - 1) for ratio in ratios.values()], "o-", label=name)
    print(name, *(f"order {order}: {ratio - 1:.1%};" for order, ratio in ratios.items()))
axes.set(xlabel="AR order", ylabel="Phase MSE above MAP's (%)")
axes.legend()
plt.show()
