"""`estimate` and `receive`: users' arrays of shape (..., K) in, and out."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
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
from pnjax.numerics.arrays import Tree, Values, to_precision
from pnjax.numerics.xla import held, jit_for_tiles, total
from pnjax.receiver import inputs
from pnjax.receiver.folding import own_state, prepare_state
from pnjax.receiver.loop import check_estimator, check_receiver, completed, receive_tile
from pnjax.receiver.spread import Arrays, over_cores, usable_threads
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
    # The detector holds a few arrays for each row and each column of its grid of labels.
    for_detector = 6 * math.isqrt(setting.constellation.size) if setting.constellation else 0
    for_estimator = estimator.floats_per_symbol(own_state(state))
    if setting.platform != "cpu" and own_state(state) is not state:
        for_estimator = for_estimator * 7 // 4  # a GPU takes all the windows at once, and they overlap
    size = tile_blocks(
        setting.block_length,
        setting.platform,
        dense=estimator.is_dense(setting),
        extra_floats=max(for_detector, for_estimator),
        fewest=estimator.fewest_blocks(own_state(state)),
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


def _with_noise(arrays: Arrays, variance: Values) -> tuple[Arrays, Values | None]:
    """The arrays that vary by block, and the noise variance if one holds for all."""
    return (arrays, variance.reshape(1, 1)) if variance.size == 1 else ({**arrays, "noise": variance}, None)


def _over_tiles(run: Callable[[Arrays], Tree], arrays: Arrays, batch: inputs.Batch, size: int) -> Tree:
    flat = {name: batch.flatten(array, per_point=name == "prior") for name, array in arrays.items()}
    return batch.restore(map_tiles(run, flat, size))


def _call(
    compiled: Callable[..., Tree],
    arrays: Arrays,
    batch: inputs.Batch,
    size: int,
    estimator: Estimator,
    *rest: object,
) -> Tree:
    # A user's estimator may not be safe in threads: a batched LAPACK call can deadlock there.
    is_ours = type(estimator).__module__.startswith("pnjax.")
    threads = usable_threads(arrays, estimator, rest) if is_ours else 1
    return over_cores(lambda *piece: compiled(*piece, size, estimator, *rest), arrays, batch, size, threads)


@functools.partial(jit_for_tiles, static_argnames=("batch", "size"))
def _estimate(
    arrays: Arrays,
    batch: inputs.Batch,
    size: int,
    estimator: Estimator[Prepared],
    state: Prepared,
    variance: Array,
) -> Estimate:
    def run(tile: dict[str, Array]) -> Estimate:
        informed = (tile["symbols"] != 0).any(axis=1)
        noise = tile.get("noise", variance)
        parts, noise, valid = inputs.screen([tile["received"], tile["symbols"]], noise, informed)
        evidence = evidence_from(parts[0], parts[1], noise)
        return _flagged(completed(estimator.estimate(state, evidence, None), evidence.real, estimator), valid)

    return _over_tiles(run, arrays, batch, size)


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
        "received": inputs.checked_symbols("received", received, batch, copy=False),
        "symbols": inputs.checked_symbols("soft_symbols", soft_symbols, batch, copy=False),
    }
    variance = inputs.checked_noise_variance(noise_variance, batch)
    inputs.require_known_symbols("soft_symbols", arrays["symbols"])
    setting = Setting(checked_oscillator(oscillator), batch.shape[-1], jax.default_backend())
    state, size = prepare(estimator, setting, batch.dtype)
    arrays, variance = _with_noise(arrays, variance)
    return _call(_estimate, arrays, batch, size, estimator, state, variance)


def log_of_prior(prior: Array) -> Array:
    return jnp.where(prior > 0, jnp.log(jnp.where(prior > 0, prior, 1)), _LOG_OF_ZERO)


def _reception(
    estimator: Estimator[Prepared], state: Prepared, frame: Frame, rounds: int, valid: Array
) -> Reception:
    fit, decisions = receive_tile(estimator, state, frame, rounds)
    llrs = held(decisions.llrs)
    phase, iterations, converged, valid = _flagged(fit, valid & jnp.isfinite(total(llrs).sum(axis=0)))
    decided = modulate(frame.link.constellation, decisions.labels, phase.dtype)
    pairs = zip(frame.pilots, decided, strict=True)
    real, imag = (jnp.where(valid, frame.at_pilots(*pair), 0) for pair in pairs)
    is_data = frame.at_pilots(False, valid)
    stacked = jnp.stack([jnp.where(is_data, llr, 0).T for llr in llrs], axis=-1)
    labels = jnp.where(is_data, decisions.labels, 0).T
    return Reception(phase, lax.complex(real.T, imag.T), stacked, labels, iterations, converged, valid)


@functools.partial(jit_for_tiles, static_argnames=("batch", "size", "rounds"))
def _receive(
    arrays: Arrays,
    batch: inputs.Batch,
    size: int,
    estimator: Estimator,
    state: object,
    link: Link,
    variance: Array,
    shaping: Array | None,
    rounds: int,
) -> Reception:
    def run(tile: dict[str, Array]) -> Reception:
        prior = tile.get("prior", shaping)
        usable = prior is None or (prior >= 0).all(axis=(1, 2))
        noise = tile.get("noise", variance)
        frame, valid = inputs.screened_frame(link, tile["received"], tile["pilots"], noise, usable)
        frame = frame._replace(log_prior=None if prior is None else log_of_prior(prior).T)
        return _reception(estimator, state, frame, rounds, valid)

    return _over_tiles(run, arrays, batch, size)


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
            decoder's feedback, which the first round then uses too. The default is the constellation's own.
    """
    check_receiver(estimator, link, rounds, is_simulated=False)
    given = inputs.Checked.of(link, received, pilots, noise_variance, copy=False)
    batch, arrays, variance = given[:3]
    prior = link.constellation.probabilities if prior is None else prior
    shape = (*batch.shape, link.constellation.size)
    shares = None if prior is None else to_precision(checked_probabilities(prior, shape), batch.dtype)
    setting = Setting.of(link, jax.default_backend(), uniform_noise=variance.size == 1)
    if shares is not None and shares.ndim > 1 and not isinstance(estimator, JointEstimator):
        setting = dataclasses.replace(setting, pilot_mask=None)
    state, size = prepare(estimator, setting, batch.dtype, given.one_noise, guarded=not given.has_every_pilot)
    if warning := caveat(estimator, state):
        warnings.warn(warning, InputWarning, stacklevel=2)
    compiled_link = link.for_compiled_code(batch.dtype)
    arrays, variance = _with_noise(arrays, variance)
    if shares is not None and shares.ndim > 1:
        arrays["prior"], shares = shares, None
    shaping = None if shares is None else shares.reshape(1, 1, -1)
    shared = estimator, state, compiled_link, variance, shaping, int(rounds)
    return _call(_receive, arrays, batch, size, *shared)
