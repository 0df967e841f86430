"""The public sweeps: of one of our links, and of the user's own."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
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
from pnjax.sweep.statistics.targets import DEFAULT_TARGET_FER, DEFAULT_TARGET_SER, Targets
from pnjax.sweep.store.merging import Folder
from pnjax.sweep.store.rows import SweepRow

if TYPE_CHECKING:
    from distributed import Client


def _run(curves: Iterable[Curve], given: Json) -> list[SweepRow]:
    """`given` holds the caller's arguments. The stop rule and the plan each take theirs by name."""
    rule = {each.name: given[each.name] for each in fields(StopRule) if each.name in given}
    plan = {each.name: given[each.name] for each in fields(Plan) if each.name in given}
    if not isinstance(shard := given["shard"], tuple | list) or len(shard) != 2:
        raise InputError(f"shard is {shard!r}; give a pair (number, total)")
    planned = Plan(
        curves, StopRule(**rule), targets=Targets().but(given), **{**plan, "shard": shard_of(*shard)}
    )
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
    target_ber: float | None = None,
    target_ngmi: float | None = None,
) -> list[SweepRow]:
    """Simulate every estimator at every SNR on the same blocks, and give each figure a 95 % interval.

    A point stops at the first of its rules that it meets. On a coded link the rules read frame errors.

    Args:
        link: a `Link`, a `CodedLink` or an `OFDMLink`.
        estimators: specs such as "eks:order=6", `Estimator` objects, or a mapping of labels to either.
            "perfect" knows the phase, and "genie" all the other symbols.
        snr_db: Es/N0, from -60 to 120 dB: a number or a list.
        blocks: the most for a point. With `rare` it bounds the receiver's runs.
        rounds: as in `receive`.
        seed: it chooses the blocks.
        out: a folder that keeps the progress, so that the same call does only what is missing.
        client: a Dask `Client` to run on.
        min_errors: stop at this many errors.
        relative_width: stop once the interval is this share of the rate wide.
        time_limit: stop after this many seconds of computing.
        target_ser: the rate that `skip_past_target` and the folder's summary go by.
        skip_past_target: skip a curve's higher SNRs once it has met the target.
        shard: (number, total), to run one part of the work for `merge_sweeps`.
        precision: "float32" or "float64".
        device: "cpu" or "gpu". The default is every GPU, or else every core.
        batch_size: the most blocks in one launch.
        progress: True for a bar on stderr, or a function that is called with a `SweepProgress`.
        rare: estimate rates that are too low to count, by subset simulation. For an uncoded `Link` only.
        turbo: on a coded link, the most passes between estimator and decoder. The default is 8.
        decoder: on a coded link, a `Decoder` or a spec such as "min-sum:iterations=20".
        target_fer: `target_ser` for a coded link.
        assumed_oscillator: what the receivers take the oscillator for. A list makes a grid, in which None is
            the truth. The reference curves and the bounds keep the truth.
        snr_error: the receivers take the SNR for this many dB more than it is. A list makes a grid.
        target_ber: a target in place of those two. With a code it is for the bits after decoding.
        target_ngmi: likewise, for the normalised GMI.

    Returns:
        A `SweepRow` for each point: estimator by estimator, with the SNRs as given.

    Raises:
        InputError: for a value out of range, an estimator that does not suit the link, or a folder that holds
            another link or has another writer.

    Example:
        >>> link = pnjax.Link(pnjax.Flicker(), "16qam", pnjax.uniform_pilots(101, 20))
        >>> (row,) = pnjax.run_sweep(link, "perfect", 16, blocks=2000)
        >>> print(row.stop, row.ser_low < 7.15e-3 < row.ser_high)  # the closed form
        blocks True

    References:
        Rubin (1981) and Clopper and Pearson (1934), for the intervals; Au and Beck (2001), for `rare`.
    """
    given = dict(locals())
    receivers = labelled(estimators, kind_of(link).parse_estimator).items()
    grids = _grid("assumed_oscillator", assumed_oscillator), _grid("snr_error", snr_error)
    options: Json = {"rounds": rounds, "precision": precision, "turbo": turbo, "decoder": decoder}
    curves = (
        Curve(
            label, experiment_for(link, own, assumed_oscillator=assumed, snr_error=error, **options), snr_db
        )
        for assumed, error, (label, own) in itertools.product(*grids, receivers)
    )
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
    """Sweep a link of your own, with the intervals, stop rules and folders of `run_sweep`.

    Args:
        trial: `trial(key, snr_db)` simulates one block in pure JAX, and returns what was sent and what was
            decided: two integer arrays of one shape. Block n has the key `fold_in(key(seed), n)` at every
            SNR.
        snr_db: a number or a list, in dB.
        blocks: the most for a point.
        name: the curve's label. The default is the function's name.
        headline: the rate that the stop rules read: "ser" or "fer".
        seed, out, client, min_errors, relative_width, time_limit: as in `run_sweep`.
        target_ser, target_fer, skip_past_target: as in `run_sweep`.
        shard, precision, device, batch_size, progress: as in `run_sweep`.

    Returns:
        A `SweepRow` for each SNR. Its `ser` is the share of unequal entries, and its `fer` the share of
        blocks with any.

    Raises:
        InputError: if JAX cannot trace the trial, or it ignores its key, draws with NumPy, calls back into
            Python or decides on a NaN; or if the folder has another program under this name.

    Example:
        >>> def bpsk(key, snr_db):
        ...     received = 1 + (2 * 10 ** (snr_db / 10)) ** -0.5 * jax.random.normal(key, (100,))
        ...     return jax.numpy.ones(100, bool), received > 0
        >>> (row,) = pnjax.run_experiment(bpsk, 0, blocks=10_000)
        >>> print(f"{row.ser:.2f}")
        0.08
    """
    label = getattr(trial, "__name__", "trial") if name is None else str(name)
    return _run([Curve(label, Trial(trial, precision, headline), snr_db)], locals())


def snr_from_ebn0(link: Link, ebn0_db: ArrayLike) -> np.ndarray:
    """Es/N0 for an Eb/N0, with the energy of pilots and prefixes charged to the information bits.

    Args:
        link: a `Link`, a `CodedLink` or an `OFDMLink`.
        ebn0_db: in dB, of any shape.

    Returns:
        The SNR in dB, of that shape.

    Raises:
        InputError: if every symbol is a pilot.
    """
    if not (information := kind_of(link).information(link)):
        raise InputError("Eb/N0 has no meaning when every symbol is a pilot; give the SNR instead")
    return np.asarray(ebn0_db, dtype=float) + 10 * np.log10(information)
