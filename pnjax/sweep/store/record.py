"""All that is known of a sweep: its settings, its points and their counts. Plain data, with no JAX."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import NamedTuple, TypeGuard

from pnjax.errors import InputError
from pnjax.sweep.statistics.stopping import StopRule
from pnjax.sweep.statistics.tally import BlockShape, Json
from pnjax.sweep.store.ledger import Ledger, Span

DEFAULT_TARGET_SER = 1e-3
DIFFERENCES_NAMED = 3
LONGEST_VALUE_SHOWN = 40


def content_id(description: Json) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:16]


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
    """`settings` (link, rounds, precision) is the identity; `labels` only names it in tables."""

    settings: Json
    labels: dict[str, str]
    shape: BlockShape


@dataclass
class PointRecord:
    rule: StopRule
    bcrb: float | None = None
    bcrb_data_aided: float | None = None
    spans: list[Span] = field(default_factory=list)


@dataclass
class SweepRecord:
    scenarios: dict[str, ScenarioRecord] = field(default_factory=dict)
    estimators: dict[str, Json] = field(default_factory=dict)  # descriptions, by content id
    labels: dict[str, str] = field(default_factory=dict)  # content ids, by the estimator as typed
    points: dict[PointKey, PointRecord] = field(default_factory=dict)
    target_ser: float = DEFAULT_TARGET_SER
    environments: list[dict[str, str]] = field(default_factory=list)

    @property
    def seeds(self) -> list[int]:
        return sorted({key.seed for key in self.points})

    def ledger(self, key: PointKey) -> Ledger:
        point = self.points[key]
        return Ledger(point.spans, point.rule, self.scenarios[key.scenario].shape)

    def note_environments(self, environments: list[dict[str, str]]) -> None:
        for environment in environments:
            if environment not in self.environments:
                self.environments.append(environment)

    def to_json(self) -> Json:
        """Everything but the spans."""
        return {
            "environments": self.environments,
            "target_ser": self.target_ser,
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
            "points": [
                key._asdict()
                | {"rule": asdict(point.rule), "bcrb": point.bcrb, "bcrb_data_aided": point.bcrb_data_aided}
                for key, point in self.points.items()
            ],
        }

    @classmethod
    def from_json(cls, stored: Json) -> "SweepRecord":
        scenarios = {
            name: ScenarioRecord(scenario["settings"], scenario["labels"], BlockShape(**scenario["shape"]))
            for name, scenario in stored["scenarios"].items()
        }
        points = {
            PointKey(*(point[name] for name in PointKey._fields)): PointRecord(
                StopRule(**point["rule"]), point["bcrb"], point["bcrb_data_aided"]
            )
            for point in stored["points"]
        }
        estimators, labels = stored["estimators"], stored["labels"]
        for name, described in [*((n, s.settings) for n, s in scenarios.items()), *estimators.items()]:
            if name != content_id(described):
                raise ValueError("its settings were edited")
        if any(key.scenario not in scenarios or key.estimator not in labels.values() for key in points):
            raise ValueError("a point has no settings")
        return cls(scenarios, estimators, labels, points, stored["target_ser"], stored["environments"])


def differences(stored: object, wanted: object, path: str = "") -> Iterator[str]:
    """Where two descriptions differ, as phrases such as `link.oscillator.variance is 0.1, not 0.2`."""
    if stored == wanted:
        return
    if isinstance(stored, dict) and isinstance(wanted, dict):
        other_kind = stored.get("kind") != wanted.get("kind")
        for name in ["kind"] if other_kind else stored | wanted:
            yield from differences(stored.get(name), wanted.get(name), f"{path}.{name}".lstrip("."))
    elif _are_parts(stored) and _are_parts(wanted) and len(stored) == len(wanted):
        for index, pair in enumerate(zip(stored, wanted, strict=True)):
            yield from differences(*pair, f"{path}[{index}]")
    elif max(len(str(stored)), len(str(wanted))) > LONGEST_VALUE_SHOWN:
        yield f"{path} differs"
    else:
        yield f"{path} is {stored}, not {wanted}"


def _are_parts(value: object) -> TypeGuard[list[Json]]:
    return isinstance(value, list) and all(isinstance(part, dict) for part in value)


def _scenario_differences(stored: ScenarioRecord, wanted: ScenarioRecord) -> list[str]:
    def as_typed(scenario: ScenarioRecord) -> Json:
        return {"block length": scenario.shape.length, **scenario.labels}

    in_content = list(differences(stored.settings, wanted.settings))
    vague = any(phrase.endswith(" differs") for phrase in in_content)
    return [*(differences(as_typed(stored), as_typed(wanted)) if vague else []), *in_content]


def require_same_physics(stored: SweepRecord, wanted: SweepRecord, where: str, cure: str) -> None:
    """A grid may grow or be run in part, but no scenario or estimator may take another's place."""
    only_stored = [scenario for name, scenario in stored.scenarios.items() if name not in wanted.scenarios]
    only_wanted = [scenario for name, scenario in wanted.scenarios.items() if name not in stored.scenarios]
    if only_stored and only_wanted:
        nearest = min((_scenario_differences(scenario, only_wanted[0]) for scenario in only_stored), key=len)
        raise InputError(f"{where} holds different physics: {'; '.join(nearest[:DIFFERENCES_NAMED])}; {cure}")
    for label, name in wanted.labels.items():
        if stored.labels.get(label, name) != name:
            found = list(differences(stored.estimators[stored.labels[label]], wanted.estimators[name]))
            raise InputError(
                f"{where} holds a different estimator named {label!r}: "
                f"{'; '.join(found[:DIFFERENCES_NAMED])}; {cure}"
            )


def combined(leading: SweepRecord, other: SweepRecord) -> SweepRecord:
    """The points and spans of both, under the names and stop rules of `leading` where it has them."""
    unnamed = {label: name for label, name in other.labels.items() if name not in leading.estimators}
    both = SweepRecord(
        scenarios=leading.scenarios | other.scenarios | leading.scenarios,
        estimators=leading.estimators | other.estimators,
        labels=leading.labels | unnamed,
        target_ser=leading.target_ser,
    )
    both.note_environments(other.environments + leading.environments)
    for key in leading.points | other.points:
        found = [record.points[key] for record in (leading, other) if key in record.points]
        spans = {(span.start, span.stop): span for point in reversed(found) for span in point.spans}
        bounds = next((point for point in found if point.bcrb_data_aided is not None), found[0])
        both.points[key] = PointRecord(found[0].rule, bounds.bcrb, bounds.bcrb_data_aided, [*spans.values()])
    return both
