"""`pnjax plot`: draw stored sweeps."""

from pathlib import Path
from typing import Annotated

from pnjax.cli.options import SweepFolders, option
from pnjax.errors import InputError

_OUT = "The folder for the plots. [default: the sweep's own]"
_TARGET_SER = "The SER that the summary is for. [default: the sweep's]"
_TARGET_FER = "The same for a coded sweep."


def plot(
    folders: SweepFolders,
    out: Annotated[Path | None, option("--out", "DIR", _OUT)] = None,
    ebn0: Annotated[bool, option("--ebn0", "", "Plot against Eb/N0.")] = False,
    target_ser: Annotated[float | None, option("--target-ser", "SER", _TARGET_SER)] = None,
    target_fer: Annotated[float | None, option("--target-fer", "FER", _TARGET_FER)] = None,
    target_ber: Annotated[float | None, option("--target-ber", "BER", "In place of those.")] = None,
    target_ngmi: Annotated[float | None, option("--target-ngmi", "NGMI", "In place of those.")] = None,
) -> None:
    """Redraw a sweep, even a running one, or overlay several. Nothing is simulated."""
    from pnjax.cli.sweep.report import note_unfinished, print_results
    from pnjax.plots.curves import save_curves
    from pnjax.sweep.statistics.targets import Targets
    from pnjax.sweep.store.caveats import warn_of_caveats
    from pnjax.sweep.store.folder import read_folder
    from pnjax.sweep.store.rows import rows_of, warn_of_verdicts

    if out is None and len(folders) > 1:
        raise InputError("an overlay belongs to none of its sweeps; name a folder for it with --out")
    targets = dict(zip(Targets._fields, (target_ser, target_fer, target_ber, target_ngmi), strict=True))
    Targets().but(targets)  # refuses bad ones before any work
    names_differ = len({folder.resolve().name for folder in folders}) == len(folders)
    records = {path.resolve().name if names_differ else str(path): read_folder(path) for path in folders}
    sweeps = {name: rows_of(record) for name, record in records.items()}
    paths = save_curves(sweeps, out or folders[0], ebn0=ebn0)
    for name, rows in sweeps.items():
        print_results(warn_of_verdicts(rows), records[name].targets.but(targets), ebn0=ebn0, heading=name)
        warn_of_caveats(records[name])
        note_unfinished(rows, "they show the blocks counted so far")
    print("\n".join(f"wrote {path}" for path in paths))
