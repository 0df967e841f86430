"""All that is known of a sweep: its settings, its points and their counts."""

import functools
import hashlib
import json
from dataclasses import asdict, dataclass, field, fields
from operator import itemgetter
from typing import NamedTuple

from pnjax.experiments.contract import Column, Json, Readout
from pnjax.revisions import REVISIONS
from pnjax.sweep.methods import ledgers_for
from pnjax.sweep.statistics.stopping import StopRule
from pnjax.sweep.statistics.targets import Targets
from pnjax.sweep.store.ledger import Ledger, Piece, Reading

_FOR_THE_PHASE = {
    *("link", "oscillator", "tx_oscillator", "assumed_oscillator", "snr_error_db"),
    *("pilot_mask", "pilot_symbols", "rounds"),
}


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
    """The settings and the revisions are its identity; `labels` only name it in tables."""

    settings: Json
    labels: Json
    readout: Readout
    revisions: dict[str, int]
    """Of the stages that its counts depend on."""

    @property
    def name(self) -> str:
        raised = {stage: revision for stage, revision in self.revisions.items() if revision > 1}
        return content_id(self.settings | ({"revisions": raised} if raised else {}))

    @functools.cached_property
    def channel(self) -> str:
        """The same for scenarios whose errors are alike once the phase is known."""
        parts = self.settings | self.settings.get("link", {})
        return content_id({name: parts[name] for name in parts.keys() - _FOR_THE_PHASE} | self.revisions)

    def to_json(self) -> Json:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {
            "readout": self.readout._asdict()
        }

    @classmethod
    def from_json(cls, stored: Json) -> "ScenarioRecord":
        columns = {name: Column(*column) for name, column in stored["readout"]["columns"].items()}
        return cls(**{**stored, "readout": Readout(**stored["readout"] | {"columns": columns})})


@dataclass(frozen=True)
class Bounds:
    bcrb: float | None
    bcrb_data_aided: float | None
    warning: str = ""
    revision: int = REVISIONS["bound"]


@dataclass
class PointRecord:
    rules: list[StopRule]
    """The latest first. An earlier one stays for as long as it reports something that the latest does not."""
    bounds: Bounds | None = None
    caveat: str = ""
    pieces: list[Piece] = field(default_factory=list)

    def to_json(self) -> Json:
        bounds = self.bounds and asdict(self.bounds)
        return {"rules": [*map(vars, self.rules)], "bounds": bounds, "caveat": self.caveat}

    @classmethod
    def from_json(cls, stored: Json) -> "PointRecord":
        rules, bounds = [StopRule(**rule) for rule in stored["rules"]], stored["bounds"]
        return cls(rules, bounds and Bounds(**bounds), stored["caveat"])


@dataclass
class SweepRecord:
    scenarios: dict[str, ScenarioRecord] = field(default_factory=dict)
    estimators: dict[str, Json] = field(default_factory=dict)  # descriptions, by content id
    labels: dict[str, str] = field(default_factory=dict)  # content ids, by the estimator as typed
    points: dict[PointKey, PointRecord] = field(default_factory=dict)
    targets: Targets = field(default_factory=Targets)
    environments: list[dict[str, str]] = field(default_factory=list)

    @property
    def seeds(self) -> list[int]:
        return sorted({key.seed for key in self.points})

    def readings(self, key: PointKey, rules: list[StopRule] | None = None) -> dict[Reading, Ledger]:
        """For each kind of result, the point under the rule that reports the most of it."""
        point, readout = self.points[key], self.scenarios[key.scenario].readout
        ledgers = [each for rule in rules or point.rules for each in ledgers_for(point.pieces, rule, readout)]
        ranked = sorted(ledgers, key=lambda own: (*own.reported(), bool(own.stop), -ledgers.index(own)))
        return {ledger.reported()[0]: ledger for ledger in ranked}

    def note_environments(self, environments: list[dict[str, str]]) -> None:
        for environment in environments:
            if environment not in self.environments:
                self.environments.append(environment)

    def to_json(self) -> Json:
        """Everything but the pieces."""
        return {
            "environments": list(self.environments),
            **self.targets._asdict(),
            "labels": self.labels,
            "estimators": self.estimators,
            "scenarios": {name: scenario.to_json() for name, scenario in self.scenarios.items()},
            "points": [key._asdict() | point.to_json() for key, point in self.points.items()],
        }

    @classmethod
    def from_json(cls, stored: Json) -> "SweepRecord":
        scenarios = {name: ScenarioRecord.from_json(each) for name, each in stored["scenarios"].items()}
        key_of = itemgetter(*PointKey._fields)
        points = {PointKey(*key_of(point)): PointRecord.from_json(point) for point in stored["points"]}
        estimators, labels = stored["estimators"], stored["labels"]
        names = [*(scenario.name for scenario in scenarios.values()), *map(content_id, estimators.values())]
        if names != [*scenarios, *estimators]:
            raise ValueError("its settings were edited")
        if any(key.scenario not in scenarios or key.estimator not in labels.values() for key in points):
            raise ValueError("a point has no settings")
        targets = Targets(**{name: stored[name] for name in Targets._fields if name in stored})
        return cls(scenarios, estimators, labels, points, targets, stored["environments"])
