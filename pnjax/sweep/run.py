"""Running a sweep: check the plan, read the folder, do the missing work, and keep it."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import jax

import pnjax
from pnjax.device.machine import off_the_gpus
from pnjax.errors import InputError, kept_warnings, note
from pnjax.revisions import REVISIONS
from pnjax.sweep.methods import ledger_for
from pnjax.sweep.plan import Plan, Workloads
from pnjax.sweep.progress import ProgressCallback, SweepProgress
from pnjax.sweep.runners.cluster import ClusterRunner
from pnjax.sweep.runners.driver import Driver, Runner, Task
from pnjax.sweep.runners.local import LocalRunner
from pnjax.sweep.store.caveats import warn_of_caveats, warn_of_mixed_versions
from pnjax.sweep.store.combining import combined, require_same_physics
from pnjax.sweep.store.folder import Store, open_store
from pnjax.sweep.store.ledger import Ledger
from pnjax.sweep.store.merging import Folder
from pnjax.sweep.store.record import Bounds, PointKey, SweepRecord
from pnjax.sweep.store.rows import SweepRow, rows_of, warn_of_verdicts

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
        raise InputError(f"{store.folder} holds seed {seeds}, not {seed}; {cure}, then use pnjax merge")
    warn_of_mixed_versions([pnjax.__version__, *(found["pnjax"] for found in stored.environments)])
    return combined(wanted, stored)


def _add_bounds(record: SweepRecord, wanted: Iterable[PointKey], workloads: Workloads) -> None:
    """Gives every point at the wanted scenarios and SNRs today's bounds, computing those that none has."""
    known = {
        (key.scenario, key.snr_db): point.bounds
        for key, point in record.points.items()
        if point.bounds and point.bounds.revision >= REVISIONS["bound"]
    }
    for key in wanted:
        if (key.scenario, key.snr_db) not in known:
            with kept_warnings() as texts, off_the_gpus():
                bounds = workloads[key.scenario, key.estimator].experiment.bounds(key.snr_db)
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
        point = record.points[key]
        ledger = ledger_for(point.pieces, plan.rule, record.scenarios[key.scenario].readout)
        ledger.claim(shard)
        readings = {rule: record.readings(key, [rule]).values() for rule in point.rules[1:]}
        earlier = {rule: [each.reported() for each in readings[rule]] for rule in readings}
        tasks.append(Task(key, ledger, tuple(lower_snrs[key.curve]), earlier))
        if plan.rule.skip_below is not None:
            lower_snrs[key.curve].append(tasks[-1].ledger)
    if not tasks:
        note("this shard has no work: under this rule shards take whole points, and there are too few")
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
            record.points[task.key].pieces = task.ledger.pieces()
            record.points[task.key].rules = task.rules_to_keep()

    def has_counted() -> bool:
        """A run that fails before this leaves the folder free for other settings."""
        return any(task.has_counted for task in tasks)

    def on_step(task: Task) -> None:
        nonlocal next_save
        if store and (started := time.monotonic()) >= next_save and has_counted():
            bring_record_up_to_date()
            store.save_counts(record)
            next_save = started + max(SAVE_EVERY_SECONDS, (time.monotonic() - started) / SAVING_SHARE)
        if progress:
            done = points - driver.points_left
            share = (done + (task.ledger.share_done if driver.points_left else 0)) / points
            at = labels[task.key.estimator], task.key.snr_db
            progress(SweepProgress(share, done, points, *at, task.ledger.runs))

    try:
        driver.run(on_step)
    finally:
        bring_record_up_to_date()
        if store and (not driver.points_left or has_counted()):
            store.save_all(record)


def run_plan(
    plan: Plan,
    out: Folder | None = None,
    client: Client | None = None,
    progress: ProgressCallback | None = None,
) -> list[SweepRow]:
    """The rows of the plan's points, in the plan's order."""
    wanted, workloads = plan.lay_out(is_stored=out is not None)
    with off_the_gpus():
        for key, point in wanted.points.items():
            experiment = workloads[key.scenario, key.estimator].experiment
            with jax.enable_x64(experiment.precision == "float64"):
                point.caveat = experiment.prepare(key.snr_db).caveat
    with ExitStack() as stack:
        runner = LocalRunner(workloads) if client is None else ClusterRunner(client, workloads)
        stack.callback(runner.close)
        store = None if out is None else stack.enter_context(open_store(Path(out)))
        record = _continued(store, wanted) if store else wanted
        # A bound can take seconds, and a waterfall leaves most SNRs skipped, so those wait.
        waits = plan.skip_past_target and any(curve.experiment.has_waterfall for curve in plan.curves)
        firsts = {key.scenario: key for key in sorted(wanted.points, key=lambda key: -key.snr_db)}
        bounded = firsts.values() if waits else wanted.points
        _add_bounds(record, bounded if plan.wants_bounds else (), workloads)
        warn_of_caveats(record)
        _count(record, _tasks(plan, wanted, record), runner, store, progress)
        if waits:
            _add_bounds(record, [key for key in wanted.points if record.points[key].pieces], workloads)
            if store:
                store.save_all(record)
    # One row for each point: as this plan's rule reads today's results, whatever else the folder holds.
    points = {key: replace(record.points[key], rules=[plan.rule]) for key in wanted.points}
    for point in points.values():
        point.pieces = [piece for piece in point.pieces if piece.is_current]
    asked_for = replace(record, labels=wanted.labels, scenarios=wanted.scenarios, points=points)
    rows = {(row.scenario, row.estimator, row.snr_db): row for row in warn_of_verdicts(rows_of(asked_for))}
    return [
        rows[scenario, label, key.snr_db]
        for scenario in wanted.scenarios
        for label, estimator in wanted.labels.items()
        for key in wanted.points
        if (key.scenario, key.estimator) == (scenario, estimator)
    ]
