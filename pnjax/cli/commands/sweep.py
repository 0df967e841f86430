"""`pnjax sweep`: error rates and phase MSE against SNR."""

from typing import Any

from pnjax.cli.options import taking
from pnjax.cli.sweep.session import KINDS, flags_of, session
from pnjax.errors import InputError


@taking(*KINDS)
def sweep(given: dict[str, Any]) -> None:
    """Simulate estimators over a range of SNRs, on the same blocks.

    Repeat a flag of the oscillator, the link or the receiver for a grid. With --out, the same command goes
    on where an earlier one stopped.
    """
    flags = flags_of(given)
    out, ebn0 = flags.out, bool(flags.ebn0)
    if flags.shard is not None and out is None:
        raise InputError("a shard is of use only when it is merged; give it its own folder with --out")
    with session(flags) as (connect, check_stop):
        from pnjax.cli.sweep.report import note_unfinished, print_results
        from pnjax.sweep.progress import SweepProgress, progress_display
        from pnjax.sweep.run import run_plan
        from pnjax.sweep.store.merging import load_sweep

        plan, client = flags.plan(), connect()
        with progress_display() as show:

            def on_progress(state: SweepProgress) -> None:
                check_stop()
                show(state)

            rows = run_plan(plan, out, client, on_progress)

    print_results(rows, plan.targets, ebn0=ebn0)
    note_unfinished(rows, "add the shards' folders with pnjax merge")
    if out is not None and not flags.no_plots:
        from pnjax.plots.curves import save_curves

        save_curves(load_sweep(out), out, ebn0=ebn0)
