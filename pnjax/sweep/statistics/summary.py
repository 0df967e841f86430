"""The SNR that each estimator needs for a target SER, and its penalty against a known phase."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

from pnjax.sweep.statistics.stopping import positive_number
from pnjax.sweep.store.record import DEFAULT_TARGET_SER
from pnjax.sweep.store.rows import SweepRow

KNOWN_PHASE = "Perfect"


@dataclass(frozen=True, kw_only=True)
class SweepSummary:
    """Where one curve crosses the target. If it has no `snr_db`, `note` says why."""

    estimator: str
    target_ser: float
    snr_db: float | None = None
    snr_low_db: float | None = None
    snr_high_db: float | None = None
    ebn0_db: float | None = None
    penalty_db: float | None = None
    note: str = ""
    oscillator: str
    modulation: str
    block_length: int
    pilots: str
    scenario: str


def curves_of(rows: Iterable[SweepRow]) -> list[list[SweepRow]]:
    """The rows of each scenario and estimator, by rising SNR."""
    curves = defaultdict(list)
    for row in rows:
        curves[row.scenario, row.estimator].append(row)
    return [sorted(curve, key=lambda row: row.snr_db) for curve in curves.values()]


def _crossing(curve: list[SweepRow], column: str, target: float) -> float | None:
    """The first fall through the target, with log SER taken as linear in dB. It never extrapolates."""
    for before, after in pairwise(curve):
        above, below = getattr(before, column), getattr(after, column)
        if above > target >= below:
            if below == 0:
                return None
            share = math.log(above / target) / math.log(above / below)
            return before.snr_db + share * (after.snr_db - before.snr_db)
    return None


def _why_not(measured: list[SweepRow], target: float) -> str:
    if not measured:
        return "no data symbols were counted"
    passed = [row for row in measured if (row.ser or 0) <= target]
    if not passed:
        return f"not reached by {measured[-1].snr_db:g} dB"
    if passed[0] is measured[0] and (passed[0].ser_high or 1) <= target:
        return f"already passed at {passed[0].snr_db:g} dB"
    if passed[0].symbol_errors:
        return f"needs a point below {passed[0].snr_db:g} dB"
    return f"no errors at {passed[0].snr_db:g} dB; needs more blocks or a finer SNR step"


def _summary(curve: list[SweepRow], target: float) -> SweepSummary:
    first = curve[0]
    measured = [row for row in curve if row.ser is not None]
    snr_db = _crossing(measured, "ser", target)
    summary = SweepSummary(
        estimator=first.estimator,
        target_ser=target,
        oscillator=first.oscillator,
        modulation=first.modulation,
        block_length=first.block_length,
        pilots=first.pilots,
        scenario=first.scenario,
    )
    if snr_db is None or first.ebn0_db is None:
        return replace(summary, note=_why_not(measured, target))
    return replace(
        summary,
        snr_db=snr_db,
        snr_low_db=_crossing(measured, "ser_low", target),
        snr_high_db=_crossing(measured, "ser_high", target),
        ebn0_db=snr_db + first.ebn0_db - first.snr_db,
    )


def summarize_sweep(rows: Iterable[SweepRow], target_ser: float = DEFAULT_TARGET_SER) -> list[SweepSummary]:
    """One summary for each curve. Penalties need the estimator `perfect` among the rows."""
    target = positive_number("the target SER", target_ser, below=1)
    curves = curves_of(rows)
    summaries = [_summary(curve, target) for curve in curves]
    references = {
        summary.scenario: summary.snr_db
        for curve, summary in zip(curves, summaries, strict=True)
        if curve[0].algorithm == KNOWN_PHASE and summary.snr_db is not None
    }
    return [
        replace(summary, penalty_db=summary.snr_db - references[summary.scenario])
        if summary.snr_db is not None and summary.scenario in references
        else summary
        for summary in summaries
    ]


def scenario_names(rows: Iterable[SweepRow]) -> tuple[str, dict[str, str]]:
    """What all the rows' scenarios share, and for each scenario what sets it apart."""
    traits = {
        row.scenario: [
            row.oscillator,
            row.modulation,
            f"K = {row.block_length}",
            f"pilots: {row.pilots}",
            f"{row.rounds} round{'s' * (row.rounds > 1)}",
            row.precision,
        ]
        for row in rows
    }
    varies = [len(set(values)) > 1 for values in zip(*traits.values(), strict=True)]

    def joined(values: list[str], varying: bool) -> str:
        return ", ".join(value for value, differs in zip(values, varies, strict=True) if differs == varying)

    names = {scenario: joined(values, True) for scenario, values in traits.items()}
    if len(set(names.values())) < len(names):  # such as two traces of one file name
        names = {scenario: f"{name} #{scenario[:6]}".strip() for scenario, name in names.items()}
    return joined(next(iter(traits.values()), []), False), names
