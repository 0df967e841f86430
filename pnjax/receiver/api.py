"""`estimate` and `receive`: users' arrays of shape (..., K) in, and out."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Bool, Complex, Float, Int

from pnjax.device.cores import over_cores, usable_threads
from pnjax.device.forms import jit_for_tiles, unfused
from pnjax.device.target import target
from pnjax.device.tiles import map_tiles, tile_blocks
from pnjax.errors import InputError, note
from pnjax.estimators.contract import Estimator, Fit, JointEstimator, Prepared, Setting
from pnjax.inference.evidence import Observations, evidence_from
from pnjax.inference.symbol_priors import SymbolPrior, log_of, shaping_prior
from pnjax.model.link import Link
from pnjax.model.oscillators import Oscillator, checked_oscillator
from pnjax.model.probabilities import checked_probabilities
from pnjax.model.transmit import modulate
from pnjax.numerics.arrays import Arrays, Tree, Values, to_precision, total
from pnjax.receiver import inputs
from pnjax.receiver.loop import check_estimator, check_receiver, completed, receive_tile
from pnjax.receiver.windowing import needs_of, own_state, prepare_state


class Estimate(NamedTuple):
    """What `estimate` returns. A block with bad input has `valid` and `converged` false, and zeros.

    Attributes:
        phase: in radians and not wrapped, of shape (..., K).
        iterations: the estimator's steps on each block, of shape (...).
        converged: whether its stopping rule was met, of shape (...).
        valid: whether the block's input and results were finite, of shape (...).
    """

    phase: Float[Array, "... K"]
    iterations: Int[Array, "..."]
    converged: Bool[Array, "..."]
    valid: Bool[Array, "..."]


class Reception(NamedTuple):
    """What `receive` returns: the last round's results. Blocks are flagged as in `Estimate`.

    Attributes:
        phase: in radians and not wrapped, of shape (..., K).
        symbols: the decided points, with the pilots in place, of shape (..., K).
        llrs: log P(bit 0) / P(bit 1), of shape (..., K, bits), with the most significant bit first and any
            prior included. They are zero at the pilots.
        labels: the decided points' indices, of shape (..., K). They are zero at the pilots.
        iterations: as in `Estimate`.
        converged: as in `Estimate`.
        valid: as in `Estimate`.
    """

    phase: Float[Array, "... K"]
    symbols: Complex[Array, "... K"]
    llrs: Float[Array, "... K bits"]
    labels: Int[Array, "... K"]
    iterations: Int[Array, "..."]
    converged: Bool[Array, "..."]
    valid: Bool[Array, "..."]


def prepare(
    estimator: Estimator,
    setting: Setting,
    dtype: DTypeLike,
    noise_variance: float | None = None,
    *,
    guarded: bool = False,
) -> tuple[Any, int]:
    """The state for `receive_tile` in this precision, and how many blocks to take at a time.

    For the arguments, see `prepare_state`.
    """
    state = prepare_state(estimator, setting, dtype, noise_variance, guarded=guarded)
    # The detector holds a few arrays for each row and each column of its grid of labels.
    for_detector = 6 * math.isqrt(setting.constellation.size) if setting.constellation else 0
    needs = needs_of(estimator, setting, state)
    needs["extra_floats"] = max(needs["extra_floats"], for_detector)
    return state, tile_blocks(setting.block_length, dtype, **needs)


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


def _call(
    compiled: Callable[..., Tree],
    arrays: Arrays,
    batch: inputs.BatchShape,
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
    batch: inputs.BatchShape,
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

    return batch.restore(map_tiles(run, batch.flatten_each(arrays), size))


def estimate(
    estimator: Estimator,
    oscillator: Oscillator,
    received: Complex[ArrayLike, "... K"],
    soft_symbols: Complex[ArrayLike, "... K"],
    noise_variance: Float[ArrayLike, "..."],
) -> Estimate:
    """One soft-input estimation of θ in y = ŝ·exp(jθ) + noise. It works under `jit`, `vmap` and `grad`.

    Args:
        estimator: such as `MAP()`. `BPS` and `Grid` take no soft symbols.
        oscillator: the prior of the phase.
        received: y, complex, of shape (..., K). It sets the precision.
        soft_symbols: ŝ: pilots, posterior means, or zero where nothing is known. It broadcasts to (..., K).
        noise_variance: σ² plus each symbol's own variance. It broadcasts to (..., K).

    Returns:
        An `Estimate`.

    Raises:
        InputError: for a wrong shape, a NaN, a variance under 1e-12, or a block with no known symbol. Under
            `jit`, where values cannot be checked, such a block is marked as not `valid`.

    Example:
        >>> link = pnjax.Link(pnjax.Flicker(), "16qam", pnjax.uniform_pilots(101, 20))
        >>> sent = pnjax.transmit(jax.random.key(0), link, 20.0, num_blocks=8)
        >>> fit = pnjax.estimate(pnjax.EKS(), link.oscillator, sent.received, sent.symbols, 0.01)
        >>> print(abs(jax.numpy.sin(fit.phase - sent.phase)).mean() < 0.05)
        True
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
    setting = Setting(checked_oscillator(oscillator), batch.shape[-1], target().platform)
    state, size = prepare(estimator, setting, batch.dtype)
    arrays, variance = _with_noise(arrays, variance)
    return _call(_estimate, arrays, batch, size, estimator, state, variance)


def _reception(
    estimator: Estimator[Prepared], state: Prepared, rx: Observations, rounds: int, valid: Array
) -> Reception:
    fit, decisions = receive_tile(estimator, state, rx, rounds)
    llrs = unfused(decisions.llrs)
    phase, iterations, converged, valid = _flagged(fit, valid & jnp.isfinite(total(llrs).sum(axis=0)))
    decided = modulate(rx.link.constellation, decisions.labels, phase.dtype)
    pairs = zip(rx.pilots, decided, strict=True)
    real, imag = (jnp.where(valid, rx.at_pilots(*pair), 0) for pair in pairs)
    is_data = rx.at_pilots(False, valid)
    stacked = jnp.stack([jnp.where(is_data, llr, 0).T for llr in llrs], axis=-1)
    labels = jnp.where(is_data, decisions.labels, 0).T
    return Reception(phase, lax.complex(real.T, imag.T), stacked, labels, iterations, converged, valid)


@functools.partial(jit_for_tiles, static_argnames=("batch", "size", "rounds"))
def _receive(
    arrays: Arrays,
    batch: inputs.BatchShape,
    size: int,
    estimator: Estimator,
    state: object,
    link: Link,
    variance: Array,
    shaping: SymbolPrior,
    rounds: int,
) -> Reception:
    def run(tile: dict[str, Array]) -> Reception:
        prior = tile.get("prior")
        usable = prior is None or (prior >= 0).all(axis=(1, 2))
        noise = tile.get("noise", variance)
        rx, valid = inputs.screened_observations(link, tile["received"], tile["pilots"], noise, usable)
        rx = rx._replace(log_prior=shaping if prior is None else log_of(prior).T)
        return _reception(estimator, state, rx, rounds, valid)

    return batch.restore(map_tiles(run, batch.flatten_each(arrays), size))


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
    """Estimate the phase and detect the symbols. It works under `jit`, `vmap` and `grad`.

    Args:
        estimator: such as `MAP()` or `EP()`.
        link: a `Link`, whose oscillator is the prior of the phase.
        received: complex, of shape (..., K), at unit symbol energy. It sets the precision.
        pilots: the pilot symbols in place, of shape (..., K). Only the link's pilot positions are read.
        noise_variance: σ² = 10^(-SNR/10). It broadcasts to (..., K).
        rounds: of one estimation and one detection, from 1 to 100. The first sees only the pilots, and later
            ones add each data symbol's posterior mean and variance. `EP`, `Grid` and `BPS` ignore it.
        prior: each point's probability: of shape (points,) for shaping, or (..., K, points) for a decoder's
            feedback, which the first round then uses too. The default is the constellation's own.

    Returns:
        A `Reception`.

    Raises:
        InputError: as `estimate` does, and if the estimator needs pilots that the link lacks.

    Warns:
        InputWarning: if the estimator's prior follows the oscillator only loosely.

    Example:
        >>> link = pnjax.Link(pnjax.Flicker(), "16qam", pnjax.uniform_pilots(101, 20))
        >>> sent = pnjax.transmit(jax.random.key(0), link, 20.0, num_blocks=8)
        >>> out = pnjax.receive(pnjax.EKS(), link, sent.received, sent.pilots, sent.noise_variance)
        >>> print(out.llrs.shape, (abs(out.symbols - sent.symbols) > 1e-3).mean() < 0.01)
        (8, 101, 4) True

    References:
        Khanzadi et al. (2013), for the loop.
    """
    check_receiver(estimator, link, rounds, is_simulated=False)
    given = inputs.Checked.of(link, received, pilots, noise_variance, copy=False)
    batch, arrays, variance = given[:3]
    prior = link.constellation.probabilities if prior is None else prior
    shape = (*batch.shape, link.constellation.size)
    shares = None if prior is None else to_precision(checked_probabilities(prior, shape), batch.dtype)
    setting = Setting.of(link, uniform_noise=variance.size == 1)
    if shares is not None and shares.ndim > 1 and not isinstance(estimator, JointEstimator):
        setting = dataclasses.replace(setting, pilot_mask=None)
    state, size = prepare(estimator, setting, batch.dtype, given.one_noise, guarded=not given.has_every_pilot)
    note(caveat(estimator, state))
    compiled_link = link.for_compiled_code(batch.dtype)
    arrays, variance = _with_noise(arrays, variance)
    if shares is not None and shares.ndim > 1:
        arrays["prior"], shares = shares, None
    shaping = shaping_prior(link.constellation, shares, batch.dtype)
    shared = estimator, state, compiled_link, variance, shaping, int(rounds)
    return _call(_receive, arrays, batch, size, *shared)
