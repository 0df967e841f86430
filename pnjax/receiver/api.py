"""`estimate` and `receive`: users' arrays of shape (..., K) in, and out."""

import dataclasses
import functools
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Bool, Complex, Float, Int

from pnjax.errors import InputError, InputWarning
from pnjax.estimators.contract import Estimator, Fit, JointEstimator, Prepared, Setting
from pnjax.inference.evidence import Frame, evidence_from
from pnjax.model.link import Link
from pnjax.model.oscillators import Oscillator, checked_oscillator
from pnjax.model.probabilities import checked_probabilities
from pnjax.model.transmit import modulate
from pnjax.numerics.arrays import is_traced, to_precision
from pnjax.numerics.xla import held, jit_for_tiles, total
from pnjax.receiver import inputs
from pnjax.receiver.folding import own_state, prepare_state
from pnjax.receiver.loop import check_estimator, check_receiver, completed, receive_tile
from pnjax.receiver.tiles import map_tiles, tile_blocks

# Outweighs any likelihood, yet keeps LLRs finite.
_LOG_OF_ZERO = -1e15


class Estimate(NamedTuple):
    """A block with bad input has `valid` and `converged` false, and zeros for its results."""

    phase: Float[Array, "... K"]
    """In radians, not wrapped."""
    iterations: Int[Array, "..."]
    converged: Bool[Array, "..."]
    valid: Bool[Array, "..."]


class Reception(NamedTuple):
    """The last round's results. Blocks are flagged as in `Estimate`."""

    phase: Float[Array, "... K"]
    symbols: Complex[Array, "... K"]
    """The decided points, with the pilots in place."""
    llrs: Float[Array, "... K bits"]
    """log P(bit 0) / P(bit 1), most significant bit first, prior included. Zero at the pilots."""
    labels: Int[Array, "... K"]
    """The decided points' indices. Zero at the pilots."""
    iterations: Int[Array, "..."]
    converged: Bool[Array, "..."]
    valid: Bool[Array, "..."]


def prepare(
    estimator: Estimator,
    setting: Setting,
    dtype: DTypeLike,
    noise_variance: float | None = None,
    memory: int | None = None,
    *,
    guarded: bool = False,
) -> tuple[Any, int]:
    """The state for `receive_tile` in this precision, and how many blocks to take at a time.

    `memory` is the device's, in bytes. For the other arguments, see `prepare_state`.
    """
    state = prepare_state(estimator, setting, dtype, noise_variance, guarded=guarded)
    size = tile_blocks(
        setting.block_length,
        setting.platform,
        dense=estimator.is_dense(setting),
        extra_floats=estimator.floats_per_symbol(own_state(state)),
        floats=memory and memory // np.dtype(dtype).itemsize,
    )
    return state, size


def caveat(estimator: Estimator, state: object) -> str | None:
    """The estimator's caveat, for a state that `prepare` gave."""
    return estimator.caveat(own_state(state))


def _flagged(fit: Fit, valid: Array) -> Estimate:
    assert fit.iterations is not None and fit.converged is not None
    valid = valid & jnp.isfinite(fit.phase.sum(axis=0))
    return Estimate(jnp.where(valid, fit.phase, 0).T, fit.iterations * valid, fit.converged & valid, valid)


def _with_noise(batch: inputs.Batch, arrays: dict[str, Array], noise_variance: Array) -> dict[str, Array]:
    """The arrays that vary by block, flattened. One variance for all stays out of the tiles."""
    varying = arrays if noise_variance.size == 1 else {**arrays, "noise": noise_variance}
    return {name: batch.flatten(array) for name, array in varying.items()}


def _noise(tile: dict[str, Array], noise_variance: Array) -> Array:
    return tile["noise"] if "noise" in tile else noise_variance.reshape(1, 1)


@functools.partial(jit_for_tiles, static_argnames=("batch", "size"))
def _estimate(
    estimator: Estimator[Prepared],
    state: Prepared,
    arrays: dict[str, Array],
    variance: Array,
    batch: inputs.Batch,
    size: int,
) -> Estimate:
    def run(tile: dict[str, Array]) -> Estimate:
        informed = (tile["symbols"] != 0).any(axis=1)
        parts, noise, valid = inputs.screen(
            [tile["received"], tile["symbols"]], _noise(tile, variance), informed
        )
        evidence = evidence_from(parts[0], parts[1], noise)
        return _flagged(completed(estimator.estimate(state, evidence, None), evidence.real, estimator), valid)

    return batch.restore(map_tiles(run, _with_noise(batch, arrays, variance), size))


def estimate(
    estimator: Estimator,
    oscillator: Oscillator,
    received: Complex[ArrayLike, "... K"],
    soft_symbols: Complex[ArrayLike, "... K"],
    noise_variance: Float[ArrayLike, "..."],
) -> Estimate:
    """One soft-input estimation of θ in y = ŝ·exp(jθ) + noise.

    Args:
        received: y, of shape (..., K). It sets the precision.
        soft_symbols: ŝ: pilots, posterior means, or zero where nothing is known.
        noise_variance: σ² plus each symbol's own variance; a scalar, or one for each symbol.
    """
    check_estimator(estimator)
    if isinstance(estimator, JointEstimator) and type(estimator).estimate is Estimator.estimate:
        raise InputError(f"{type(estimator).__name__} takes no soft symbols; use it in receive or in a sweep")
    batch = inputs.batch_of("received", received)
    arrays = {
        "received": inputs.checked_symbols("received", received, batch),
        "symbols": inputs.checked_symbols("soft_symbols", soft_symbols, batch),
    }
    variance = inputs.checked_noise_variance(noise_variance, batch)
    inputs.require_known_symbols("soft_symbols", arrays["symbols"])
    setting = Setting(checked_oscillator(oscillator), batch.shape[-1], jax.default_backend())
    state, size = prepare(estimator, setting, batch.dtype)
    return _estimate(estimator, state, arrays, variance, batch, size)


def _log_prior(prior: Array) -> Array:
    return jnp.where(prior > 0, jnp.log(jnp.where(prior > 0, prior, 1)), _LOG_OF_ZERO)


def _reception(
    estimator: Estimator[Prepared], state: Prepared, frame: Frame, rounds: int, valid: Array
) -> Reception:
    fit, decisions = receive_tile(estimator, state, frame, rounds)
    llrs = held(decisions.llrs)
    phase, iterations, converged, valid = _flagged(fit, valid & jnp.isfinite(total(llrs).sum(axis=0)))
    decided = modulate(frame.link.constellation, decisions.labels, phase.dtype)
    real, imag = (
        jnp.where(valid, frame.at_pilots(*pair), 0) for pair in zip(frame.pilots, decided, strict=True)
    )
    is_data = frame.at_pilots(False, valid)
    stacked = jnp.stack([jnp.where(is_data, llr, 0).T for llr in llrs], axis=-1)
    labels = jnp.where(is_data, decisions.labels, 0).T
    return Reception(phase, lax.complex(real.T, imag.T), stacked, labels, iterations, converged, valid)


@functools.partial(jit_for_tiles, static_argnames=("batch", "size", "rounds"))
def _receive(
    estimator: Estimator[Prepared],
    state: Prepared,
    link: Link,
    arrays: dict[str, Array],
    variance: Array,
    prior: Array | None,
    batch: inputs.Batch,
    size: int,
    rounds: int,
) -> Reception:
    tiled = _with_noise(batch, arrays, variance)
    if prior is not None and prior.ndim > 1:
        tiled["prior"] = jnp.broadcast_to(prior, (*batch.shape, prior.shape[-1])).reshape(
            -1, batch.shape[-1], prior.shape[-1]
        )

    def run(tile: dict[str, Array]) -> Reception:
        pilots = jnp.where(link.pilot_mask, tile["pilots"], 0)
        usable = (pilots != 0).any(axis=1) if link.num_pilots else True
        log_prior = None
        if prior is not None:
            probabilities = tile.get("prior", prior.reshape(1, 1, -1))
            usable = usable & (probabilities >= 0).all(axis=(1, 2))
            log_prior = _log_prior(probabilities).T
        (received, known), noise, valid = inputs.screen(
            [tile["received"], pilots], _noise(tile, variance), usable
        )
        return _reception(estimator, state, Frame(link, received, known, noise, log_prior), rounds, valid)

    return batch.restore(map_tiles(run, tiled, size))


def receive(
    estimator: Estimator,
    link: Link,
    received: Complex[ArrayLike, "... K"],
    pilots: Complex[ArrayLike, "... K"],
    noise_variance: Float[ArrayLike, "..."],
    rounds: int = 3,
    *,
    prior: Float[ArrayLike, "... points"] | None = None,
) -> Reception:
    """Estimate the phase and detect the symbols.

    A round is one estimation, then one detection. The first sees only the pilots; later ones add the mean
    and variance of each data symbol's posterior. EP and BPS ignore `rounds`.

    Args:
        received: of shape (..., K), at unit symbol energy. It sets the precision.
        pilots: the pilot symbols in place. Only the link's pilot positions are read.
        noise_variance: σ² = E|w|²; a scalar, or one for each symbol.
        prior: each point's probability: of shape (points,) for shaping, or (..., K, points) for a
            decoder's feedback, which the first round then uses too.
    """
    check_receiver(estimator, link, rounds)
    if estimator.needs_truth:
        raise InputError(f"{type(estimator).__name__} is told what was sent, so it runs only in a sweep")
    batch = inputs.batch_of("received", received, link.block_length)
    arrays = {
        "received": inputs.checked_symbols("received", received, batch),
        "pilots": inputs.checked_symbols("pilots", pilots, batch),
    }
    variance = inputs.checked_noise_variance(noise_variance, batch)
    has_every_pilot = False
    if link.num_pilots and not is_traced(arrays["pilots"]):
        known = np.asarray(pilots)[..., link.pilot_mask]
        inputs.require_known_symbols("pilots, at the link's pilot positions,", known)
        has_every_pilot = bool(known.all())
    shape = (*batch.shape, link.constellation.size)
    shares = None if prior is None else to_precision(checked_probabilities(prior, shape), batch.dtype)
    setting = Setting.of(link, jax.default_backend(), uniform_noise=variance.size == 1)
    if shares is not None and shares.ndim > 1 and not isinstance(estimator, JointEstimator):
        setting = dataclasses.replace(setting, pilot_mask=None)
    one_noise = variance.item() if variance.size == 1 and not is_traced(variance) else None
    state, size = prepare(estimator, setting, batch.dtype, one_noise, guarded=not has_every_pilot)
    if warning := caveat(estimator, state):
        warnings.warn(warning, InputWarning, stacklevel=2)
    compiled_link = link.for_compiled_code(batch.dtype)
    return _receive(estimator, state, compiled_link, arrays, variance, shares, batch, size, int(rounds))
