"""Drawing one block of a sweep again, to look at a failure."""

import os
from pathlib import Path
from typing import Any

import jax

from pnjax.codes.transmit import CodedBlocks
from pnjax.errors import InputError
from pnjax.estimators.contract import Estimator
from pnjax.estimators.registry import ESTIMATORS, parse_estimator
from pnjax.experiments.registry import experiment_for, kind_of, rebuilt
from pnjax.model.description import rebuild
from pnjax.model.link import Link
from pnjax.model.transmit import Blocks
from pnjax.rare.splitter import Splitter
from pnjax.revisions import REVISIONS
from pnjax.sweep.store.folder import read_folder
from pnjax.sweep.store.ledger import COUNT
from pnjax.sweep.store.merging import Folder
from pnjax.sweep.store.record import SweepRecord
from pnjax.sweep.store.rows import SweepRow


def _estimator_of(row: SweepRow, record: SweepRecord | None) -> Estimator:
    try:
        if record and row.estimator in record.labels:
            description = dict(record.estimators[record.labels[row.estimator]])
            description.pop("revision", None)
            if description["kind"] in (kind.__name__ for kind in ESTIMATORS.values()):
                return rebuild(description, tuple(ESTIMATORS.values()))
        return parse_estimator(row.estimator)
    except InputError:
        raise InputError(
            f"the blocks of a split row depend on its receiver, {row.estimator!r}; give it as estimator="
        ) from None


def redraw_block(
    source: Link | Folder, row: SweepRow, block: int, *, estimator: Estimator | None = None
) -> tuple[Link, Blocks | CodedBlocks]:
    """Draw one block of a sweep again, to look at a failure.

    Args:
        source: the sweep's link or its folder.
        row: a `SweepRow`. One that pools several seeds is drawn with its first.
        block: a number, such as one of `row.failed_examples`. In a row from splitting that is a replicate,
            which is run again and gives a block on which the receiver fails.
        estimator: for splitting, unless the folder or the row's label tells it.

    Returns:
        The link, and a batch of one: `Blocks`, `CodedBlocks` or `Slots`.

    Raises:
        InputError: if the row is not of that folder, is from `run_experiment`, needs another estimator, or
            had signals that have changed since.
    """
    link: Any = source
    record, assumed = None, None
    if isinstance(source, str | os.PathLike):
        if row.scenario not in (record := read_folder(Path(source))).scenarios:
            raise InputError(f"the row does not come from {source}; take one from load_sweep of that folder")
        settings = record.scenarios[row.scenario].settings
        link, assumed = rebuilt(settings.get("link")), rebuilt(settings.get("assumed_oscillator"))
    if link is None:
        raise InputError("a trial draws its blocks; give it jax.random.fold_in(jax.random.key(seed), block)")
    for stage in kind_of(link).drawing_stages(link):
        if record and record.scenarios[row.scenario].revisions.get(stage, 1) != REVISIONS[stage]:
            raise InputError(f"the row was drawn with another revision of the {stage}; run its sweep again")
    if row.method == COUNT:
        with jax.enable_x64(row.precision == "float64"):
            return link, kind_of(link).redraw(jax.random.key(row.seeds[0]), link, row.snr_db, block)
    estimator = estimator or _estimator_of(row, record)
    is_another = (type(estimator).__name__, estimator.revision) != (row.algorithm, row.revision)
    if is_another or "of splitting" in row.warning:
        raise InputError(
            f"the row comes from revision {row.revision} of {row.algorithm}, and no other receiver "
            "finds its blocks; give that one as estimator=, or run the sweep again"
        )
    if row.assumed_oscillator and record is None:
        raise InputError("the row's receiver assumed another oscillator; replay from the sweep's folder")
    options = {"rounds": row.rounds, "precision": row.precision, "snr_error": row.snr_error_db}
    splitter = Splitter(experiment_for(link, estimator, assumed_oscillator=assumed, **options))
    return link, splitter.failing_block(row.seeds[0], row.snr_db, block)
