"""AR models trained on the exact linearised MSE.

The parameters are log R(0) and the reflection coefficients behind a tanh, so every model is stable.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pnjax.model.autoregression import from_reflections, levinson, to_reflections
from pnjax.model.oscillators import AR
from pnjax.model.toeplitz import variogram
from pnjax.receiver.bounds.kriging import pilot_bound, pilot_mse
from pnjax.studies.descent import descend

# Sparse pilots cannot see the fast part of a model, but the later rounds depend on it.
_DATA_AIDED_WEIGHT = 0.25
_DATA_AIDED_LENGTH = 32
_MOST_PILOTS = 64
# A pole nearer the unit circle is lost in a float32 filter.
_LARGEST_REFLECTION = 0.9995
# Unchecked, high orders heap their poles together for a last 0.1 %, and a float32 filter then diverges.
_FRAGILITY_WEIGHT = 1e-7
_LONGEST_STEP, _TRIALS = 0.5, 300


def levinson_model(acf: np.ndarray, order: int) -> AR:
    return AR(*levinson(acf[: order + 1]))


def _unit_model(reflections: Array, num_lags: int) -> tuple[Array, Array]:
    """The autocorrelation for R(0) = 1, and how much the model magnifies rounding beside its innovation.

    This is Levinson's recursion run backwards, in arrays of one size so that all orders share a program.
    """
    slots = jnp.arange(len(reflections))

    def step(state: tuple[Array, ...], now: tuple[Array, Array]) -> tuple[tuple[Array, ...], Array]:
        (coefficients, latest, unexplained), (order, reflection) = state, now
        lag = reflection * unexplained + jnp.sum(coefficients * latest)
        mirrored = coefficients[jnp.clip(order - 1 - slots, 0)] * (slots < order) - (slots == order)
        latest = jnp.concatenate([lag[None], latest[:-1]])
        return (coefficients - reflection * mirrored, latest, unexplained * (1 - reflection**2)), lag

    zeros, steps = jnp.zeros_like(reflections), max(num_lags - 1, len(reflections))
    first: tuple[Array, ...] = zeros, zeros, jnp.ones(())
    inputs = jnp.arange(steps), jnp.pad(reflections, (0, steps - len(reflections)))
    (coefficients, _, unexplained), lags = lax.scan(step, first, inputs)
    return jnp.concatenate([jnp.ones(1), lags])[:num_lags], (1 + jnp.sum(coefficients**2)) / unexplained


@functools.partial(jax.jit, static_argnames="positions")
def _train(
    start: Array, active: Array, true: Array, noises: Array, positions: tuple[int, ...]
) -> tuple[Array, Array]:
    """`true` and `noises` are in units of the true R(0)."""
    window = min(len(true), _DATA_AIDED_LENGTH)
    views = [(np.array(positions), len(true), 1.0), (np.arange(window), window, _DATA_AIDED_WEIGHT)]

    def mean_ratio(assumed: Array, known: np.ndarray, length: int) -> Array:
        def ratio(noise: Array) -> Array:
            mse = pilot_mse(true[:length], assumed[:length], known, noise)
            return mse.mean() / pilot_bound(true[:length], known, noise).mean()

        return jax.vmap(ratio)(noises).mean()

    def loss(parameters: Array) -> Array:
        reflections = _LARGEST_REFLECTION * jnp.tanh(parameters[1:]) * active
        unit_acf, fragility = _unit_model(reflections, len(true) - 1)
        assumed = variogram(jnp.exp(parameters[0]) * unit_acf)
        losses = [weight * jnp.log(mean_ratio(assumed, known, length)) for known, length, weight in views]
        return _FRAGILITY_WEIGHT * fragility + sum(losses)

    return descend(loss, start, _LONGEST_STEP, _TRIALS)


def train_models(
    acf: np.ndarray, pilot_mask: np.ndarray, noise_variances: np.ndarray, orders: Sequence[int]
) -> dict[int, AR]:
    """For each of the rising `orders`, the better descent: from Levinson's model, or from the last one."""
    positions = np.flatnonzero(pilot_mask)
    length = len(pilot_mask) if len(positions) <= _MOST_PILOTS else positions[_MOST_PILOTS - 1] + 1
    true, noises = variogram(acf[: length - 1] / acf[0]), noise_variances / (2 * acf[0])
    slots = np.arange(max(*orders, 1))
    models: dict[int, AR] = {}
    previous: list[np.ndarray] = []
    for order in orders:
        reflections = to_reflections(levinson_model(acf, order).coefficients) / _LARGEST_REFLECTION
        own = np.pad(np.arctanh(reflections.clip(-0.999, 0.999)), (1, len(slots) - order))
        with jax.enable_x64(True):
            given = slots < order, true, noises, tuple(positions[:_MOST_PILOTS])
            descents = [jax.device_get(_train(start, *given)) for start in [own, *previous]]
        best = min(descents, key=lambda descent: descent[1])[0]
        reflections = _LARGEST_REFLECTION * np.tanh(best[1 : order + 1])
        innovation = acf[0] * np.exp(best[0]) * np.prod(1 - reflections**2)
        models[order], previous = AR(from_reflections(reflections), innovation), [best]
    return models
