"""All that is known of a sweep: its settings, its points and their counts. Plain data, with no JAX."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from pnjax.sweep.statistics.stopping import StopRule
from pnjax.sweep.statistics.tally import BlockShape, Json
from pnjax.sweep.store.ledger import Ledger, Span
from pnjax.sweep.store.units import TimedUnit

DEFAULT_TARGET_SER, DEFAULT_TARGET_FER = 1e-3, 1e-2
# Raise it when the bound's values change, so that stored ones are computed again.
BOUND_REVISION = 2


def content_id(description: Json) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:16]


def revision_of(estimator: Json) -> int:
    """A description holds its revision from 2 on, so each revision has its own content id and points."""
    return estimator.get("revision", 1)


class PointKey(NamedTuple):
    """Points with equal keys hold the same blocks through the same receiver. The texts are content ids."""

    scenario: str
    estimator: str
    seed: int
    snr_db: float

    @property
    def curve(self) -> tuple[str, str, int]:
        return self.scenario, self.estimator, self.seed


@dataclass(frozen=True)
class ScenarioRecord:
    """`settings` (link, rounds, precision, any turbo) is the identity; `labels` only names it in tables."""

    settings: Json
    labels: dict[str, str]
    shape: BlockShape


@dataclass(frozen=True)
class Bounds:
    bcrb: float | None
    bcrb_data_aided: float | None
    warning: str = ""
    revision: int = BOUND_REVISION


@dataclass
class PointRecord:
    rule: StopRule
    bounds: Bounds | None = None
    caveat: str = ""
    spans: list[Span] = field(default_factory=list)
    units: list[TimedUnit] = field(default_factory=list)
    rare_rule: StopRule | None = None
    """The last rare rule. While `rule` is a plain one, units are read under this, in a row of their own."""

    def to_json(self) -> Json:
        parts = {"rule": self.rule, "rare_rule": self.rare_rule, "bounds": self.bounds}
        return {name: part and asdict(part) for name, part in parts.items()} | {"caveat": self.caveat}

    @classmethod
    def from_json(cls, stored: Json) -> "PointRecord":
        bounds, rare_rule = stored["bounds"], stored["rare_rule"]
        return cls(
            StopRule(**stored["rule"]),
            bounds and Bounds(**bounds),
            stored["caveat"],
            rare_rule=rare_rule and StopRule(**rare_rule),
        )


@dataclass
class SweepRecord:
    scenarios: dict[str, ScenarioRecord] = field(default_factory=dict)
    estimators: dict[str, Json] = field(default_factory=dict)  # descriptions, by content id
    labels: dict[str, str] = field(default_factory=dict)  # content ids, by the estimator as typed
    points: dict[PointKey, PointRecord] = field(default_factory=dict)
    target_ser: float = DEFAULT_TARGET_SER
    target_fer: float = DEFAULT_TARGET_FER
    environments: list[dict[str, str]] = field(default_factory=list)

    @property
    def seeds(self) -> list[int]:
        return sorted({key.seed for key in self.points})

    def ledger(self, key: PointKey, rule: StopRule | None = None) -> Ledger:
        point = self.points[key]
        return Ledger(point.spans, rule or point.rule, self.scenarios[key.scenario].shape, point.units)

    def note_environments(self, environments: list[dict[str, str]]) -> None:
        for environment in environments:
            if environment not in self.environments:
                self.environments.append(environment)

    def to_json(self) -> Json:
        """Everything but the spans and units."""
        return {
            "environments": self.environments,
            "target_ser": self.target_ser,
            "target_fer": self.target_fer,
            "labels": self.labels,
            "estimators": self.estimators,
            "scenarios": {
                name: {
                    "labels": scenario.labels,
                    "shape": asdict(scenario.shape),
                    "settings": scenario.settings,
                }
                for name, scenario in self.scenarios.items()
            },
            "points": [key._asdict() | point.to_json() for key, point in self.points.items()],
        }

    @classmethod
    def from_json(cls, stored: Json) -> "SweepRecord":
        scenarios = {
            name: ScenarioRecord(scenario["settings"], scenario["labels"], BlockShape(**scenario["shape"]))
            for name, scenario in stored["scenarios"].items()
        }
        points = {
            PointKey(*(point[name] for name in PointKey._fields)): PointRecord.from_json(point)
            for point in stored["points"]
        }
        estimators, labels = stored["estimators"], stored["labels"]
        for name, described in [*((n, s.settings) for n, s in scenarios.items()), *estimators.items()]:
            if name != content_id(described):
                raise ValueError("its settings were edited")
        if any(key.scenario not in scenarios or key.estimator not in labels.values() for key in points):
            raise ValueError("a point has no settings")
        targets = stored["target_ser"], stored["target_fer"]
        return cls(scenarios, estimators, labels, points, *targets, stored["environments"])
