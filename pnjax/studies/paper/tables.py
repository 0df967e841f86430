"""The table of claims, and the figures behind it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pnjax.studies.paper.claims import iterations
from pnjax.studies.paper.measure import Measurements
from pnjax.studies.paper.verdicts import CONTRADICTS, SUPPORTS, UNDECIDED, Claim


@dataclass(frozen=True)
class ClaimRow:
    number: int
    claim: str
    quantity: str
    required: str
    measured: str
    verdict: str
    points_for: int
    points_against: int
    points_undecided: int
    fails_at: str


@dataclass(frozen=True)
class ClaimPoint:
    number: int
    point: str
    value: float
    low: float
    high: float
    outcome: str


@dataclass(frozen=True)
class NewtonRow:
    increment_variance: float
    block_length: int
    pilot_percent: int
    snr_db: float
    blocks: int
    steps: float
    iterations: float
    iterations_low: float
    iterations_high: float
    unconverged_blocks: int


def _shown(value: float) -> str:
    return f"{value:.2f}" if value < 100 else f"{value:.0f}"


def _range(claim: Claim) -> str:
    if claim.highest == math.inf:
        return f"at least {claim.lowest:.3g}"
    return f"{claim.lowest:.3g} to {claim.highest:.3g}" if claim.lowest else f"at most {claim.highest:.3g}"


def _required(claim: Claim) -> str:
    return f"mostly {_range(claim)}" if claim.allows_exceptions else _range(claim)


def _measured(claim: Claim) -> str:
    resolved = sorted(figure for figure in claim.points.values() if math.isfinite(figure.relative_error))
    if not resolved:
        return "too few errors"
    first, *others = resolved
    if others:
        return f"{_shown(first.value)} to {_shown(others[-1].value)}"
    return f"{_shown(first.value)} ± {_shown(first.interval()[1] - first.value)}"


def claim_rows(claims: Sequence[Claim]) -> list[ClaimRow]:
    def row(number: int, claim: Claim) -> ClaimRow:
        for_it, against, undecided = map(claim.points_that, (SUPPORTS, CONTRADICTS, UNDECIDED))
        texts = claim.statement, claim.quantity, _required(claim), _measured(claim), claim.verdict
        failures = "; ".join(f"{point}: {_shown(claim.points[point].value)}" for point in against)
        return ClaimRow(number, *texts, len(for_it), len(against), len(undecided), failures)

    return [row(number, claim) for number, claim in enumerate(claims, 1)]


def claim_points(claims: Sequence[Claim]) -> list[ClaimPoint]:
    return [
        ClaimPoint(number, point, figure.value, *figure.interval(), claim.outcome(point))
        for number, claim in enumerate(claims, 1)
        for point, figure in claim.points.items()
    ]


def newton_rows(found: Measurements) -> list[NewtonRow]:
    return [
        NewtonRow(
            round(float(case.oscillator.acf(1)[0]), 12),
            case.length,
            case.density,
            case.snr_db,
            len(steps),
            float(steps.mean()),
            iterations(found, case).value,
            *iterations(found, case).interval(),
            int((~found.newton_converged[case]).sum()),
        )
        for case, steps in found.newton_steps.items()
    ]


def claims_markdown(rows: Sequence[ClaimRow]) -> str:
    lines = [
        "| | claim | quantity | required | measured | verdict | points for, against, undecided | fails at |",
        "|---" * 8 + "|",
        *(
            f"| {row.number} | {row.claim} | {row.quantity} | {row.required} | {row.measured} "
            f"| **{row.verdict}** | {row.points_for}, {row.points_against}, {row.points_undecided} "
            f"| {row.fails_at} |"
            for row in rows
        ),
    ]
    return "\n".join(lines) + "\n"
