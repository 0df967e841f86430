"""One part of the device report. It prints each row as JSON, and waits for its turn to time anything."""

import functools
import json
import resource
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import jax
import numpy as np
import peers
import scipy_loop
from contest import in_chunks, seconds
from cuda import batches

import pnjax
from pnjax.cli.runtime import start_jax
from pnjax.cli.sweep.flags import USUAL_BLOCKS
from pnjax.device.launches import Placement
from pnjax.device.machine import environment_of, free_bytes, select_devices
from pnjax.device.target import on_cpu
from pnjax.experiments.registry import experiment_for, kind_of
from pnjax.experiments.runner import Simulator, count_batch
from pnjax.rare.rates import FEWEST_REPLICATES
from pnjax.rare.splitter import Splitter
from pnjax.studies.selftest import checks, outcome_of

IS_QUICK = sys.argv[1] == "quick"
# A large sweep grows until it takes this long.
LONG_ENOUGH = 0.3 if IS_QUICK else 3.0
_QUEUED = 100
_KERNELS_SHOWN = 3 if IS_QUICK else 8
_NOT_KERNELS = "while", "call", "cond", "end: "


def tell(table: str, **row: object) -> None:
    print(json.dumps({"table": table, **row}), flush=True)


def wait_for_turn() -> None:
    print("ready", flush=True)
    sys.stdin.read()


def peak_gb() -> float:
    """The most so far: of the card, or on a CPU of the process."""
    resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use", resident) / 1e9


def _case(name: str) -> tuple[object, str, float, dict, dict]:
    """The link, the estimator, the SNR, the experiment's options, and the default rule."""
    coded = {"blocks": 64} if IS_QUICK else {"blocks": 2000, "min_errors": 100}
    if name == "coded-nr" and IS_QUICK:
        link = pnjax.coded_link(pnjax.Flicker(), pnjax.nr_ldpc(240, 480), "nr-16qam", pilots=20)
        return link, "eks", 8.0, {"turbo": 1, "rounds": 1}, coded
    if name == "ofdm" and IS_QUICK:
        return pnjax.OFDMLink(pnjax.OFDM(120e3, 8), pnjax.Wiener(1e-4), "nr-qpsk"), "map", 20.0, {}, coded
    batch = batches.BATCHES[{"coded-nr": name, "ofdm": "ofdm-coded"}.get(name, f"{name}-101")]
    is_coded = name in ("coded-nr", "ofdm")
    return batch.link(), batch.estimator, batch.snr_db, {}, coded if is_coded else {"blocks": USUAL_BLOCKS}


def _grown(run: Callable[[int], float], first: int) -> tuple[int, float, float]:
    """A size that takes long enough, from twice `first` on, with its symbols and seconds."""
    size = 2 * first
    while (timed := seconds(functools.partial(run, size)))[0] < LONG_ENOUGH and size < 2**28:
        size *= int(np.clip(1.5 * LONG_ENOUGH / timed[0], 2, 8))
    return size, timed[1], timed[0]


def _counting(table: str, name: str) -> Callable[[], object]:
    """Times a default sweep and a large one. The function that it returns runs one batch."""
    link, estimator, snr_db, options, rule = _case(name)
    simulator = Simulator(
        experiment_for(link, kind_of(link).parse_estimator(estimator), **options), Placement()
    )
    length, compiling = link.num_data if isinstance(link, pnjax.OFDMLink) else link.block_length, []
    for program in simulator.programs:
        with simulator.settings():
            arguments, started = (
                (simulator.model_at(snr_db), program.work(0, [range(1)])),
                time.perf_counter(),
            )
            count_batch.lower(program, *arguments).compile()
        compiling.append(time.perf_counter() - started)
    wait_for_turn()

    def sweep(blocks: int, **stops: int) -> int:
        return pnjax.run_sweep(link, estimator, snr_db, blocks=blocks, **stops, **options)[0].blocks * length

    def tell_of(size: str, end: int, symbols: int, took: float) -> None:
        sizes = {"size": size, "blocks": symbols // length, "tile": simulator.programs[end].tile}
        costs = {"compile_seconds": compiling[end], "peak_memory_gb": peak_gb()}
        tell(table, name=name, **sizes, seconds=took, symbols_a_second=symbols / took, **costs)

    batch = simulator.granule if on_cpu() else simulator.capacity
    sweep(1)
    took, symbols = seconds(functools.partial(sweep, **rule), LONG_ENOUGH / 6)
    tell_of("default", 0, symbols, took)
    sweep(2 * batch)  # the sums of a large tile compile too
    tell_of("large", -1, *_grown(sweep, max(symbols // length, batch))[1:])
    return lambda: simulator.launch(0, snr_db, range(batch))()


def _splitting() -> Callable[[], object]:
    """A point's replicates, once its levels are tuned. Each run of the receiver counts as a block."""
    link, estimator, snr_db = batches.flicker(21 if IS_QUICK else 101), "perfect" if IS_QUICK else "map", 22.0
    splitter, compiling = Splitter(experiment_for(link, kind_of(link).parse_estimator(estimator))), []

    def split(count: int) -> int:
        return link.block_length * sum(
            each.runs for each in splitter.replicates(0, snr_db, range(1, 1 + count))
        )

    fewest = 2 if IS_QUICK else FEWEST_REPLICATES
    sizes = {"default": fewest, "large": max(2 * fewest, splitter.capacity)}
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, took, **_: compiling.append(took * event.startswith("/jax/core/compile/"))
    )
    splitter.plan(0, snr_db)
    costs = {"default": sum(compiling)}
    split(splitter.capacity)
    costs["large"] = sum(compiling) - costs["default"] * (len(splitter.programs) > 1)
    wait_for_turn()
    for size, count in sizes.items():
        took, symbols = seconds(functools.partial(split, count))
        shape = {
            "size": size,
            "blocks": symbols // link.block_length,
            "tile": splitter.program_for(count).tile,
        }
        timing = {"seconds": took, "symbols_a_second": symbols / took, "compile_seconds": costs[size]}
        tell("sweeps", name="splitting", **shape, **timing, peak_memory_gb=peak_gb())
    chains, level = (
        splitter._first_chains(snr_db, 1, 0, range(splitter.capacity)),
        splitter.plan(0, snr_db).levels[0],
    )
    return lambda: splitter._advance(snr_db, level, 0, 8, chains)


def _kernels(name: str, run: Callable[[], object]) -> None:
    times, calls = Counter(), Counter()
    with TemporaryDirectory() as folder:
        options = jax.profiler.ProfileOptions()
        options.python_tracer_level = 0
        with jax.profiler.trace(folder, profiler_options=options):
            jax.block_until_ready(run())
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    for plane in profile.planes:
        for line in plane.lines:
            is_card = plane.name.startswith("/device:GPU") and line.name.startswith("Stream")
            for event in line.events if is_card or on_cpu() else ():
                if is_card or (not event.name.startswith(_NOT_KERNELS) and "hlo_op" in dict(event.stats)):
                    times[event.name] += event.duration_ns
                    calls[event.name] += 1
    if not times:
        raise RuntimeError("the profiler recorded no kernel")
    tell(
        "kernels",
        name=name,
        kernel="all",
        launches=calls.total(),
        milliseconds=times.total() / 1e6,
        share=1.0,
    )
    for kernel, took in times.most_common(_KERNELS_SHOWN):
        shares = {"milliseconds": took / 1e6, "share": took / times.total()}
        tell("kernels", name=name, kernel=kernel[:80], launches=calls[kernel], **shares)


def sweep(name: str) -> None:
    _kernels(name, _splitting() if name == "splitting" else _counting("sweeps", name))


def graphs(name: str) -> None:
    _counting("graphs", name)


def selftest(share: str, shares: str) -> None:
    known = checks()
    for name in ["short-draw", "full-tile"] if IS_QUICK else list(known)[int(share) :: int(shares)]:
        result = outcome_of(known[name], select_devices()[0], select_devices("cpu")[0])
        gap = result.gap if np.isfinite(result.gap) else None
        verdict = "agrees" if result.agrees else "FAILS"
        tell(
            "selftest",
            check=name,
            verdict=verdict,
            widest_gap=gap,
            quantity=result.quantity,
            tolerance=result.tolerance,
        )


def baselines() -> None:
    """Each on one device, at the best of its sizes."""
    link, sizes = (
        batches.flicker(101),
        (256,) if IS_QUICK else (256, 2048) if on_cpu() else (2048, 16384, 65536),
    )
    sent = pnjax.transmit(jax.random.key(0), link, 16.0, sizes[-1])
    model = scipy_loop.prior_precision(link.oscillator.acf(100)), link.constellation.levels, link.pilot_mask
    dense = functools.partial(peers.dense_receiver, *model, float(sent.noise_variance))
    receivers = [functools.partial(in_chunks, dense, size, sent.received, sent.pilots) for size in sizes]
    floats = 2**24 if IS_QUICK else 2**28
    draw = jax.jit(lambda key: jax.random.normal(key, (303, 16 * sizes[-1])).sum(axis=0))
    copy = jax.jit(lambda values: values + 1, donate_argnums=0)
    with jax.default_matmul_precision("highest"):
        decided = [np.asarray(receive()) for receive in receivers][-1]
        wait_for_turn()
        took = min(seconds(receive, LONG_ENOUGH / 3)[0] for receive in receivers)
    ser = (np.abs(decided - np.asarray(sent.symbols)) > 1e-3).sum() / sizes[-1] / link.num_data
    tell("baselines", name="dense Cholesky receiver", symbols_a_second=decided.size / took, ser=float(ser))

    held = [jax.numpy.zeros(floats, np.float32)]
    calls = functools.partial(draw, jax.random.key(0)), lambda: held.append(copy(held.pop())) or held[0]

    def each_of_a_queue(call: Callable[[], object]) -> float:
        """One call alone would be timed with the host's wait for it."""
        queued = 1 if on_cpu() else _QUEUED
        return min(seconds(lambda: [call() for _ in range(queued)][-1])[0] for _ in range(4)) / queued

    drawing, copying = map(each_of_a_queue, calls)
    tell(
        "baselines",
        name="drawing three normal numbers a symbol",
        symbols_a_second=101 * 16 * sizes[-1] / drawing,
    )
    tell("baselines", name="a copy, read and written", gb_a_second=8 * floats / copying / 1e9)


if __name__ == "__main__":
    start_jax()
    devices = select_devices()
    tell("machine", **environment_of(devices), backend=devices[0].client.platform_version)
    if sys.argv[2] == "baselines" and (free := free_bytes(devices)):
        tell("baselines", name="memory that is free for JAX", gb=free / 1e9)
    {part.__name__: part for part in (sweep, graphs, selftest, baselines)}[sys.argv[2]](*sys.argv[3:])
