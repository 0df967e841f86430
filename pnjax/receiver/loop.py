"""The estimate-detect loop, on one tile of blocks."""

import jax.numpy as jnp
from jax import Array, lax

from pnjax.device.forms import unfused
from pnjax.errors import InputError
from pnjax.estimators.contract import Estimator, Fit, JointEstimator
from pnjax.inference.evidence import Evidence, Observations
from pnjax.inference.mixture import SoftSymbols, first_evidence, nearest_squared_distance, soft_evidence
from pnjax.model.link import Link
from pnjax.numerics.arrays import Track
from pnjax.numerics.checks import checked_count
from pnjax.numerics.trig import derotate
from pnjax.receiver.detection import Decisions, decide, samples_after, soft_symbols
from pnjax.receiver.windowing import Guarded, Windowed

MAX_ROUNDS = 100
# Up to this many noise variances of misfit, the loop is the paper's.
_USUAL_MISFIT = 3
# Over the number of points: the misfit from which wrong decisions are likely. Random samples give about 1.
_DOUBTFUL_MISFIT = 0.1


def check_receiver(estimator: Estimator, link: Link, rounds: int, *, is_simulated: bool = True) -> None:
    check_estimator(estimator, is_simulated=is_simulated)
    if not isinstance(link, Link):
        raise InputError(f"expected a pnjax.Link, not a {type(link).__name__}")
    checked_count("the number of rounds", rounds, 1, MAX_ROUNDS)
    if estimator.needs_pilots and not link.num_pilots:
        raise InputError(f"{type(estimator).__name__} needs pilots; add some to the link, or use BPS")


def check_estimator(estimator: Estimator, *, is_simulated: bool = True) -> None:
    if not isinstance(estimator, Estimator):
        raise InputError(f"expected an estimator such as pnjax.MAP(), not {estimator!r}")
    if estimator.needs_truth and not is_simulated:
        raise InputError(f"{type(estimator).__name__} is told what was sent, so it runs only in a sweep")


def completed(fit: Fit | Track, like: Array, estimator: Estimator) -> Fit:
    """`fit` with its optional diagnostics filled in. A bare phase array counts as a fit."""
    fit = fit if isinstance(fit, Fit) else Fit(fit)
    if jnp.shape(fit.phase) != like.shape:
        raise InputError(
            f"{type(estimator).__name__} returned a phase of shape {jnp.shape(fit.phase)}; it must have its "
            f"evidence's shape (K, blocks), here {like.shape}"
        )
    blocks = like.shape[1]
    return fit._replace(
        phase=fit.phase.astype(like.dtype),
        iterations=jnp.ones(blocks, jnp.int32) if fit.iterations is None else fit.iterations,
        converged=jnp.ones(blocks, bool) if fit.converged is None else fit.converged,
    )


def _doubted(data: SoftSymbols, phase: Track, rx: Observations) -> SoftSymbols:
    """With the misfit that noise does not explain added to their variance. Every fourth symbol measures it.

    At high SNR a wrong decision would otherwise pin the phase, out of its neighbours' reach.
    """
    some = slice(min(1, len(phase) - 1), None, 4)
    samples = derotate(rx.received[0][some], rx.received[1][some], phase[some])
    squares = nearest_squared_distance(rx.link.constellation, unfused(samples))
    misfit = jnp.where(rx.at_pilots(True, False)[some], 0, squares).mean(axis=0)
    doubt = jnp.minimum(misfit * (rx.link.constellation.size / _DOUBTFUL_MISFIT), 1)
    excess = unfused(doubt * jnp.maximum(misfit - _USUAL_MISFIT * rx.noise_variance, 0))
    return data._replace(variance=data.variance + excess)


def _run_rounds(estimator: Estimator, state: object, rx: Observations, rounds: int) -> Fit:
    def on_arrays(prepared: object, arrays: tuple[Evidence, Fit | None]) -> Fit:
        return completed(estimator.estimate(prepared, *arrays), arrays[0].real, estimator)

    def estimate(evidence: Evidence, previous: Fit | None) -> Fit:
        if not isinstance(state, Windowed):
            return on_arrays(state, (evidence, previous))
        if previous is None:
            return state.first.fit(on_arrays, (evidence, None))
        return state.later.fit(on_arrays, (evidence, Fit(previous.phase)))

    def next_round(fit: Fit, _: None) -> tuple[Fit, None]:
        data = soft_symbols(rx.link.constellation, samples_after(fit, rx))
        data = (
            _doubted(data, fit.phase if fit.belief is None else fit.belief[0], rx)
            if estimator.doubts_decisions
            else data
        )
        return estimate(soft_evidence(rx, data), fit), None

    fit = estimate(first_evidence(rx), None)
    return lax.scan(next_round, fit, length=rounds - 1)[0] if rounds > 1 and rx.link.has_data else fit


def _track(estimator: JointEstimator, state: object, rx: Observations) -> Fit:
    if not isinstance(state, Windowed):
        return completed(estimator.track(state, rx), rx.received[0], estimator)
    return state.first.fit(lambda own, cut: _track(estimator, own, Observations(state.link, *cut)), rx.arrays)


def receive_tile(estimator: Estimator, state: object, rx: Observations, rounds: int) -> tuple[Fit, Decisions]:
    """`state` is the estimator's own, or what `prepare_state` made of that for windows."""

    def fitter(state: object, rx: Observations) -> Fit:
        if isinstance(estimator, JointEstimator):
            return _track(estimator, state, rx)
        return _run_rounds(estimator, state, rx, rounds)

    fit = state.fit(fitter, rx) if isinstance(state, Guarded) else fitter(state, rx)
    return fit, decide(rx.link.constellation, samples_after(fit, rx))
