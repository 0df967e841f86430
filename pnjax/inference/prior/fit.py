"""The linear-cost prior: the smallest state-space model that follows an oscillator closely enough."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pnjax.errors import InputError, note
from pnjax.inference.kalman import Coupled, Dynamics, Modal, Paired, fitted_dynamics
from pnjax.inference.prior.misfit import Misfit, MisfitMeter
from pnjax.inference.prior.realisation import Realisation, in_pairs, model_acf
from pnjax.inference.search.likelihood import least_distance
from pnjax.model.constellations import AnyConstellation
from pnjax.model.oscillators import Oscillator, increment_acf, is_power_law
from pnjax.numerics.arrays import is_traced
from pnjax.numerics.node import Node, static

_ORDERS = (3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 32, 40, 48, 64)
_SIZE_CLASSES = (4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 64)
_LAGS_PER_SYMBOL = 8
# Up to here, asking a measured spectrum for more lags does not change the first ones.
_MOST_STEADY_LAGS = 2**14
# Where the constellation's least squared distance is this many times the noise, noise causes no error.
_ERROR_FREE = 400
_LEAST_NOISE = 1e-8


class Goal(NamedTuple):
    """A model is taken once it meets `limits`. If none does, the best is, with a caveat past twice those."""

    limits: Misfit
    most_states: int
    fine: bool
    """Whether the smooth model, which is tried first, has its closer time constants."""
    added_walk: float = 1e-6
    most_lags: int = 2**17


# An error rate moves by about ten times `excess`.
TRACKING = Goal(
    Misfit(excess=0.0025, between_pilots=0.15, bound=np.inf), most_states=24, fine=False, most_lags=2**15
)
REFERENCE = Goal(Misfit(excess=0.001, between_pilots=np.inf, bound=np.inf), most_states=48, fine=True)
BOUND = Goal(
    Misfit(excess=np.inf, between_pilots=np.inf, bound=0.006), most_states=64, fine=True, added_walk=1e-8
)


class Prior(Node):
    model: Dynamics
    caveat: str | None = static(None)


def _least_noise(constellation: AnyConstellation | None) -> float:
    """The lowest variance of a phase measurement that matters."""
    if constellation is None or is_traced(constellation):
        return _LEAST_NOISE
    return max(least_distance(constellation.points) ** 2 / _ERROR_FREE, _LEAST_NOISE)


def _realisations(oscillator: Oscillator, acf: np.ndarray, goal: Goal) -> Iterator[Realisation]:
    """A memory beyond the block's keeps tones pure and slow drifts slow, if the table has such lags."""
    choices = min(_LAGS_PER_SYMBOL * len(acf), _MOST_STEADY_LAGS), len(acf), _LAGS_PER_SYMBOL // 2 * len(acf)
    for lags in dict.fromkeys(min(max(lags, len(acf), 2), goal.most_lags) for lags in choices):
        with contextlib.suppress(InputError):
            table = acf[:lags] if lags <= len(acf) else increment_acf(oscillator, lags + 1)
            yield Realisation.of(table, goal.most_states, goal.added_walk)


def _candidates(oscillator: Oscillator, acf: np.ndarray, goal: Goal) -> Iterator[tuple[Dynamics, np.ndarray]]:
    smooth = fitted_dynamics(acf, fine=goal.fine)
    yield smooth, smooth.acf(len(acf))
    for realisation in _realisations(oscillator, acf, goal):
        for states in sorted({min(order, realisation.most_states) for order in _ORDERS} - {0}):
            model = realisation.model(states)
            yield in_pairs(model), model_acf(model, len(acf))


def _in_class(model: Dynamics, oscillator: Oscillator) -> Dynamics:
    """The same process, padded with idle states, so that like oscillators share a compiled program.

    A power law always has the smooth model, and a large smooth one would cost too much in the general form.
    """
    if isinstance(model, Modal):
        if is_power_law(oscillator) or model.num_states > _SIZE_CLASSES[0]:
            return model
        model = model.coupled()
    assert isinstance(model, Coupled)
    idle = next(size for size in _SIZE_CLASSES if size >= model.num_states) - model.num_states
    padded = Coupled(*(np.pad(field, (0, idle)) if np.ndim(field) else field for field in model.general))
    return Paired.of(padded) if isinstance(model, Paired) else padded


def _caveat(misfit: Misfit, goal: Goal, states: int) -> str:
    effects = (
        f"the angular error is up to {misfit.excess:.1%} too high, and error rates by about ten times that",
        f"the error between pilots is misjudged by up to {misfit.between_pilots:.0%}",
        f"the bound may be off by {misfit.bound:.0%}",
    )
    missed = (text for text, found, most in zip(effects, misfit, goal.limits, strict=True) if found > most)
    return f"a prior of {states} states follows this oscillator only loosely: {'; '.join(missed)}"


def fit_prior(
    oscillator: Oscillator,
    length: int,
    goal: Goal,
    constellation: AnyConstellation | None = None,
    gap: int | None = None,
) -> Prior:
    """For blocks of this length, with known symbols up to `gap` apart, at any SNR that can cause errors."""
    acf = increment_acf(oscillator, length)
    if is_traced(acf):
        if not is_power_law(oscillator):
            note(
                "the oscillator is traced, so its prior is a smooth one that follows no spur or resonance, "
                "and its error is not measured; close over the oscillator unless you need its gradient"
            )
        return Prior(fitted_dynamics(acf, fine=goal.fine))
    meter, tried = MisfitMeter(acf, _least_noise(constellation), gap or length), []
    for model, assumed in _candidates(oscillator, acf, goal):
        misfit = meter.misfit(assumed)
        shortfall = max(found / most for found, most in zip(misfit, goal.limits, strict=True))
        if shortfall <= 1:
            return Prior(_in_class(model, oscillator))
        tried.append((shortfall, misfit, model))
    # States that gain next to nothing are not worth their cost.
    least = min(trial[0] for trial in tried)
    shortfall, misfit, model = next(trial for trial in tried if trial[0] <= 1.1 * least)
    return Prior(
        _in_class(model, oscillator), _caveat(misfit, goal, model.num_states) if shortfall > 2 else None
    )
