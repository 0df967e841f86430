"""`pnjax merge`: add sweep folders."""

from pathlib import Path
from typing import Annotated

from pnjax.cli.options import SweepFolders, option


def merge(
    folders: SweepFolders,
    out: Annotated[Path, option("--out", "DIR", "The folder for the sum. What it holds is added too.")],
    no_plots: Annotated[bool, option("--no-plots", "", "Do not draw the plots.")] = False,
) -> None:
    """Add shards, or sweeps with other SNRs, estimators or seeds. No block is counted twice."""
    from pnjax.cli.sweep.report import note_unfinished, print_results
    from pnjax.sweep.store.folder import read_folder
    from pnjax.sweep.store.merging import merge_sweeps

    rows = merge_sweeps(folders, out)
    record = read_folder(out)
    print_results(rows, record.targets)
    advice = f"merge the missing shards too, or run the sweep without --shard and with --out {out}"
    note_unfinished(rows, advice)
    if not no_plots:
        from pnjax.plots.curves import save_curves

        save_curves(rows, out)
