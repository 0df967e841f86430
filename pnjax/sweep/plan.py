"""What a sweep is asked to do."""

import functools
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pnjax.device.launches import Placement
from pnjax.device.machine import KINDS
from pnjax.device.target import aimed_at
from pnjax.errors import InputError, unknown_name
from pnjax.experiments.contract import Description, Experiment, Json, Readout
from pnjax.experiments.runner import MAX_SEED
from pnjax.numerics.checks import whole_number
from pnjax.revisions import REVISIONS
from pnjax.sweep.methods import check_methods
from pnjax.sweep.statistics.stopping import StopRule
from pnjax.sweep.statistics.targets import Targets
from pnjax.sweep.store import record as stored
from pnjax.sweep.store.ledger import WHOLE, Shard
from pnjax.sweep.store.record import PointKey, PointRecord, ScenarioRecord, SweepRecord, content_id

MAX_POINTS = 10_000
SNR_LIMITS_DB = (-60.0, 120.0)
SNR_DECIMALS = 9  # so that 0.1 + 0.2 dB and 0.3 dB are one point


def checked_snrs(snr_db: ArrayLike) -> list[float]:
    try:
        values = np.atleast_1d(np.asarray(snr_db, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values):
        raise InputError("the SNRs are not a list of numbers; give one or more values in dB")
    lowest, highest = SNR_LIMITS_DB
    for value in values:
        if not lowest <= value <= highest:
            raise InputError(f"an SNR is {value:g} dB; keep to the limits of {lowest:g} to {highest:g} dB")
    return list(dict.fromkeys(round(value, SNR_DECIMALS) + 0.0 for value in values.tolist()))


@dataclass(frozen=True)
class Curve:
    """An experiment at its SNRs. `label` names its receiver, and `names` are its labels as typed."""

    label: str
    experiment: Experiment
    snr_db: ArrayLike
    names: Mapping[str, str] = field(default_factory=dict)

    @functools.cached_property
    def description(self) -> Description:
        return self.experiment.describe()


class Workload(NamedTuple):
    """All that a worker needs, apart from seed, SNR and block numbers."""

    experiment: Experiment
    readout: Readout
    device: str | None
    placement: Placement


Workloads = Mapping[tuple[str, str], Workload]


def _plain(description: Json, is_stored: bool) -> Json:
    def stand_in(value: object) -> str:
        if is_stored:
            raise InputError(
                f"{description.get('kind', 'the link')} holds a {type(value).__name__}, which a folder "
                "cannot record; keep its fields to numbers, text and arrays, or sweep without a folder"
            )
        return f"object {id(value)}"

    return json.loads(json.dumps(description, default=stand_in))


@dataclass(frozen=True)
class Plan:
    curves: Iterable[Curve]
    rule: StopRule
    seed: int = 0
    targets: Targets = field(default_factory=Targets)
    skip_past_target: bool = False
    shard: Shard = WHOLE
    device: str | None = None
    batch_size: int | None = None
    wants_bounds: bool = True

    def __post_init__(self) -> None:
        settle = vars(self).update
        settle(seed=whole_number("the seed", self.seed, 0, MAX_SEED))
        if self.batch_size is not None:
            settle(batch_size=whole_number("the batch size", self.batch_size, 1, 2**31 - 1))
        if self.device not in (None, *KINDS):
            raise unknown_name("device", str(self.device), KINDS)
        curves, points = [], 0
        for curve in self.curves:  # a grid is made as it is read, and may be vast
            curves.append(curve)
            if (points := points + len(checked_snrs(curve.snr_db))) > MAX_POINTS:
                raise InputError(f"the sweep passes the limit of {MAX_POINTS:,} points; split it")
        settle(curves=curves)
        headlines = {curve.description.readout.headline for curve in self.curves}
        if "mse" in headlines and (self.rule.min_errors or self.skip_past_target):
            raise InputError(
                "every symbol is a pilot, so no errors are counted; stop on blocks, width or time"
            )
        if self.targets.target_ngmi and self.rule.rare:
            raise InputError("splitting gives no GMI; leave out --rare, or take another target")
        if self.skip_past_target:
            aim = self.targets.aim("fer" if "fer" in headlines else "ser")
            settle(
                rule=replace(
                    self.rule, skip_below=aim.value, skip_on=aim.column * (aim.column not in headlines)
                )
            )
        check_methods(self.rule, (curve.experiment for curve in self.curves))

    @property
    def _shards_take_points(self) -> bool:
        return self.rule.skip_below is not None or self.rule.reads_counts

    def lay_out(self, is_stored: bool) -> tuple[SweepRecord, Workloads]:
        """The record of this plan with nothing counted, and the work by scenario and estimator id."""
        record, workloads = SweepRecord(targets=self.targets), {}
        placement = Placement(batch_blocks=self.batch_size, target=aimed_at.value)
        for curve in self.curves:
            settings, receiver, labels, readout, stages = curve.description
            whole_number(f"the revision of {curve.label}", stored.revision_of(receiver), 1, MAX_SEED)
            receiver, revisions = _plain(receiver, is_stored), {stage: REVISIONS[stage] for stage in stages}
            labels = {name: curve.names.get(name, label) for name, label in labels.items()}
            scenario = ScenarioRecord(_plain(settings, is_stored), labels, readout, revisions)
            names = scenario.name, content_id(receiver)
            shown = record.scenarios.setdefault(names[0], scenario).labels
            # A figure that differs without changing the scenario, as a rate can, does not describe it.
            shown |= {
                name: None
                for name in labels
                if isinstance(shown[name], float) and shown[name] != labels[name]
            }
            record.labels[curve.label], record.estimators[names[1]] = names[1], receiver
            workloads[names] = Workload(curve.experiment, readout, self.device, placement)
            for snr_db in checked_snrs(curve.snr_db):
                record.points[PointKey(*names, self.seed, snr_db)] = PointRecord([self.rule])
        return record, workloads

    def shares(self, points: Iterable[PointKey]) -> dict[PointKey, Shard]:
        """This shard's points, each with its part of their blocks.

        A rule that reads the counts needs them in one place, so shards then take whole points, or whole
        curves when higher SNRs may be skipped.
        """
        if not self._shards_take_points:
            return dict.fromkeys(points, self.shard)
        turns: dict[object, int] = {}
        dealt = {key: key if self.rule.skip_below is None else key.curve for key in points}
        places = {key: turns.setdefault(unit, len(turns)) for key, unit in dealt.items()}
        return {key: WHOLE for key in points if places[key] % self.shard.total == self.shard.number}


def shard_of(number: int, total: int) -> Shard:
    """Shard `number` of `total`. Job arrays count from 0 or from 1, so shard `total` is shard 0."""
    total = whole_number("the number of shards", total, 1, 1_000_000)
    return Shard(whole_number("the shard's number", number, 0, total) % total, total)
