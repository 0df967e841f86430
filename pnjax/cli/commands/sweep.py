"""`pnjax sweep`: error rates and phase MSE against SNR."""

import functools
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from pnjax.cli import oscillator_options as source
from pnjax.cli.config_file import use_as_defaults
from pnjax.cli.options import option
from pnjax.cli.runtime import start_jax
from pnjax.errors import InputError

DEFAULT_BLOCKS = 10_000
DEFAULT_BLOCKS_WITH_RULE = 1_000_000

Words = list[str] | None
Files = list[Path] | None


def sweep(
    config: Annotated[
        Path | None,
        option(
            "--config",
            "FILE",
            "A TOML file whose keys are these flags.",
            is_eager=True,
            callback=use_as_defaults,
        ),
    ] = None,
    oscillator: Annotated[
        Words, option("--oscillator", "SPEC", f"{source.SPEC_HELP} [default: flicker]")
    ] = None,
    symbol_rate: source.SymbolRate = None,
    carrier: source.Carrier = None,
    both_ends: source.BothEnds = False,
    bandwidth: source.Bandwidth = None,
    remove_spurs: source.RemoveSpurs = False,
    trace: source.TraceChoices = None,
    modulation: Annotated[
        Words, option("--modulation", "NAME", "Such as 64qam or 8psk. [default: 16qam]")
    ] = None,
    constellation: Annotated[
        Files, option("--constellation", "FILE", "Your own points, in label order.")
    ] = None,
    block_length: Annotated[Words, option("--block-length", "K", "Symbols a block. [default: 101]")] = None,
    pilot_spacing: Annotated[
        Words, option("--pilot-spacing", "D", "Pilots at 0, D, 2D, ..., or none. [default: 20]")
    ] = None,
    pilot_file: Annotated[Files, option("--pilot-file", "FILE", "A saved pilot layout.")] = None,
    pilot_symbols: Annotated[
        str, option("--pilot-symbols", "qpsk|data", "Draw pilots from QPSK or from the data constellation.")
    ] = "qpsk",
    snr: Annotated[
        Words,
        option("--snr", "DB", "Es/N0 as start:stop:step (stop included) or a comma list. [default: 0:30:2]"),
    ] = None,
    ebn0: Annotated[
        Words, option("--ebn0", "DB", "Eb/N0 in place of --snr. Pilot energy is charged to the data bits.")
    ] = None,
    estimator: Annotated[
        Words,
        option(
            "--estimator",
            "SPEC",
            "map, eks, dct, pll, spa, ep, bps, genie or perfect, with :key=value,... [default: map]",
        ),
    ] = None,
    rounds: Annotated[int, option("--rounds", "N", "Rounds of estimation and detection.")] = 3,
    blocks: Annotated[
        str | None,
        option(
            "--blocks",
            "N",
            "Blocks a point, at most. [default: 1e4; 1e6 with --min-errors or --relative-width; "
            "no limit with --time-limit]",
        ),
    ] = None,
    min_errors: Annotated[str | None, option("--min-errors", "N", "Stop a point at N symbol errors.")] = None,
    relative_width: Annotated[
        float | None,
        option("--relative-width", "W", "Stop a point when its 95 % interval is W times its SER wide."),
    ] = None,
    time_limit: Annotated[
        float | None, option("--time-limit", "SECONDS", "Stop a point after this much computing.")
    ] = None,
    target_ser: Annotated[float, option("--target-ser", "SER", "The SER that the summary is for.")] = 1e-3,
    skip_past_target: Annotated[
        bool,
        typer.Option("--skip-past-target", help="Skip higher SNRs once a curve is at or under the target."),
    ] = False,
    seed: Annotated[int, option("--seed", "N", "Chooses the blocks.")] = 0,
    out: Annotated[
        Path | None, option("--out", "DIR", "Keep progress, results and plots in this folder.")
    ] = None,
    no_plots: Annotated[bool, typer.Option("--no-plots", help="Do not draw the plots.")] = False,
    shard: Annotated[
        str | None, option("--shard", "I/N", "Run part I of N, counted from 0 or from 1.")
    ] = None,
    scheduler: Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask cluster.")] = None,
    workers: Annotated[int | None, option("--workers", "N", "Run on N new local Dask workers.")] = None,
    precision: Annotated[str, option("--precision", "float32|float64", "The arithmetic.")] = "float32",
    device: Annotated[
        str | None, option("--device", "cpu|gpu", "[default: the GPUs, if there are any]")
    ] = None,
    batch_size: Annotated[
        str | None, option("--batch-size", "N", "Blocks a launch, at most. It changes no count.")
    ] = None,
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
    start_jax()
    from pnjax.cli import sweep_grid as words
    from pnjax.cli.sweep_report import note_unfinished, print_results, progress_display, stop_signals
    from pnjax.estimators.registry import parse_estimator
    from pnjax.formats.oscillators.loader import load_oscillator
    from pnjax.sweep.plan import Plan
    from pnjax.sweep.run import SweepProgress, run_plan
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
