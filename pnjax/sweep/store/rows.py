"""From stored counts to the rows of `results.csv`."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pnjax.errors import InputWarning
from pnjax.rare.rates import MIXED, TOO_SHORT, UNMIXED
from pnjax.sweep.statistics.tally import BlockShape
from pnjax.sweep.store.caveats import caveats_of
from pnjax.sweep.store.combining import newest_bounds
from pnjax.sweep.store.figures import counted_figures, split_figures
from pnjax.sweep.store.ledger import Ledger
from pnjax.sweep.store.record import PointKey, SweepRecord, revision_of

COUNT, SPLITTING = "count", "splitting"
_VERDICT_WARNINGS = {
    TOO_SHORT: "splitting had too few units, so only the upper limit holds; allow more blocks or time",
    UNMIXED: "the splitting has not mixed, so only the upper limit holds; allow more blocks or time",
}


@dataclass(frozen=True, kw_only=True)
class SweepRow:
    """One estimator at one SNR. A figure that does not exist is None; `_low` and `_high` are 95 % limits."""

    estimator: str
    snr_db: float
    ebn0_db: float | None = None
    blocks: int
    symbols: int | None
    symbol_errors: int | None
    ser: float | None = None
    ser_low: float | None = None
    ser_high: float | None = None
    bits: int | None
    bit_errors: int | None
    ber: float | None = None
    ber_low: float | None = None
    ber_high: float | None = None
    mse: float | None = None
    mse_low: float | None = None
    mse_high: float | None = None
    bcrb: float | None
    bcrb_data_aided: float | None
    gmi: float | None = None
    slips: int | None
    slip_rate: float | None = None
    failed_blocks: int | None
    flagged_blocks: int | None
    stop: str
    failed_examples: tuple[int, ...]
    flagged_examples: tuple[int, ...]
    oscillator: str
    modulation: str
    block_length: int
    pilots: str
    rounds: int
    precision: str
    seeds: tuple[int, ...]
    algorithm: str
    scenario: str
    revision: int = 1
    warning: str = ""
    method: str = COUNT
    """Or "splitting", whose rows hold no counts and have a `verdict`."""
    verdict: str = ""
    # Of a coded link.
    frame_errors: int | None = None
    fer: float | None = None
    fer_low: float | None = None
    fer_high: float | None = None
    coded_ber: float | None = None
    coded_ber_low: float | None = None
    coded_ber_high: float | None = None
    mean_passes: float | None = None
    mean_iterations: float | None = None
    code: str = ""
    turbo: int | None = None
    decoder: str = ""


class Outcome(NamedTuple):
    ledger: Ledger
    stop: str


def is_only_a_limit(row: SweepRow) -> bool:
    """Whether splitting can vouch for no more than `ser_high` and `ber_high`."""
    return row.verdict not in ("", MIXED)


def snr_over_ebn0_db(shape: BlockShape) -> float:
    """Es/N0 over Eb/N0, with the energy of the pilots charged to the information bits."""
    return 10 * math.log10(shape.information_bits / shape.length)


def is_skipped(ledger: Ledger, lower_snrs: Iterable[Ledger]) -> bool:
    """Whether an unfinished point is spared because a lower SNR has ended at or under the target."""
    target = ledger.rule.skip_below
    if target is None or ledger.stop:
        return False
    return any(lower.error_rate() <= target for lower in lower_snrs if lower.stop)


def _outcomes(record: SweepRecord) -> Iterator[tuple[PointKey, Outcome]]:
    lower_snrs: dict[tuple[str, str, int], list[Ledger]] = defaultdict(list)
    for key, point in sorted(record.points.items()):
        ledger = record.ledger(key)
        stop = ledger.stop or ("skipped" if is_skipped(ledger, lower_snrs[key.curve]) else "unfinished")
        yield key, Outcome(ledger, stop)
        lower_snrs[key.curve].append(ledger)
        if point.units and not ledger.is_split and (rare := record.ledger(key, point.rare_rule)).is_split:
            yield key, Outcome(rare, rare.stop or "unfinished")


def _row(record: SweepRecord, label: str, method: str, by_seed: dict[PointKey, Outcome]) -> SweepRow:
    key = next(iter(by_seed))
    scenario, bounds = record.scenarios[key.scenario], newest_bounds(record.points[key] for key in by_seed)
    figures = (split_figures if method == SPLITTING else counted_figures)(
        [each.ledger for each in by_seed.values()]
    )
    caveats = [*caveats_of(record, by_seed), _VERDICT_WARNINGS.get(figures.get("verdict", ""))]
    shape = scenario.shape
    return SweepRow(
        estimator=label,
        snr_db=key.snr_db,
        ebn0_db=round(key.snr_db - snr_over_ebn0_db(shape), 8) + 0.0 if shape.data_symbols else None,
        bcrb=bounds.bcrb if bounds else None,
        bcrb_data_aided=bounds.bcrb_data_aided if bounds else None,
        stop=" ".join(dict.fromkeys(stop for _, stop in by_seed.values())),
        oscillator=scenario.labels["oscillator"],
        modulation=scenario.labels["modulation"],
        block_length=shape.length,
        pilots=scenario.labels["pilots"],
        rounds=scenario.settings["rounds"],
        precision=scenario.settings["precision"],
        seeds=tuple(key.seed for key in by_seed),
        algorithm=record.estimators[key.estimator]["kind"],
        scenario=key.scenario,
        revision=revision_of(record.estimators[key.estimator]),
        warning="; ".join(filter(None, caveats)),
        code=scenario.labels.get("code", ""),
        turbo=scenario.settings.get("turbo", {}).get("passes"),
        decoder=scenario.labels.get("decoder", ""),
        method=method,
        **figures,
    )


def rows_of(record: SweepRecord) -> list[SweepRow]:
    """A row for each scenario, estimator, SNR and method, in that order. Different seeds are pooled."""
    curves: dict[tuple[str, str], dict[tuple[float, str], dict[PointKey, Outcome]]] = defaultdict(dict)
    for key, outcome in _outcomes(record):
        method = SPLITTING if outcome.ledger.is_weighted else COUNT
        curves[key.scenario, key.estimator].setdefault((key.snr_db, method), {})[key] = outcome
    return [
        _row(record, label, method, by_seed)
        for scenario in record.scenarios
        for label, estimator in record.labels.items()
        for (_, method), by_seed in sorted(curves[scenario, estimator].items())
    ]


def warn_of_verdicts(rows: list[SweepRow]) -> list[SweepRow]:
    for verdict, text in _VERDICT_WARNINGS.items():
        if places := [f"{row.estimator} at {row.snr_db:g} dB" for row in rows if row.verdict == verdict]:
            warnings.warn(f"{', '.join(places)}: {text}", InputWarning, stacklevel=2)
    return rows
