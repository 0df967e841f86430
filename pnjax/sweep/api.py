"""The public sweeps: of one of our links, and of the user's own."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pnjax.codes.decoding.decoder import Decoder
from pnjax.errors import InputError
from pnjax.experiments.contract import Json
from pnjax.experiments.registry import Estimators, experiment_for, kind_of, labelled
from pnjax.experiments.trial import Function, Trial
from pnjax.model.link import Link
from pnjax.model.oscillators import Oscillator
from pnjax.sweep.plan import Curve, Plan, shard_of
from pnjax.sweep.progress import ProgressCallback, progress_display
from pnjax.sweep.run import run_plan
from pnjax.sweep.statistics.stopping import StopRule
from pnjax.sweep.store.merging import Folder
from pnjax.sweep.store.record import DEFAULT_TARGET_FER, DEFAULT_TARGET_SER
from pnjax.sweep.store.rows import SweepRow

if TYPE_CHECKING:
    from distributed import Client


def _run(curves: list[Curve], given: Json) -> list[SweepRow]:
    """`given` holds the caller's arguments. The stop rule and the plan each take theirs by name."""
    rule = {each.name: given[each.name] for each in fields(StopRule) if each.name in given}
    plan = {each.name: given[each.name] for each in fields(Plan) if each.name in given}
    if not isinstance(shard := given["shard"], tuple | list) or len(shard) != 2:
        raise InputError(f"shard is {shard!r}; give a pair (number, total)")
    planned = Plan(curves, StopRule(**rule), **plan | {"shard": shard_of(*shard)})
    progress = given["progress"]
    with progress_display() if progress and not callable(progress) else nullcontext(progress or None) as show:
        return run_plan(planned, given["out"], given["client"], show)


def _grid(name: str, values: Any) -> list[Any]:
    found = list(values) if isinstance(values, list | tuple | range) or np.ndim(values) else [values]
    if not found:
        raise InputError(f"{name} is empty; give a value, or leave it out")
    return found


def run_sweep(
    link: Link,
    estimators: Estimators,
    snr_db: ArrayLike,
    *,
    blocks: int,
    rounds: int = 3,
    seed: int = 0,
    out: Folder | None = None,
    client: Client | None = None,
    min_errors: int | None = None,
    relative_width: float | None = None,
    time_limit: float | None = None,
    target_ser: float = DEFAULT_TARGET_SER,
    skip_past_target: bool = False,
    shard: tuple[int, int] = (0, 1),
    precision: str = "float32",
    device: str | None = None,
    batch_size: int | None = None,
    progress: ProgressCallback | bool | None = None,
    rare: bool = False,
    turbo: int | None = None,
    decoder: Decoder | str | None = None,
    target_fer: float = DEFAULT_TARGET_FER,
    assumed_oscillator: Oscillator | Sequence[Oscillator | None] | None = None,
    snr_error: float | Sequence[float] = 0.0,
) -> list[SweepRow]:
    """Simulate every estimator at every SNR (Es/N0 in dB) on the same blocks, and return a row for each.

    `estimators` are specs such as "eks:order=6", `Estimator` objects, or a mapping of labels to either.
    Rows come estimator by estimator, with the SNRs as given. A point stops after `blocks` blocks, or sooner
    at `min_errors` symbol errors, when its interval is `relative_width` of its SER wide, or after
    `time_limit` seconds. With `out`, progress is kept in that folder and the same call does only what is
    missing. `client` is a Dask `Client`; `shard` is (number, total). `progress` is True for a bar on stderr,
    or a function that is called with a `SweepProgress`.

    With `rare`, a point whose errors are too rare to count is estimated by splitting, and `blocks` bounds the
    receiver's runs. On a `CodedLink`, the stop rules read frame errors, `turbo` is the most passes between
    estimator and decoder, and `decoder` is a `Decoder` or a spec such as "min-sum:iterations=20".

    The receivers take the oscillator for `assumed_oscillator`, and the SNR for `snr_error` dB more than it
    is. Lists of either make a grid, in which None is the truth. `genie`, `perfect` and the bounds keep it.
    """
    given = dict(locals())
    receivers, curves = labelled(estimators, kind_of(link).parse_estimator), []
    grids = _grid("assumed_oscillator", assumed_oscillator), _grid("snr_error", snr_error)
    beliefs = itertools.product(*grids)
    for (assumed, error), (label, estimator) in itertools.product(beliefs, receivers.items()):
        options = {"rounds": rounds, "precision": precision, "turbo": turbo, "decoder": decoder}
        experiment = experiment_for(link, estimator, assumed_oscillator=assumed, snr_error=error, **options)
        curves.append(Curve(label, experiment, snr_db))
    return _run(curves, given)


def run_experiment(
    trial: Function,
    snr_db: ArrayLike,
    *,
    blocks: int,
    name: str | None = None,
    headline: str = "ser",
    seed: int = 0,
    out: Folder | None = None,
    client: Client | None = None,
    min_errors: int | None = None,
    relative_width: float | None = None,
    time_limit: float | None = None,
    target_ser: float = DEFAULT_TARGET_SER,
    target_fer: float = DEFAULT_TARGET_FER,
    skip_past_target: bool = False,
    shard: tuple[int, int] = (0, 1),
    precision: str = "float32",
    device: str | None = None,
    batch_size: int | None = None,
    progress: ProgressCallback | bool | None = None,
) -> list[SweepRow]:
    """Sweep a link of your own, and return a row for each SNR.

    `trial(key, snr_db)` simulates one block in pure JAX, and returns what was sent and what was decided: two
    integer arrays of one shape. A row's `ser` is the share of unequal entries, and its `fer` the share of
    blocks with any. Block n has the key `fold_in(key(seed), n)` at every SNR.

    `name` labels the curve, and is the function's by default. `headline` is the rate that the stop rules
    read: "ser" or "fer". A folder knows the trial by its program and constants, and refuses another under
    the same name. The other arguments are those of `run_sweep`.
    """
    label = getattr(trial, "__name__", "trial") if name is None else str(name)
    return _run([Curve(label, Trial(trial, precision, headline), snr_db)], locals())


def snr_from_ebn0(link: Link, ebn0_db: ArrayLike) -> np.ndarray:
    """Es/N0 in dB for an Eb/N0 in dB, with the energy of the pilots charged to the information bits."""
    if not (information := kind_of(link).information(link)):
        raise InputError("Eb/N0 has no meaning when every symbol is a pilot; give the SNR instead")
    return np.asarray(ebn0_db, dtype=float) + 10 * np.log10(information)
