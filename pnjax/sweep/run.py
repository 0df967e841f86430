"""Running a sweep: check the plan, read the folder, do the missing work, and keep it."""

from __future__ import annotations

import time
import warnings
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

import pnjax
from pnjax.codes.decoding.decoder import Decoder
from pnjax.errors import InputError, InputWarning
from pnjax.model.link import Link
from pnjax.sweep.bounds import kept_warnings, mean_bounds
from pnjax.sweep.plan import Estimators, Plan, labelled, shard_of
from pnjax.sweep.progress import ProgressCallback, SweepProgress, progress_display
from pnjax.sweep.runners.cluster import ClusterRunner
from pnjax.sweep.runners.devices import off_the_gpus
from pnjax.sweep.runners.driver import Driver, Runner, Task
from pnjax.sweep.runners.local import LocalRunner
from pnjax.sweep.scenario import Scenario, turbo_for
from pnjax.sweep.statistics.stopping import StopRule
from pnjax.sweep.store.caveats import warn_of_caveats, warn_of_mixed_versions
from pnjax.sweep.store.combining import combined, require_same_physics
from pnjax.sweep.store.folder import Store, open_store
from pnjax.sweep.store.ledger import Ledger
from pnjax.sweep.store.merging import Folder
from pnjax.sweep.store.record import (
    BOUND_REVISION,
    DEFAULT_TARGET_FER,
    DEFAULT_TARGET_SER,
    Bounds,
    PointKey,
    SweepRecord,
)
from pnjax.sweep.store.rows import SweepRow, rows_of, warn_of_verdicts
from pnjax.sweep.workload import Workloads

if TYPE_CHECKING:
    from distributed import Client

SAVE_EVERY_SECONDS = 2.0
# Saves are spaced out further when a slow disk would make them cost more than this share of the time.
SAVING_SHARE = 0.02


def _continued(store: Store, wanted: SweepRecord) -> SweepRecord:
    stored = store.read()
    cure = "use another folder"
    require_same_physics(stored, wanted, str(store.folder), cure)
    (seed,) = wanted.seeds
    if stored.seeds and seed not in stored.seeds:
        seeds = " and ".join(map(str, stored.seeds))
        raise InputError(
            f"{store.folder} holds seed {seeds}, not {seed}; {cure}, then add them with pnjax merge"
        )
    warn_of_mixed_versions([pnjax.__version__, *(found["pnjax"] for found in stored.environments)])
    return combined(wanted, stored)


def _add_bounds(record: SweepRecord, wanted: Iterable[PointKey], workloads: Workloads) -> None:
    """Gives every point at the wanted scenarios and SNRs today's bounds, computing those that none has."""
    known = {
        (key.scenario, key.snr_db): point.bounds
        for key, point in record.points.items()
        if point.bounds and point.bounds.revision >= BOUND_REVISION
    }
    for key in wanted:
        if (key.scenario, key.snr_db) not in known:
            with kept_warnings() as texts, off_the_gpus():
                bounds = mean_bounds(workloads[key.scenario, key.estimator].link, key.snr_db)
            warning = f"the bounds: {texts[0]}" if texts else ""
            known[key.scenario, key.snr_db] = Bounds(*bounds, warning)
    for key, point in record.points.items():
        point.bounds = known.get((key.scenario, key.snr_db), point.bounds)


def _tasks(plan: Plan, wanted: SweepRecord, record: SweepRecord) -> list[Task]:
    curves = {curve: place for place, curve in enumerate(dict.fromkeys(key.curve for key in wanted.points))}
    in_order = sorted(wanted.points, key=lambda key: (curves[key.curve], key.snr_db))
    lower_snrs: dict[tuple[str, str, int], list[Ledger]] = defaultdict(list)
    tasks = []
    for key, shard in plan.shares(in_order).items():
        tasks.append(Task(key, record.ledger(key), shard, tuple(lower_snrs[key.curve])))
        if plan.rule.skip_below is not None:
            lower_snrs[key.curve].append(tasks[-1].ledger)
    if not tasks:
        message = (
            "this shard has no work: under this stop rule shards take whole points, and there are too few"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return tasks


def _count(
    record: SweepRecord,
    tasks: list[Task],
    runner: Runner,
    store: Store | None,
    progress: ProgressCallback | None,
) -> None:
    driver = Driver(tasks, runner)
    points = driver.points_left
    labels = {name: label for label, name in reversed(record.labels.items())}
    next_save = time.monotonic() + SAVE_EVERY_SECONDS

    def bring_record_up_to_date() -> None:
        record.note_environments(runner.environments)
        for task in tasks:
            if task.counted_now:
                record.points[task.key].spans = task.ledger.spans()
                record.points[task.key].units = list(task.ledger.units.stored.values())

    def on_step(task: Task) -> None:
        nonlocal next_save
        if store and (started := time.monotonic()) >= next_save:
            bring_record_up_to_date()
            store.save_counts(record)
            next_save = started + max(SAVE_EVERY_SECONDS, (time.monotonic() - started) / SAVING_SHARE)
        if progress:
            done = points - driver.points_left
            share = (done + (task.share_done if driver.points_left else 0)) / points
            progress(
                SweepProgress(
                    share, done, points, labels[task.key.estimator], task.key.snr_db, task.ledger.runs
                )
            )

    try:
        driver.run(on_step)
    finally:
        bring_record_up_to_date()
        # A run that failed before it counted anything leaves the folder free for other settings.
        if store and (not driver.points_left or any(task.counted_now for task in tasks)):
            store.save_all(record)


def run_plan(
    plan: Plan,
    out: Folder | None = None,
    client: Client | None = None,
    progress: ProgressCallback | None = None,
) -> list[SweepRow]:
    """The rows of the plan's points, in the plan's order."""
    wanted, workloads = plan.lay_out(stored=out is not None)
    with off_the_gpus():
        for key, point in wanted.points.items():
            point.caveat = workloads[key.scenario, key.estimator].caveat(key.snr_db)
    with ExitStack() as stack:
        runner = LocalRunner(workloads) if client is None else ClusterRunner(client, workloads)
        if isinstance(runner, ClusterRunner):
            stack.callback(runner.close)
        store = None if out is None else stack.enter_context(open_store(Path(out)))
        record = _continued(store, wanted) if store else wanted
        # A bound can take seconds, and a code's waterfall leaves most SNRs skipped, so those wait.
        waits = plan.rule.skip_below is not None and any(scenario.turbo for scenario in plan.scenarios)
        firsts = {key.scenario: key for key in sorted(wanted.points, key=lambda key: -key.snr_db)}
        _add_bounds(record, firsts.values() if waits else wanted.points, workloads)
        warn_of_caveats(record)
        _count(record, _tasks(plan, wanted, record), runner, store, progress)
        if waits:
            _add_bounds(record, [key for key in wanted.points if record.points[key].spans], workloads)
            if store:
                store.save_all(record)
    points = {key: replace(record.points[key], rare_rule=None) for key in wanted.points}  # one row for each
    asked_for = replace(record, labels=wanted.labels, points=points)
    rows = {(row.scenario, row.estimator, row.snr_db): row for row in warn_of_verdicts(rows_of(asked_for))}
    return [
        rows[scenario, label, key.snr_db]
        for scenario in wanted.scenarios
        for label, estimator in wanted.labels.items()
        for key in wanted.points
        if (key.scenario, key.estimator) == (scenario, estimator)
    ]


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
    """
    receiver = turbo_for(link, turbo, decoder)
    skip_below = (target_fer if receiver else target_ser) if skip_past_target else None
    rule = StopRule(blocks, min_errors, relative_width, time_limit, skip_below, rare)
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise InputError(f"shard is {shard!r}; give a pair (number, total)")
    plan = Plan(
        [Scenario(link, snr_db, turbo=receiver)],
        labelled(estimators),
        rule,
        rounds=rounds,
        seed=seed,
        precision=precision,
        target_ser=target_ser,
        target_fer=target_fer,
        shard=shard_of(*shard),
        device=device,
        batch_size=batch_size,
    )
    if progress and not callable(progress):
        with progress_display() as show:
            return run_plan(plan, out, client, show)
    return run_plan(plan, out, client, progress or None)
