"""What a sweep is asked to do."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from pnjax.errors import InputError, InputWarning, unknown_name
from pnjax.estimators.contract import Estimator
from pnjax.estimators.registry import parse_estimator
from pnjax.model.description import describe
from pnjax.model.link import Link
from pnjax.numerics.node import Node
from pnjax.rare.rates import TRIAL_BLOCKS, counting_is_cheaper
from pnjax.sweep.batch import MAX_SEED, PRECISIONS
from pnjax.sweep.runners.devices import KINDS
from pnjax.sweep.scenario import Scenario, block_shape, short_name
from pnjax.sweep.statistics.stopping import SMALLEST_CELL, StopRule, positive_number, whole_number
from pnjax.sweep.statistics.tally import Json
from pnjax.sweep.store.ledger import WHOLE, Shard
from pnjax.sweep.store.record import (
    DEFAULT_TARGET_FER,
    DEFAULT_TARGET_SER,
    PointKey,
    PointRecord,
    ScenarioRecord,
    SweepRecord,
    content_id,
)
from pnjax.sweep.workload import Workload

MAX_POINTS = 10_000
RARE_BLOCKS = 20_000_000

Estimators = str | Estimator | Iterable[str | Estimator] | Mapping[str, str | Estimator]


def labelled(estimators: Estimators) -> dict[str, Estimator]:
    """Estimator objects by label. A spec is its own label, and an object is named after its class."""
    if isinstance(estimators, Mapping):
        pairs = [(str(label), given) for label, given in estimators.items()]
    else:
        several = isinstance(estimators, Iterable) and not isinstance(estimators, str)
        pairs = [("", given) for given in (estimators if several else [estimators])]  # type: ignore[union-attr,list-item]
    found: dict[str, Estimator] = {}
    for label, given in pairs:
        estimator = parse_estimator(given) if isinstance(given, str) else given
        if not isinstance(estimator, Estimator):
            raise InputError(
                f"{given!r} is not an estimator; give a spec such as 'map', or an Estimator object"
            )
        label = label or (given if isinstance(given, str) else short_name(given))
        if found.setdefault(label, estimator) != estimator:
            raise InputError(
                f"two different estimators are both named {label!r}; give a mapping of labels to them"
            )
    if not found:
        raise InputError("there is no estimator to sweep; give at least one, such as 'map'")
    return found


def _plain_description(node: Node, stored: bool) -> Json:
    def stand_in(value: object) -> str:
        if stored:
            raise InputError(
                f"{type(node).__name__} holds a {type(value).__name__}, which a folder cannot record; "
                "keep its fields to numbers, text and arrays, or sweep without a folder"
            )
        return f"object {id(value)}"

    return json.loads(json.dumps(describe(node), default=stand_in))


@dataclass(frozen=True)
class Plan:
    """Every estimator at every SNR of every scenario."""

    scenarios: Sequence[Scenario]
    estimators: Mapping[str, Estimator]
    rule: StopRule
    rounds: int = 3
    seed: int = 0
    precision: str = "float32"
    target_ser: float = DEFAULT_TARGET_SER
    target_fer: float = DEFAULT_TARGET_FER
    shard: Shard = WHOLE
    device: str | None = None
    batch_size: int | None = None

    def __post_init__(self) -> None:
        def settle(name: str, value: float) -> None:
            object.__setattr__(self, name, value)

        settle("rounds", whole_number("the number of rounds", self.rounds, 1, 1000))
        settle("seed", whole_number("the seed", self.seed, 0, MAX_SEED))
        settle("target_ser", positive_number("the target SER", self.target_ser, below=1))
        settle("target_fer", positive_number("the target FER", self.target_fer, below=1))
        if self.batch_size is not None:
            settle("batch_size", whole_number("the batch size", self.batch_size, 1, 2**31 - 1))
        if self.precision not in PRECISIONS:
            raise unknown_name("precision", str(self.precision), PRECISIONS)
        if self.device not in (None, *KINDS):
            raise unknown_name("device", str(self.device), KINDS)
        for scenario in self.scenarios:
            if not isinstance(scenario.link, Link):
                raise InputError(f"a sweep needs a Link, not a {type(scenario.link).__name__}")
            if not scenario.link.num_data and (self.rule.min_errors or self.rule.skip_below):
                raise InputError(
                    "every symbol is a pilot, so no errors can be counted; stop on blocks, width or time"
                )
            if scenario.turbo and self.rule.rare:
                raise InputError(
                    "rare errors are estimated on uncoded links only; leave out rare or the code"
                )
        if self.rule.rare and counting_is_cheaper(TRIAL_BLOCKS, 0, 0, None, self.rule.blocks):
            message = (
                f"splitting cannot pay within {self.rule.blocks:,} blocks, so every point is counted; "
                f"allow more, such as {RARE_BLOCKS:,}"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        points = len(self.estimators) * sum(len(scenario.checked_snrs()) for scenario in self.scenarios)
        if points > MAX_POINTS:
            raise InputError(
                f"the sweep has {points:,} points, past the limit of {MAX_POINTS:,}; split it up"
            )

    @property
    def _longest_run(self) -> int:
        """About the most consecutive blocks that this shard runs: its part of one of the last cells."""
        if self.shard.total == 1 or self._shards_take_points:
            return self.rule.blocks
        return -(-max(self.rule.blocks // 16, SMALLEST_CELL) // self.shard.total)

    @property
    def _shards_take_points(self) -> bool:
        return self.rule.skip_below is not None or self.rule.reads_counts

    def lay_out(self, stored: bool) -> tuple[SweepRecord, dict[tuple[str, str], Workload]]:
        """The record of this plan with nothing counted, and the work by scenario and estimator id."""
        record = SweepRecord(target_ser=self.target_ser, target_fer=self.target_fer)
        estimators: dict[str, Estimator] = {}
        for label, estimator in self.estimators.items():
            description = _plain_description(estimator, stored)
            revision = whole_number(f"the revision of {label}", estimator.revision, 1, MAX_SEED)
            if revision > 1:
                description["revision"] = revision
            name = record.labels[label] = content_id(description)
            record.estimators[name] = description
            if type(estimators.setdefault(name, estimator)) is not type(estimator):
                raise InputError(f"two estimator classes are both called {description['kind']}; rename one")
        workloads = {}
        for scenario in self.scenarios:
            link = scenario.link
            settings = {
                "link": _plain_description(link, stored),
                "rounds": self.rounds,
                "precision": self.precision,
            }
            if scenario.turbo:
                settings["turbo"] = _plain_description(scenario.turbo, stored)
            scenario_id = content_id(settings)
            record.scenarios.setdefault(
                scenario_id, ScenarioRecord(settings, scenario.all_labels(), block_shape(link))
            )
            for name, estimator in estimators.items():
                workloads[scenario_id, name] = Workload(
                    link,
                    estimator,
                    block_shape(link),
                    self.rounds,
                    self.precision,
                    self.device,
                    self.batch_size,
                    self._longest_run,
                    scenario.turbo,
                    self.rule.rare,
                )
                for snr_db in scenario.checked_snrs():
                    record.points[PointKey(scenario_id, name, self.seed, snr_db)] = PointRecord(
                        self.rule, rare_rule=self.rule if self.rule.rare else None
                    )
        return record, workloads

    def shares(self, points: Iterable[PointKey]) -> dict[PointKey, Shard]:
        """This shard's points, each with its part of their blocks.

        A rule that reads the counts needs them in one place, so shards then take whole points, or whole
        curves when higher SNRs may be skipped.
        """
        if not self._shards_take_points:
            return dict.fromkeys(points, self.shard)
        turns: dict[object, int] = {}
        return {
            key: WHOLE
            for key in points
            if turns.setdefault(key if self.rule.skip_below is None else key.curve, len(turns))
            % self.shard.total
            == self.shard.number
        }


def shard_of(number: int, total: int) -> Shard:
    """Shard `number` of `total`. Job arrays count from 0 or from 1, so shard `total` is shard 0."""
    total = whole_number("the number of shards", total, 1, 1_000_000)
    return Shard(whole_number("the shard's number", number, 0, total) % total, total)
