"""From stored counts to the rows of `results.csv`."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from pnjax.errors import note
from pnjax.experiments.contract import Json
from pnjax.rare.rates import MIXED
from pnjax.revisions import REVISIONS
from pnjax.sweep.methods import VERDICT_WARNINGS
from pnjax.sweep.statistics.targets import Aim
from pnjax.sweep.store.caveats import caveats_of, outdated
from pnjax.sweep.store.combining import newest_bounds
from pnjax.sweep.store.ledger import COUNT, Ledger, Reading
from pnjax.sweep.store.record import PointKey, SweepRecord, revision_of


@dataclass(frozen=True, kw_only=True)
class SweepRow:
    """One estimator at one SNR: a row of `results.csv`. A figure that does not exist is None.

    Attributes:
        estimator: its label, as typed.
        snr_db, ebn0_db: Es/N0 and Eb/N0.
        blocks: how many were counted. In a row from splitting, how often the receiver ran.
        symbols, symbol_errors, bits, bit_errors: exact counts, without the pilots and before any decoding.
        ser, ser_low, ser_high: the last round's symbol error rate, with its 95 % limits.
        ber, ber_low, ber_high: the same for bits.
        mse, mse_low, mse_high: of the phase error wrapped to ±π, in rad², over all K positions.
        bcrb, bcrb_data_aided: the mean bound in rad² with the pilots known, which bounds one round, and with
            all symbols known at unit energy.
        gmi, gmi_low, gmi_high: the generalised mutual information in bits a data symbol, with its limits.
        gmi_scaling: "best", for the best one scaling of all the LLRs. Blocks stored before version 0.3 give
            "none": the LLRs as they are, with no limits, and a figure that can be negative.
        ngmi, ngmi_low, ngmi_high: 1 - (entropy - GMI) / bits a symbol, the code rate that it would bear.
        slips, slip_rate: moves of the phase error to another rotation of the constellation, and per symbol.
        failed_blocks, failed_examples: blocks with an error, and the numbers of the first five.
        flagged_blocks, flagged_examples: blocks that did not converge or were not finite. They are counted
            like any other.
        stop: what ended the point: "blocks", "errors", "width", "time", "reach", "skipped" or "unfinished".
        headline: the column that the stop rules read: "ser", "fer" or "mse".
        method: "count", or "splitting", whose rows hold weighted rates and no counts.
        verdict: of splitting: "mixed", or else only the upper limits hold.
        revision, warning: the estimator's revision, and any caveat, such as an outdated row or a loose prior.
        frame_errors, fer, fer_low, fer_high: frames with a wrong message bit.
        coded_ber, coded_ber_low, coded_ber_high: of the message bits after decoding.
        mean_passes, mean_iterations: a frame's passes, and the decoder's iterations over all of them.
        oscillator, modulation, shaping, block_length, pilots, code: the link.
        symbol_rate, carrier, both_ends, adjustments: how the oscillator was loaded, with the first two in Hz.
        algorithm, rounds, turbo, decoder, assumed_oscillator, snr_error_db: the receiver.
        precision, seeds: the run.
        scenario: a hash of all of that but the estimator and the seeds.
        extra: the columns that only some kinds of link have, such as OFDM's EVM. They are attributes too.
    """

    estimator: str
    snr_db: float
    ebn0_db: float | None = None
    blocks: int
    symbols: int | None = None
    symbol_errors: int | None = None
    ser: float | None = None
    ser_low: float | None = None
    ser_high: float | None = None
    bits: int | None = None
    bit_errors: int | None = None
    ber: float | None = None
    ber_low: float | None = None
    ber_high: float | None = None
    mse: float | None = None
    mse_low: float | None = None
    mse_high: float | None = None
    bcrb: float | None
    bcrb_data_aided: float | None
    gmi: float | None = None
    slips: int | None = None
    slip_rate: float | None = None
    failed_blocks: int | None = None
    flagged_blocks: int | None = None
    stop: str
    failed_examples: tuple[int, ...] = ()
    flagged_examples: tuple[int, ...] = ()
    oscillator: str = ""
    modulation: str = ""
    block_length: int
    pilots: str = ""
    rounds: int | None = None
    precision: str
    seeds: tuple[int, ...]
    algorithm: str
    scenario: str
    revision: int = 1
    warning: str = ""
    method: str = COUNT
    verdict: str = ""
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
    shaping: str = ""
    assumed_oscillator: str = ""
    snr_error_db: float = 0.0
    headline: str = ""
    extra: Mapping[str, Any] = field(default_factory=dict, hash=False)
    gmi_low: float | None = None
    gmi_high: float | None = None
    gmi_scaling: str = ""
    symbol_rate: float | None = None
    carrier: float | None = None
    both_ends: bool = False
    adjustments: str = ""
    ngmi: float | None = None
    ngmi_low: float | None = None
    ngmi_high: float | None = None
    # A hash of the settings that still matter once the phase is known.
    _channel: str = field(default="", compare=False, repr=False)
    # Blocks and errors by seed and cell, which show how far two curves err together.
    _cells: Mapping[tuple[int, int], tuple[int, int]] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        vars(self)["headline"] = self.headline or ("fer" if self.code else "ser")  # of a row made by hand

    def __getattr__(self, name: str) -> Any:
        extra = vars(self).get("extra", ())
        return extra[name] if name in extra else object.__getattribute__(self, name)


_FIELDS = {each.name for each in fields(SweepRow)}


def is_only_a_limit(row: SweepRow) -> bool:
    """Whether splitting has shown no more than `ser_high` and `ber_high`."""
    return row.verdict not in ("", MIXED)


def is_skipped(ledger: Ledger, lower_snrs: Iterable[Ledger]) -> bool:
    """Whether an unfinished point is spared because a lower SNR has ended at or under the target."""
    target = ledger.rule.skip_below
    if target is None or ledger.stop:
        return False
    ended = [lower for lower in lower_snrs if lower.stop]
    if not ledger.rule.skip_on:
        return any(lower.error_rate() <= target for lower in ended)
    aim = Aim(ledger.rule.skip_on, target)
    figures = (lower.figures([]) for lower in ended)
    found = (aim.falling(own, "_high" * (own.get("verdict", MIXED) != MIXED)) for own in figures)
    return any(figure <= aim.level for figure in found if figure is not None)


def _row(
    record: SweepRecord, label: str, reading: Reading, by_seed: dict[PointKey, tuple[Ledger, str]]
) -> SweepRow:
    key, ((first, _), *others) = next(iter(by_seed)), by_seed.values()
    scenario, bounds = record.scenarios[key.scenario], newest_bounds(record.points[key] for key in by_seed)
    columns: Json = scenario.labels | first.figures([ledger for ledger, _ in others])
    caveats = [*caveats_of(record, by_seed), VERDICT_WARNINGS.get(columns.get("verdict", ""))]
    caveats.append(outdated(*reading, REVISIONS.get(reading.method, 1)))
    if reading.method == COUNT:
        cells = ((key.seed, ledger.errors_by_cell()) for key, (ledger, _) in by_seed.items())
        columns["_cells"] = {(seed, start): own[start] for seed, own in cells for start in own}
    if information := scenario.readout.information:
        columns["ebn0_db"] = round(key.snr_db - 10 * math.log10(information), 8) + 0.0
    return SweepRow(
        estimator=label,
        snr_db=key.snr_db,
        bcrb=bounds.bcrb if bounds else None,
        bcrb_data_aided=bounds.bcrb_data_aided if bounds else None,
        stop=" ".join(dict.fromkeys(stop for _, stop in by_seed.values())),
        seeds=tuple(key.seed for key in by_seed),
        algorithm=record.estimators[key.estimator]["kind"],
        scenario=key.scenario,
        _channel=scenario.channel,
        revision=revision_of(record.estimators[key.estimator]),
        warning="; ".join(filter(None, caveats)),
        method=reading.method,
        headline=scenario.readout.headline,
        extra={name: value for name, value in columns.items() if name not in _FIELDS},
        **{name: value for name, value in columns.items() if name in _FIELDS},
    )


def _overtaken(label: str, own: Mapping[str, int], rivals: Iterable[Mapping[str, int]]) -> str:
    """The label, and each stage of which a rival has a later revision."""
    stages = {name: None for rival in rivals for name in own if rival.get(name, 1) > own[name]}
    return label + "".join(f" ({name} revision {own[name]})" for name in stages)


def rows_of(record: SweepRecord) -> list[SweepRow]:
    """A row for each scenario, estimator, SNR and reading, in that order. Different seeds are pooled."""
    curves: dict[tuple[str, str], dict[tuple[float, Reading], dict[PointKey, Any]]] = defaultdict(dict)
    lower_snrs: dict[tuple[str, str, int], list[Ledger]] = defaultdict(list)
    for key in sorted(record.points):
        for reading, ledger in (readings := record.readings(key)).items():
            stop = ledger.stop or ("skipped" if is_skipped(ledger, lower_snrs[key.curve]) else "unfinished")
            curves[key.scenario, key.estimator].setdefault((key.snr_db, reading), {})[key] = ledger, stop
        lower_snrs[key.curve] += readings.values()
    rows = []
    for name, scenario in record.scenarios.items():
        twins = [each.revisions for each in record.scenarios.values() if each.settings == scenario.settings]
        for label, estimator in record.labels.items():
            curve = sorted(curves[name, estimator].items())
            rivals = [*twins, *map(dict, {(reading,) for (_, reading), _ in curve})]
            for (_, reading), by_seed in curve:
                shown = _overtaken(label, scenario.revisions | dict([reading]), rivals)
                rows.append(_row(record, shown, reading, by_seed))
    return rows


def warn_of_verdicts(rows: list[SweepRow]) -> list[SweepRow]:
    for verdict, text in VERDICT_WARNINGS.items():
        if places := [f"{row.estimator} at {row.snr_db:g} dB" for row in rows if row.verdict == verdict]:
            note(f"{', '.join(places)}: {text}")
    return rows
