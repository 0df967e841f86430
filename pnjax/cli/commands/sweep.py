"""`pnjax sweep`: error rates and phase MSE against SNR."""

import os
import sys
from contextlib import ExitStack
from dataclasses import fields
from typing import Any

from pnjax.cli.options import flag_of, taking
from pnjax.cli.runtime import start_jax
from pnjax.cli.signals import stopped
from pnjax.cli.sweep.coded import CodedFlags
from pnjax.cli.sweep.flags import SweepFlags
from pnjax.cli.sweep.ofdm import OFDMFlags
from pnjax.cli.sweep.uncoded import UncodedFlags
from pnjax.errors import InputError

# The last one whose flag is given is taken, or else the first.
KINDS: tuple[type[SweepFlags], ...] = (UncodedFlags, CodedFlags, OFDMFlags)


def _flags(given: dict[str, Any]) -> SweepFlags:
    """Those of the kind of link that is asked for. A flag of another kind is refused."""
    kind = next((kind for kind in reversed(KINDS) if given.get(kind.CHOSEN_BY)), KINDS[0])
    own = {each.name for each in fields(kind)}
    for other in KINDS:
        for name in (each.name for each in fields(other) if each.name not in own):
            if given[name] not in (getattr(other, name), []):
                is_later = KINDS.index(other) > KINDS.index(kind)
                cure = f"add {flag_of(other.CHOSEN_BY)}" if is_later else f"leave out {flag_of(name)}"
                raise InputError(f"{flag_of(name)} is for {other.TITLE}, not {kind.TITLE}; {cure}")
    return kind(**{name: given[name] for name in own})


@taking(*KINDS)
def sweep(given: dict[str, Any]) -> None:
    """Simulate estimators over a range of SNRs, on the same blocks.

    Repeat a flag of the oscillator, the link or the receiver for a grid. With --out, the same command goes
    on where an earlier one stopped.
    """
    flags = _flags(given)
    scheduler, workers, out = flags.scheduler, flags.workers, flags.out and flags.out.expanduser()
    if scheduler is not None and workers is not None:
        raise InputError("--scheduler and --workers are both given; join a cluster or start one, not both")
    if flags.shard is not None and out is None:
        raise InputError("a shard is of use only when it is merged; give it its own folder with --out")
    if flags.device == "cpu" and scheduler is None:
        os.environ["JAX_PLATFORMS"] = "cpu"  # or JAX would still reserve the memory of any GPU
    start_jax(cpu_only=scheduler is not None or workers is not None)
    from pnjax.cli.sweep.report import note_unfinished, print_results
    from pnjax.sweep.progress import SweepProgress, progress_display
    from pnjax.sweep.run import run_plan
    from pnjax.sweep.runners.cluster import joined_cluster, local_cluster
    from pnjax.sweep.store.merging import load_sweep

    plan, ebn0 = flags.plan(), bool(flags.ebn0)
    with ExitStack() as stack:
        client = None
        if scheduler is not None:
            client = stack.enter_context(joined_cluster(scheduler))
        elif workers is not None:
            client = stack.enter_context(local_cluster(workers))
        try:
            with progress_display() as show:

                def on_progress(state: SweepProgress) -> None:
                    if stopped.is_set():
                        raise KeyboardInterrupt
                    show(state)

                rows = run_plan(plan, out, client, on_progress)
        except KeyboardInterrupt:
            kept = "run the same command to go on" if out else "nothing was kept, as there is no --out"
            print(f"pnjax: stopped; {kept}", file=sys.stderr)
            raise

    print_results(rows, plan.target_ser, plan.target_fer, ebn0=ebn0)
    note_unfinished(rows, "add the shards' folders with pnjax merge")
    if out is not None and not flags.no_plots:
        from pnjax.plots.curves import save_curves

        save_curves(load_sweep(out), out, ebn0=ebn0)
