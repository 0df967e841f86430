"""`pnjax sweep`: error rates and phase MSE against SNR."""

import functools
import os
import sys
from contextlib import ExitStack

import typer

from pnjax.cli import oscillator_options as source
from pnjax.cli import sweep_options as flag
from pnjax.cli.runtime import start_jax
from pnjax.errors import InputError

DEFAULT_BLOCKS = 10_000
DEFAULT_BLOCKS_WITH_RULE = 1_000_000


def sweep(
    config: flag.Config = None,
    oscillator: flag.Oscillators = None,
    symbol_rate: source.SymbolRate = None,
    carrier: source.Carrier = None,
    both_ends: source.BothEnds = False,
    bandwidth: source.Bandwidth = None,
    remove_spurs: source.RemoveSpurs = False,
    trace: source.TraceChoices = None,
    modulation: flag.Modulations = None,
    constellation: flag.Constellations = None,
    block_length: flag.BlockLengths = None,
    pilot_spacing: flag.PilotSpacings = None,
    pilot_file: flag.PilotFiles = None,
    pilot_symbols: flag.PilotSymbols = "qpsk",
    snr: flag.Snr = None,
    ebn0: flag.Ebn0 = None,
    estimator: flag.Estimators = None,
    rounds: flag.Rounds = 3,
    blocks: flag.Blocks = None,
    min_errors: flag.MinErrors = None,
    relative_width: flag.Width = None,
    time_limit: flag.TimeLimit = None,
    skip_past_target: flag.Skip = False,
    target_ser: flag.TargetSer = 1e-3,
    out: flag.Out = None,
    no_plots: flag.NoPlots = False,
    seed: flag.Seed = 0,
    shard: flag.Shard = None,
    scheduler: flag.Scheduler = None,
    workers: flag.Workers = None,
    precision: flag.Precision = "float32",
    device: flag.Device = None,
    batch_size: flag.BatchSize = None,
) -> None:
    """Simulate estimators over a range of SNRs, on the same blocks.

    Repeat --oscillator, --modulation, --constellation, --block-length, --pilot-spacing, --pilot-file or
    --estimator for a grid. With --out, the same command goes on where an earlier one stopped.
    """
    if scheduler is not None and workers is not None:
        raise InputError("--scheduler and --workers are both given; join a cluster or start one, not both")
    if shard is not None and out is None:
        raise InputError("a shard is of use only when it is merged; give it its own folder with --out")
    if device == "cpu" and scheduler is None:
        os.environ["JAX_PLATFORMS"] = "cpu"  # or JAX would still reserve the memory of any GPU
    start_jax(cpu_only=scheduler is not None or workers is not None)
    from pnjax.cli import sweep_grid as words
    from pnjax.cli.sweep_report import note_unfinished, print_results, stop_signals
    from pnjax.estimators.registry import parse_estimator
    from pnjax.formats.oscillators.loader import load_oscillator
    from pnjax.sweep.plan import Plan
    from pnjax.sweep.progress import SweepProgress, progress_display
    from pnjax.sweep.run import run_plan
    from pnjax.sweep.runners.cluster import joined_cluster, local_cluster
    from pnjax.sweep.statistics.stopping import MAX_BLOCKS, StopRule
    from pnjax.sweep.store.merging import load_sweep

    def count(text: str | None, flag: str) -> int | None:
        return None if text is None else words.parse_count(text, flag)

    load = functools.partial(
        load_oscillator,
        symbol_rate=symbol_rate,
        carrier=carrier,
        both_ends=both_ends,
        bandwidth=bandwidth,
        remove_spurs=remove_spurs,
        trace=trace,
    )
    load_model = functools.partial(load_oscillator, symbol_rate=symbol_rate)
    budget = count(blocks, "--blocks")
    if budget is None:
        has_rule = min_errors is not None or relative_width is not None
        budget = MAX_BLOCKS if time_limit else DEFAULT_BLOCKS_WITH_RULE if has_rule else DEFAULT_BLOCKS
    skip_below = target_ser if skip_past_target else None
    rule = StopRule(budget, count(min_errors, "--min-errors"), relative_width, time_limit, skip_below)
    constellations = words.constellations_of(modulation, constellation or [])
    masks = words.pilot_masks(block_length, pilot_spacing, pilot_file or [])
    plan = Plan(
        words.grid(oscillator, load, constellations, masks, pilot_symbols, snr, ebn0),
        {spec: parse_estimator(spec, load=load_model) for spec in estimator or ["map"]},
        rule,
        rounds=rounds,
        seed=seed,
        precision=precision,
        target_ser=target_ser,
        shard=words.parse_shard(shard),
        device=device,
        batch_size=count(batch_size, "--batch-size"),
    )
    out = out and out.expanduser()

    with ExitStack() as stack:
        stopped = stack.enter_context(stop_signals())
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

    print_results(rows, target_ser, ebn0=bool(ebn0))
    note_unfinished(rows, "add the shards' folders with pnjax merge")
    if out is not None and not no_plots:
        from pnjax.plots.curves import save_curves

        save_curves(load_sweep(out), out, ebn0=bool(ebn0))


def register(app: typer.Typer) -> None:
    app.command()(sweep)
