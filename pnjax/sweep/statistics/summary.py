"""The SNR that each estimator needs for a target SER, and its penalty against a known phase."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any

from pnjax.settings import with_prefix
from pnjax.sweep.statistics import pairing
from pnjax.sweep.statistics.targets import DEFAULT_TARGET_FER, DEFAULT_TARGET_SER, Aim, Targets
from pnjax.sweep.store.rows import SweepRow, is_only_a_limit

KNOWN_PHASE = "Perfect"
# What tells scenarios apart, and how each is written.
_TRAITS = {
    "oscillator": "{}",
    "symbol_rate": "{hertz}Bd",
    "carrier": "carrier {hertz}Hz",
    "both_ends": "both ends",
    **dict.fromkeys(("adjustments", "code", "modulation"), "{}"),
    "shaping": "shaped to {}",
    "block_length": "K = {}",
    "pilots": "pilots: {}",
    "rounds": "{} round{s}",
    "turbo": "turbo {}",
    "decoder": "{}",
    "assumed_oscillator": "assumed: {}",
    "snr_error_db": "SNR error {:+g} dB",
    "precision": "{}",
}


@dataclass(frozen=True, kw_only=True)
class SweepSummary:
    """Where one curve crosses the target: a row of `summary.csv`. A figure that does not exist is None.

    Attributes:
        estimator: the curve's label.
        target_ser, target_fer, target_ber, target_ngmi: whichever was aimed at.
        snr_db: the crossing, with the log of the rate, or of 1 - NGMI, linear in dB between two points.
        snr_low_db, snr_high_db: its 95 % limits.
        ebn0_db: the crossing as Eb/N0.
        penalty_db: its distance from that of "perfect".
        penalty_low_db, penalty_high_db: the 95 % limits of that.
        note: why a figure is missing. Nothing is extrapolated.
        oscillator, modulation, block_length, pilots, scenario, revision: as in `SweepRow`.
        code, turbo, shaping, assumed_oscillator, snr_error_db, extra: as in `SweepRow`.
        symbol_rate, carrier, both_ends, adjustments, rounds, decoder, precision, seeds: as in `SweepRow`.
    """

    estimator: str
    target_ser: float | None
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
    revision: int = 1
    target_fer: float | None = None
    code: str = ""
    turbo: int | None = None
    shaping: str = ""
    assumed_oscillator: str = ""
    snr_error_db: float = 0.0
    penalty_low_db: float | None = None
    penalty_high_db: float | None = None
    extra: Mapping[str, str] = field(default_factory=dict, hash=False)
    symbol_rate: float | None = None
    carrier: float | None = None
    both_ends: bool = False
    adjustments: str = ""
    rounds: int | None = None
    decoder: str = ""
    precision: str = ""
    seeds: tuple[int, ...] = ()
    target_ber: float | None = None
    target_ngmi: float | None = None


def _extra_labels(row: SweepRow) -> dict[str, str]:
    return {name: value for name, value in row.extra.items() if isinstance(value, str)}


def curves_of(rows: Iterable[SweepRow]) -> list[list[SweepRow]]:
    """The rows of each scenario, estimator and revision, by rising SNR.

    Of a counted and a weighted row at one SNR, the one with the narrower interval is taken.
    """
    curves: dict[tuple[str, str, int], dict[float, SweepRow]] = defaultdict(dict)
    for row in rows:
        curve = curves[row.scenario, row.estimator, row.revision]
        rivals = curve.get(row.snr_db, row), row
        curve[row.snr_db] = min(rivals, key=lambda row: (row.ser_high or 1) - (row.ser_low or 0))
    return [[curve[snr_db] for snr_db in sorted(curve)] for curve in curves.values()]


def _crossing(curve: list[SweepRow], aim: Aim, side: str = "") -> float | None:
    """The first fall through the target, with the log rate linear in dB. It never extrapolates.

    A code's curve is so steep that the point past the target often has no errors. It then counts as half an
    error, and the lower limit is the SNR before it.
    """
    for before, after in pairwise(curve):
        above, below = (aim.falling(vars(row), side) for row in (before, after))
        if above > (target := aim.level) >= below:
            if below == 0 and side == "_low" and aim.column in ("fer", "coded_ber"):
                return before.snr_db
            if below == 0 and aim.column == "fer":
                below = 0.5 / after.blocks
            if not 0 < below <= target:
                return None
            share = math.log(above / target) / math.log(above / below)
            return before.snr_db + share * (after.snr_db - before.snr_db)
    return None


def _why_not(measured: list[SweepRow], aim: Aim) -> str:
    if not measured:
        return "no data symbols were counted" if aim.column == "ser" else f"no {aim.kind.upper()} was counted"
    passed = next((row for row in measured if aim.falling(vars(row)) <= aim.level), None)
    if passed is None:
        return f"not reached by {measured[-1].snr_db:g} dB"
    if passed is measured[0]:
        shown = "already passed" if aim.falling(vars(passed), "_high") <= aim.level else "seems passed"
        return f"{shown} at {passed.snr_db:g} dB; needs a lower SNR"
    return f"no errors at {passed.snr_db:g} dB; needs more blocks or a finer SNR step"


def _summary(curve: list[SweepRow], targets: Targets) -> SweepSummary:
    first, aim = curve[0], targets.aim(curve[0].headline)
    measured = [row for row in curve if aim.falling(vars(row)) is not None]
    limits = [row for row in measured if is_only_a_limit(row)]
    measured = [row for row in measured if not is_only_a_limit(row)]
    snr_db = _crossing(measured, aim)
    shared = {each.name for each in fields(SweepSummary)} & vars(first).keys() - {"snr_db", "ebn0_db"}
    columns: dict[str, Any] = {
        "target_ser": None,
        f"target_{aim.kind}": aim.value,
        "extra": _extra_labels(first),
    }
    summary = SweepSummary(**{name: getattr(first, name) for name in shared} | columns)
    if snr_db is None:
        note = _why_not(measured, aim)
        if limits and all(aim.falling(vars(row)) > aim.level for row in measured):
            note = f"only an upper limit at {limits[0].snr_db:g} dB"
        return replace(summary, note=note)
    after = next(row for row in measured if row.snr_db >= snr_db - 1e-9)
    return replace(
        summary,
        snr_db=snr_db,
        note="" if aim.falling(vars(after)) else f"no errors at {after.snr_db:g} dB, taken as half of one",
        snr_low_db=_crossing(measured, aim, "_low"),
        snr_high_db=_crossing(measured, aim, "_high"),
        ebn0_db=None if first.ebn0_db is None else snr_db + first.ebn0_db - first.snr_db,
    )


def _around(curve: list[SweepRow], snr_db: float) -> list[pairing.CurvePoint]:
    rows = [row for row in curve if row.blocks and not is_only_a_limit(row)]
    before, after = next(pair for pair in pairwise(rows) if pair[1].snr_db >= snr_db - 1e-9)
    share = (snr_db - before.snr_db) / (after.snr_db - before.snr_db)
    weighted = (1 - share, before), (share, after)
    return [pairing.CurvePoint(weight, row._cells, row.failed_blocks or 0) for weight, row in weighted]


def _with_penalty(
    own: Any, curve: list[SweepRow], reference: Any, reference_curve: list[SweepRow]
) -> SweepSummary:
    if own.snr_db is None or reference is None:
        return own
    if own is reference:
        return replace(own, penalty_db=0.0, penalty_low_db=0.0, penalty_high_db=0.0)
    penalty = own.snr_db - reference.snr_db
    rho = pairing.correlation(_around(curve, own.snr_db), _around(reference_curve, reference.snr_db))

    def limit(sign: int, ours: float | None, theirs: float | None) -> float | None:
        if ours is None or theirs is None:
            return None
        margins = abs(ours - own.snr_db), abs(theirs - reference.snr_db)
        return penalty + sign * pairing.combined_margin(*margins, rho)

    low = limit(-1, own.snr_low_db, reference.snr_high_db)
    if penalty >= 0:  # knowing the phase never costs
        low = max(low or 0.0, 0.0)
    high = limit(1, own.snr_high_db, reference.snr_low_db)
    return replace(own, penalty_db=penalty, penalty_low_db=low, penalty_high_db=high)


def summarize_sweep(
    rows: Iterable[SweepRow],
    target_ser: float = DEFAULT_TARGET_SER,
    target_fer: float = DEFAULT_TARGET_FER,
    target_ber: float | None = None,
    target_ngmi: float | None = None,
) -> list[SweepSummary]:
    """The SNR that each curve needs for a target error rate, and its penalty against a known phase.

    Args:
        rows: from `run_sweep` or `load_sweep`. Penalties need the estimator "perfect" among them.
        target_ser: for curves whose headline is the SER.
        target_fer: for curves whose headline is the FER.
        target_ber: in place of those two. With a code it is for the bits after decoding.
        target_ngmi: likewise, for the normalised GMI.

    Returns:
        A `SweepSummary` for each curve.

    Raises:
        InputError: unless the targets lie between 0 and 1.
    """
    targets = Targets().but(Targets(target_ser, target_fer, target_ber, target_ngmi)._asdict())
    found = [(_summary(curve, targets), curve) for curve in curves_of(rows)]
    references = {
        summary.scenario: (summary, curve)
        for summary, curve in sorted(found, key=lambda pair: pair[0].revision)
        if curve[0].algorithm == KNOWN_PHASE and summary.snr_db is not None
    }
    return [_with_penalty(*pair, *references.get(pair[0].scenario, (None, []))) for pair in found]


def scenario_names(rows: Iterable[SweepRow]) -> tuple[str, dict[str, str]]:
    """What all the rows' scenarios share, and for each scenario what sets it apart."""
    traits = {
        row.scenario: {
            name: form.format(value, s="s" * (value != 1), hertz="hertz" in form and with_prefix(value))
            for name, form in (dict.fromkeys(_extra_labels(row), "{}") | _TRAITS).items()
            if (value := getattr(row, name))
        }
        for row in rows
    }
    first = next(iter(traits.values()), {})
    shared = {name: first[name] for name in first if len({own.get(name) for own in traits.values()}) == 1}
    names = {key: ", ".join(own[name] for name in own if name not in shared) for key, own in traits.items()}
    if len(set(names.values())) < len(names):  # such as two traces of one file name
        names = {scenario: f"{name} #{scenario[:6]}".strip() for scenario, name in names.items()}
    return ", ".join(shared.values()), names
