"""The table of claims, and the figures behind it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace

from pnjax.studies.paper.claims import iterations
from pnjax.studies.paper.curves import with_interval
from pnjax.studies.paper.design import Case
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


def _shown(value: float) -> str:
    return f"{value:.2f}" if value < 100 else f"{value:.0f}"


def _range(claim: Claim) -> str:
    if claim.highest == math.inf:
        return f"at least {claim.lowest:.3g}"
    return f"{claim.lowest:.3g} to {claim.highest:.3g}" if claim.lowest else f"at most {claim.highest:.3g}"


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
        required = f"mostly {_range(claim)}" if claim.allows_exceptions else _range(claim)
        texts = claim.statement, claim.quantity, required, _measured(claim), claim.verdict
        failures = "; ".join(f"{point}: {_shown(claim.points[point].value)}" for point in against)
        return ClaimRow(number, *texts, len(for_it), len(against), len(undecided), failures)

    return [row(number, claim) for number, claim in enumerate(claims, 1)]


def claim_points(claims: Sequence[Claim]) -> list[ClaimPoint]:
    return [
        ClaimPoint(number, point, figure.value, *figure.interval(), claim.outcome(point))
        for number, claim in enumerate(claims, 1)
        for point, figure in claim.points.items()
    ]


def newton_rows(found: Measurements) -> list[SimpleNamespace]:
    def row(case: Case) -> SimpleNamespace:
        steps, passes = found.newton_steps[case], iterations(found, case)
        return SimpleNamespace(
            increment_variance=round(float(case.oscillator.acf(1)[0]), 12),
            block_length=case.length,
            pilot_percent=case.density,
            snr_db=case.snr_db,
            blocks=len(steps),
            steps=float(steps.mean()),
            **with_interval("iterations", (passes.value, *passes.interval())),
            unconverged_blocks=int((~found.newton_converged[case]).sum()),
        )

    return [row(case) for case in found.newton_steps]


def claims_markdown(rows: Sequence[ClaimRow]) -> str:
    headings = "claim | quantity | required | measured | verdict | points for, against, undecided | fails at"
    lines = [f"| | {headings} |", "|---" * 8 + "|"]
    for row in rows:
        points = f"{row.points_for}, {row.points_against}, {row.points_undecided}"
        texts = f"{row.claim} | {row.quantity} | {row.required} | {row.measured}"
        lines.append(f"| {row.number} | {texts} | **{row.verdict}** | {points} | {row.fails_at} |")
    return "\n".join(lines) + "\n"
