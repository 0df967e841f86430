"""Reading and adding sweep folders, without simulating."""

import os
from collections.abc import Iterable
from pathlib import Path

from pnjax.errors import InputError
from pnjax.sweep.store.caveats import warn_of_caveats, warn_of_mixed_versions
from pnjax.sweep.store.combining import combined, physics_of, require_same_physics
from pnjax.sweep.store.folder import open_store, read_folder
from pnjax.sweep.store.record import SweepRecord
from pnjax.sweep.store.rows import SweepRow, rows_of, warn_of_verdicts

Folder = str | os.PathLike[str]


def load_sweep(folder: Folder) -> list[SweepRow]:
    """Read a sweep's folder, of any release. The sweep may still be running.

    Args:
        folder: the `out` of a sweep or a merge.

    Returns:
        A `SweepRow` for each point, from its stored counts.

    Raises:
        InputError: if it holds no sweep, or one of a newer format.
    """
    return rows_of(read_folder(Path(folder)))


def _merged(records: dict[Path, SweepRecord]) -> SweepRecord:
    # The widest grid leads, so that its parts fit whatever their order.
    widest = max(records, key=lambda folder: len(physics_of(records[folder])))
    merged = records[widest]
    for folder, record in records.items():
        cure = f"it cannot be added to {widest}, but pnjax plot can overlay them"
        require_same_physics(record, merged, str(folder), cure)
        merged = combined(merged, record)
    return merged


def merge_sweeps(folders: Iterable[Folder], out: Folder | None = None) -> list[SweepRow]:
    """Add shards, or sweeps with other SNRs, estimators or seeds. No block is counted twice.

    Different seeds are pooled. Where the folders stop a point by different rules, the rule that counts the
    most blocks is kept. Revisions of an estimator, and counted and weighted results, stay in rows of their
    own.

    Args:
        folders: one or more.
        out: a folder for the result. What it already holds is added too.

    Returns:
        A `SweepRow` for each point.

    Raises:
        InputError: if a folder holds no sweep, or their links differ.
    """
    paths = [Path(folders)] if isinstance(folders, str | os.PathLike) else [Path(name) for name in folders]
    if not paths:
        raise InputError("there is nothing to merge; name at least one sweep folder")
    records = {path: read_folder(path) for path in paths}
    merged = _merged(records)
    if out is not None:
        with open_store(Path(out)) as store:
            if (existing := store.read()).points:
                merged = _merged(records | {store.folder: existing})
            store.save_all(merged)
    warn_of_mixed_versions(environment["pnjax"] for environment in merged.environments)
    warn_of_caveats(merged)
    return warn_of_verdicts(rows_of(merged))
