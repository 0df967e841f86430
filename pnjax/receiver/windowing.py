"""Runs an estimator on windows of a long block, as it would on short blocks."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from pnjax.device.tiles import window_columns, with_windows
from pnjax.estimators.contract import Estimator, Fit, Prepared, Setting
from pnjax.inference.evidence import Observations
from pnjax.inference.windows import Windows
from pnjax.model.link import AnyLayout, Link
from pnjax.numerics.arrays import Tree, Values, is_traced, per_block
from pnjax.numerics.node import Node, static
from pnjax.numerics.preparation import prepared
from pnjax.receiver.margins import Choice, choose, noise_limits

# Where the SNR is not known beforehand, the windows suit the first of these that any do.
_LIKELY_SNRS_DB = (10, 20)


class RoundPlan(Node):
    """What the estimator prepared for one window, or for the whole block where `windows` is None."""

    state: Any
    windows: Windows | None = static(None)
    columns: int = static(0)

    def fit(self, fitter: Callable[[Any, Tree], Fit], arrays: Tree) -> Fit:
        """`fitter(state, arrays)` on each window of `arrays`, joined. The first array is (K, blocks)."""
        windows = self.windows
        if windows is None:
            return fitter(self.state, arrays)._replace(carry=None)

        def on_windows(cut: Callable[[Array], Array]) -> Fit:
            return fitter(self.state, jax.tree.map(cut, arrays))._replace(carry=None)

        fit = windows.map(on_windows, jax.tree.leaves(arrays)[0].shape[1], self.columns)
        assert fit.iterations is not None and fit.converged is not None
        turns, belief = windows.turns(fit.phase), None
        if fit.belief is not None:
            belief = jax.tree.map(windows.joined, fit.belief)
            belief = jax.tree.unflatten(jax.tree.structure(belief), [belief[0] + turns, *belief[1:]])
        phase = windows.joined(fit.phase) + turns
        return Fit(phase, fit.iterations.max(axis=(0, 1)), fit.converged.all(axis=(0, 1)), belief)


class Windowed(Node):
    """Pilots alone reach much further than soft symbols do, so the first round has windows of its own."""

    first: RoundPlan
    later: RoundPlan
    link: Link
    """As the first round's windows see it."""


class Guarded(Node):
    """Windows for each block that has all its pilots and a noise variance within limits; else the whole."""

    windowed: Windowed
    state: Any
    noise_limits: Values

    def fit(self, fitter: Callable[[Any, Observations], Fit], rx: Observations) -> Fit:
        least, most = self.noise_limits
        is_usual = (rx.noise_variance >= least) & (rx.noise_variance <= most)
        suits = (is_usual & rx.at_pilots(rx.holds_pilot(), True)).all(axis=0)
        on_windows = jax.jit(functools.partial(fitter, self.windowed, rx))  # so that it is traced once
        fit = lax.cond(suits.any(), on_windows, lambda: jax.tree.map(jnp.zeros_like, on_windows.eval_shape()))

        def with_whole_blocks() -> Fit:
            return per_block(suits, fit, fitter(self.state, rx)._replace(carry=None))

        return lax.cond(suits.all(), lambda: fit, with_whole_blocks)


def own_state(state: Any) -> Any:
    """What the estimator's `prepare` returned, for the first round."""
    if isinstance(state, Windowed):
        return state.first.state
    return state.state if isinstance(state, Guarded) else state


def needs_of(estimator: Estimator, setting: Setting, state: Any) -> dict[str, Any]:
    """The arguments of `tile_blocks`, for this state of `prepare_state`."""
    own = own_state(state)
    floats, fewest = estimator.floats_per_symbol(own), estimator.fewest_blocks(own)
    floats = floats if own is state else with_windows(floats)
    return {"dense": estimator.is_dense(setting), "extra_floats": floats, "fewest": fewest}


def _own(estimator: Estimator[Prepared], setting: Setting) -> Prepared:
    return estimator.prepare(setting)


def _round_plan(
    estimator: Estimator, setting: Setting, dtype: DTypeLike, windows: Windows | None
) -> RoundPlan:
    if windows is None:
        return RoundPlan(prepared(_own, dtype, estimator, setting))
    assert setting.link_pilots is not None
    mask = None if setting.pilot_mask is None else windows.shared(setting.pilot_mask)
    pilots = windows.sparsest(setting.link_pilots)
    short = dataclasses.replace(setting, block_length=windows.length, pilot_mask=mask, link_pilots=pilots)
    state = prepared(_own, dtype, estimator, short)
    columns = window_columns(windows.length, dtype, **needs_of(estimator, short, state))
    return RoundPlan(state, windows, columns)


def _windowed(estimator: Estimator, setting: Setting, dtype: DTypeLike, choice: Choice) -> Windowed:
    mask = setting.link_pilots
    assert mask is not None and setting.constellation is not None
    first = _round_plan(estimator, dataclasses.replace(setting, first_round_only=True), dtype, choice.first)
    later = RoundPlan(None)
    if choice.later:
        later = _round_plan(estimator, dataclasses.replace(setting, pilot_mask=None), dtype, choice.later)
    if choice.first and (mask := choice.first.shared(mask)) is None:
        mask = np.zeros(choice.first.length, bool)  # windows whose pilots differ take them as data
    link = Link(setting.oscillator, setting.constellation, mask)
    return Windowed(first, later, AnyLayout.of(link, dtype))


def prepare_state(
    estimator: Estimator, setting: Setting, dtype: DTypeLike, noise_variance: float | None, *, guarded: bool
) -> Any:
    """The estimator's arrays, for windows where those suit this noise variance.

    If it is None, or if `guarded`, the compiled code looks at each block and keeps it whole if need be.
    Float64 is the reference, and a traced model has no known reach, so those keep every block whole.
    """
    if dtype == np.float32 and not is_traced(estimator, setting.oscillator):
        model = dataclasses.replace(setting, constellation=None)
        known = [] if noise_variance is None else [math.floor(0.001 - 10 * math.log10(noise_variance))]
        for snr_db in known or _LIKELY_SNRS_DB:
            if choice := choose(estimator, model, snr_db):
                windowed = _windowed(estimator, setting, dtype, choice)
                if known and not guarded:
                    return windowed
                limits = noise_limits(estimator, model, snr_db).astype(dtype)
                return Guarded(windowed, prepared(_own, dtype, estimator, setting), limits)
    return prepared(_own, dtype, estimator, setting)
