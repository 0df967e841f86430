"""From stored counts to the rows of `results.csv`."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from pnjax.sweep.statistics.intervals import (
    Estimate,
    bit_error_rate,
    coded_bit_error_rate,
    frame_error_rate,
    headline,
    mean_squared_error,
    symbol_error_rate,
)
from pnjax.sweep.statistics.tally import BlockShape, Json, Tally
from pnjax.sweep.store.caveats import caveats_of
from pnjax.sweep.store.combining import newest_bounds
from pnjax.sweep.store.ledger import Ledger
from pnjax.sweep.store.record import COUNT, PointKey, SweepRecord, revision_of


@dataclass(frozen=True, kw_only=True)
class SweepRow:
    """One estimator at one SNR. A figure that does not exist is None; `_low` and `_high` are 95 % limits."""

    estimator: str
    snr_db: float
    ebn0_db: float | None = None
    blocks: int
    symbols: int
    symbol_errors: int
    ser: float | None = None
    ser_low: float | None = None
    ser_high: float | None = None
    bits: int
    bit_errors: int
    ber: float | None = None
    ber_low: float | None = None
    ber_high: float | None = None
    mse: float | None = None
    mse_low: float | None = None
    mse_high: float | None = None
    bcrb: float | None
    bcrb_data_aided: float | None
    gmi: float | None = None
    slips: int
    slip_rate: float | None = None
    failed_blocks: int
    flagged_blocks: int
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


def snr_over_ebn0_db(shape: BlockShape) -> float:
    """Es/N0 over Eb/N0, with the energy of the pilots charged to the information bits."""
    return 10 * math.log10(shape.information_bits / shape.length)


def is_skipped(ledger: Ledger, lower_snrs: Iterable[Ledger]) -> bool:
    """Whether an unfinished point is spared because a lower SNR has ended at or under the target."""
    target = ledger.rule.skip_below
    if target is None or ledger.stop:
        return False
    return any(headline(lower.counted(), lower.shape).value <= target for lower in lower_snrs if lower.stop)


def _figures(tally: Tally, shape: BlockShape) -> Json:
    def with_limits(name: str, estimate: Estimate) -> dict[str, float]:
        return dict(zip((name, f"{name}_low", f"{name}_high"), estimate, strict=True))

    symbols = tally.blocks * shape.data_symbols
    figures: Json = {
        "blocks": tally.blocks,
        "symbols": symbols,
        "symbol_errors": int(tally.symbol_errors.total),
        "bits": tally.blocks * shape.data_bits,
        "bit_errors": int(tally.bit_errors.total),
        "slips": tally.slips,
        "failed_blocks": tally.symbol_errors.nonzero,
        "flagged_blocks": tally.flagged,
        "failed_examples": tally.failed_examples,
        "flagged_examples": tally.flagged_examples,
    }
    if tally.blocks:
        figures |= with_limits("mse", mean_squared_error(tally, shape))
        figures["slip_rate"] = tally.slips / (tally.blocks * shape.length)
    if symbols:
        figures |= with_limits("ser", symbol_error_rate(tally, shape))
        figures |= with_limits("ber", bit_error_rate(tally, shape))
        figures["gmi"] = float(shape.bits_per_symbol - tally.information_loss / symbols)
    if shape.message_bits:
        figures["frame_errors"] = figures["failed_blocks"] = tally.frame_errors
    if shape.message_bits and tally.blocks:
        figures |= with_limits("fer", frame_error_rate(tally, shape))
        figures |= with_limits("coded_ber", coded_bit_error_rate(tally, shape))
        figures |= {
            "mean_passes": tally.passes / tally.blocks,
            "mean_iterations": tally.iterations / tally.blocks,
        }
    return figures


def _outcomes(record: SweepRecord) -> dict[PointKey, tuple[Tally, str]]:
    outcomes = {}
    lower_snrs: dict[tuple[str, str, int], list[Ledger]] = defaultdict(list)
    for key in sorted(record.points):
        ledger = record.ledger(key)
        stop = ledger.stop or ("skipped" if is_skipped(ledger, lower_snrs[key.curve]) else "unfinished")
        outcomes[key] = ledger.counted(), stop
        lower_snrs[key.curve].append(ledger)
    return outcomes


def _row(record: SweepRecord, label: str, by_seed: dict[PointKey, tuple[Tally, str]]) -> SweepRow:
    key = next(iter(by_seed))
    scenario, bounds = record.scenarios[key.scenario], newest_bounds(record.points[key] for key in by_seed)
    first, *others = (tally for tally, _ in by_seed.values())
    # Block numbers mean something only with their seed, so the examples are the first seed's.
    pooled = sum((replace(tally, failed_examples=(), flagged_examples=()) for tally in others), first)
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
        warning="; ".join(caveats_of(record, by_seed)),
        code=scenario.labels.get("code", ""),
        turbo=scenario.settings.get("turbo", {}).get("passes"),
        decoder=scenario.labels.get("decoder", ""),
        **_figures(pooled, shape),
    )


def rows_of(record: SweepRecord) -> list[SweepRow]:
    """A row for each scenario, estimator and SNR, in that order. Different seeds are pooled."""
    curves: dict[tuple[str, str], dict[float, dict[PointKey, tuple[Tally, str]]]] = defaultdict(dict)
    for key, outcome in _outcomes(record).items():
        curves[key.scenario, key.estimator].setdefault(key.snr_db, {})[key] = outcome
    return [
        _row(record, label, by_seed)
        for scenario in record.scenarios
        for label, estimator in record.labels.items()
        for _, by_seed in sorted(curves[scenario, estimator].items())
    ]
