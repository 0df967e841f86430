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
    code: flag.Codes = None,
    turbo: flag.Turbo = None,
    decoder: flag.Decoders = None,
    target_fer: flag.TargetFer = None,
    blocks: flag.Blocks = None,
    min_errors: flag.MinErrors = None,
    relative_width: flag.Width = None,
    time_limit: flag.TimeLimit = None,
    skip_past_target: flag.Skip = False,
    target_ser: flag.TargetSer = 1e-3,
    out: flag.Out = None,
    no_plots: flag.NoPlots = False,
    rare: flag.Rare = False,
    seed: flag.Seed = 0,
    shard: flag.Shard = None,
    scheduler: flag.Scheduler = None,
    workers: flag.Workers = None,
    precision: flag.Precision = "float32",
    device: flag.Device = None,
    batch_size: flag.BatchSize = None,
) -> None:
    """Simulate estimators over a range of SNRs, on the same blocks.

    Repeat --oscillator, --modulation, --constellation, --block-length, --pilot-spacing, --pilot-file,
    --code, --turbo, --decoder or --estimator for a grid. With --out, the same command goes on where an
    earlier one stopped.
    """
    if scheduler is not None and workers is not None:
        raise InputError("--scheduler and --workers are both given; join a cluster or start one, not both")
    if shard is not None and out is None:
        raise InputError("a shard is of use only when it is merged; give it its own folder with --out")
    if not code and (turbo or decoder or target_fer is not None):
        raise InputError("--turbo, --decoder and --target-fer are for a coded link; add --code")
    if code and rare:
        raise InputError("--rare is for uncoded links only; leave out --rare or --code")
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
    from pnjax.sweep.store.merging import load_sweep
    from pnjax.sweep.store.record import DEFAULT_TARGET_FER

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
    target_fer = DEFAULT_TARGET_FER if target_fer is None else target_fer
    # A code's default SNRs reach far past its waterfall, wherever that lies.
    skips = skip_past_target or (code and not (snr or ebn0))
    rule = words.stop_rule(
        count(blocks, "--blocks"),
        count(min_errors, "--min-errors"),
        relative_width,
        time_limit,
        (target_fer if code else target_ser) if skips else None,
        rare=rare,
        coded=bool(code),
    )
    parts = words.LinkWords(
        modulation, constellation or [], block_length, pilot_spacing, pilot_file or [], pilot_symbols
    )
    sources = {spec: load(spec) for spec in oscillator or [words.DEFAULT_OSCILLATOR]}
    links = words.coded_links(sources, code, parts) if code else words.uncoded_links(sources, parts)
    plan = Plan(
        words.scenarios(links, snr, ebn0, turbo, decoder),
        {spec: parse_estimator(spec, load=load_model) for spec in estimator or ["map"]},
        rule,
        rounds=rounds,
        seed=seed,
        precision=precision,
        target_ser=target_ser,
        target_fer=target_fer,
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

    print_results(rows, target_ser, plan.target_fer, ebn0=bool(ebn0))
    note_unfinished(rows, "add the shards' folders with pnjax merge")
    if out is not None and not no_plots:
        from pnjax.plots.curves import save_curves

        save_curves(load_sweep(out), out, ebn0=bool(ebn0))


def register(app: typer.Typer) -> None:
    app.command()(sweep)
