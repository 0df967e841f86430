"""The public budget."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from pnjax.codes.decoding.decoder import Decoder
from pnjax.errors import InputError, note
from pnjax.estimators.contract import Estimator
from pnjax.experiments.registry import Estimators, experiment_for, kind_of, labelled
from pnjax.model.oscillators import Oscillator, symbol_rates
from pnjax.numerics.checks import checked_vector, positive_number, whole_number
from pnjax.studies.budget.bench import Bench, Running
from pnjax.studies.budget.losses import MOST_LOSS_DB
from pnjax.studies.budget.result import POINTS, Budget, check_folder, save_budget
from pnjax.studies.budget.rows import STAGES, RowFinder
from pnjax.sweep.plan import Curve
from pnjax.sweep.progress import SweepProgress, progress_bar
from pnjax.sweep.statistics.stopping import MAX_BLOCKS
from pnjax.sweep.statistics.summary import scenario_names
from pnjax.sweep.statistics.targets import Targets
from pnjax.sweep.store.merging import Folder

if TYPE_CHECKING:
    from distributed import Client

MOST_ROWS, MOST_VALUES = 99, 64
_NOMINAL_RATE = 1e6
_TOLERANCES_DB = {False: 0.02, True: 0.05}


@dataclass(frozen=True)
class RowToFind:
    """A row to find, with the same row at each value of a varied parameter."""

    curve: Curve
    varied: Mapping[float, Curve] = field(default_factory=dict)


def _rate_of(bench: Bench) -> float:
    if bench.is_ofdm:
        return bench.link.waveform.sample_rate
    if rate := bench.curve.names.get("symbol_rate") or max(symbol_rates(bench.part), default=None):
        return float(rate)
    note(
        "the oscillator is given per symbol, so the offsets are for 1 MBd; give the symbol rate for your own"
    )
    return _NOMINAL_RATE


def find_budgets(
    candidates: Sequence[RowToFind],
    max_loss: float,
    targets: Targets,
    out: Folder | None,
    show: Callable[[float, str], None],
    tolerance: float | None = None,
    varied: str = "",
    **running: Any,
) -> list[Budget]:
    """`show` takes the share that is done and a caption. `running` are the other fields of `Running`."""
    max_loss = positive_number("the loss that is allowed", max_loss, below=MOST_LOSS_DB / 2)
    tolerance = tolerance if tolerance is None else positive_number("the tolerance", tolerance)
    if running["blocks"] is not None:
        running["blocks"] = whole_number("the number of blocks", running["blocks"], 1, MAX_BLOCKS)
    whole_number("the number of a budget's rows", len(candidates), 1, MOST_ROWS)
    share, caption, counted = 0.0, "", dict[object, int]()

    def on_point(state: SweepProgress) -> None:
        show(share, f"{caption}, at {state.snr_db:.2f} dB")

    with ExitStack() as stack:
        folder = Path(out) if out is not None else Path(stack.enter_context(TemporaryDirectory()))
        check_folder(folder)
        shared = Running(targets, folder / POINTS, on_point, counted, **running)
        benches = [
            (Bench(each.curve, shared), {value: Bench(own, shared) for value, own in each.varied.items()})
            for each in candidates
        ]
        found, samples = [], []
        for number, (bench, others) in enumerate(benches):

            def begin(stage: str, number: int = number, label: str = bench.curve.label) -> None:
                nonlocal share, caption
                share = (number + STAGES.index(stage) / len(STAGES)) / len(benches)
                caption = f"row {number + 1}/{len(benches)}, {label}: {stage}"

            counted.clear()
            usual, rate = min(_TOLERANCES_DB[bench.is_coded], max_loss / 4), _rate_of(bench)
            finder = RowFinder(bench, max_loss, tolerance or usual, begin)
            columns = finder.columns(rate)
            if others:
                columns |= finder.varied(others) | {"varied": varied}
            if "mask" in columns:
                columns["mask_file"] = "mask.csv" if len(benches) == 1 else f"mask-{number + 1}.csv"
            sample = replace(finder.sample_row, scenario=str(number))
            columns |= {"target": str(bench.aim), "max_loss_db": max_loss, "seed": shared.seed}
            columns |= {"oscillator": sample.oscillator, "estimator": bench.curve.label}
            columns |= {"symbol_rate": rate, "carrier": sample.carrier, "spectrum": bench.part}
            found.append(Budget(**columns, note="; ".join(finder.notes), symbols=sum(counted.values())))
            samples.append(replace(sample, oscillator=""))
        settings, apart = scenario_names(samples)
        links = [apart[sample.scenario].removesuffix(f"#{sample.scenario}").strip() for sample in samples]
        rows = [replace(row, link=link, settings=settings) for row, link in zip(found, links, strict=True)]
        if out is not None:
            save_budget(rows, folder)
    show(1.0, "done")
    return rows


def _changed(curve: Curve, thing: Any) -> Curve:
    experiment: Any = curve.experiment
    if isinstance(thing, Estimator | str):
        change = {"estimator": experiment.parse_estimator(thing) if isinstance(thing, str) else thing}
    else:
        change = {
            "link": replace(experiment.link, oscillator=thing) if isinstance(thing, Oscillator) else thing
        }
        kind_of(change["link"])
    return replace(curve, experiment=replace(experiment, **change))


def run_budget(
    links: Any | Iterable[Any] | Mapping[str, Any],
    estimators: Estimators,
    max_loss: float = 0.5,
    *,
    target_ser: float | None = None,
    target_fer: float | None = None,
    target_ber: float | None = None,
    target_ngmi: float | None = None,
    both_ends: bool = False,
    symbol_rate: float | None = None,
    vary: Mapping[float, Any] | None = None,
    tolerance: float | None = None,
    blocks: int | None = None,
    seed: int = 0,
    out: Folder | None = None,
    client: Client | None = None,
    progress: bool = False,
    rounds: int = 3,
    turbo: int | None = None,
    decoder: Decoder | str | None = None,
    precision: str = "float32",
    device: str | None = None,
) -> list[Budget]:
    """Each oscillator's loss, its margin, the offsets that hurt, and a mask that just keeps the budget.

    Args:
        links: a `Link`, a `CodedLink` or an `OFDMLink`; or several, perhaps by their oscillators' names.
        estimators: as in `run_sweep`.
        max_loss: the dB that may be lost against a known phase.
        target_ser, target_fer, target_ber, target_ngmi: at most one. The default is that of `run_sweep`.
        both_ends: the oscillator is that of two equal ends, so the mask has half its power. On OFDM that
            holds whenever the two oscillators are equal.
        symbol_rate: in Hz, for the offsets of an oscillator that is given per symbol.
        vary: for each value of a parameter, the oscillator, the estimator or the link that it gives.
        tolerance: the half width that the losses' intervals should have, in dB: 0.02, or 0.05 with a code.
        blocks: the most for a point. The default is 17 million symbols, or half that with a code.
        seed: it chooses the blocks.
        out: a folder for the CSV files. It keeps the points, so that the same call goes on where it stopped.
        client: a Dask `Client` to run on.
        progress: whether to show a bar on stderr.
        rounds, turbo, decoder, precision, device: as in `run_sweep`.

    Returns:
        A `Budget` for each link and estimator.

    Raises:
        InputError: for a value out of range, a target of the other kind of link, or one too low to count.

    Example:
        >>> oscillator = pnjax.load_oscillator("10k:-80,1M:-120", 2e6)
        >>> link = pnjax.Link(oscillator, "16qam", pnjax.uniform_pilots(101, 10))
        >>> (row,) = pnjax.run_budget(link, "interp", 1.0, target_ser=1e-2, tolerance=0.1)
        >>> print(row.verdict, row.mask.offsets[-1])
        fits 1000000.0
    """
    given = dict(zip(Targets._fields, (target_ser, target_fer, target_ber, target_ngmi), strict=True))
    several = links if isinstance(links, Iterable) and not isinstance(links, str) else [links]
    pairs = links.items() if isinstance(links, Mapping) else [(None, link) for link in several]
    options = {"rounds": rounds, "precision": precision, "turbo": turbo, "decoder": decoder}
    if vary is not None:
        whole_number(
            "the number of values to vary", len(checked_vector("the keys of vary", [*vary])), 2, MOST_VALUES
        )
    candidates = []
    for name, link in pairs:
        rate = symbol_rate and positive_number("the symbol rate", symbol_rate)
        names: Any = {"oscillator": name and str(name), "both_ends": both_ends, "symbol_rate": rate}
        for label, estimator in labelled(estimators, kind_of(link).parse_estimator).items():
            curve = Curve(
                label, experiment_for(link, estimator, **options), 0, {k: v for k, v in names.items() if v}
            )
            candidates.append(
                RowToFind(curve, {value: _changed(curve, own) for value, own in (vary or {}).items()})
            )
    running = {"seed": seed, "blocks": blocks, "client": client, "device": device}
    with progress_bar() if progress else ExitStack() as show:
        caption = show if callable(show) else lambda *_: None
        return find_budgets(
            candidates, max_loss, one_target(given, candidates), out, caption, tolerance, "value", **running
        )


def one_target(given: Mapping[str, Any], candidates: Sequence[RowToFind]) -> Targets:
    """A sweep prints every rate, whatever its target. A budget would silently answer another question."""
    targets, names = Targets().but(given), [name for name in Targets._fields if given.get(name) is not None]
    if len(names) > 1:
        raise InputError("a budget has one target; keep one of them")
    for each in candidates:
        kind = targets.aim(each.curve.description.readout.headline).kind
        if names and names != [f"target_{kind}"]:
            link = "a coded" if kind == "fer" else "an uncoded"
            raise InputError(
                f"the target of {link} link is its {kind.upper()}, a BER or an NGMI; give one of those"
            )
    return targets
