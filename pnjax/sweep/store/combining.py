"""Putting two records together: what may be pooled, what is kept apart, and what is refused."""

from collections.abc import Iterable, Iterator
from typing import TypeGuard

from pnjax.errors import InputError
from pnjax.experiments.contract import Json
from pnjax.sweep.store.record import Bounds, PointRecord, ScenarioRecord, SweepRecord, content_id, revision_of

DIFFERENCES_NAMED = 3
LONGEST_VALUE_SHOWN = 40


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
    in_content = list(differences(stored.settings, wanted.settings))
    vague = any(phrase.endswith(" differs") for phrase in in_content)
    return list(dict.fromkeys([*(differences(stored.labels, wanted.labels) if vague else []), *in_content]))


def physics_of(record: SweepRecord) -> dict[str, ScenarioRecord]:
    """Its scenarios, whatever their revisions."""
    return {content_id(scenario.settings): scenario for scenario in record.scenarios.values()}


def require_same_physics(stored: SweepRecord, wanted: SweepRecord, where: str, cure: str) -> None:
    """A grid may grow or be run in part, but no scenario or estimator may take another's place."""
    existing, asked = physics_of(stored), physics_of(wanted)
    only_stored = [scenario for name, scenario in existing.items() if name not in asked]
    only_wanted = [scenario for name, scenario in asked.items() if name not in existing]
    if only_stored and only_wanted:
        nearest = min((_scenario_differences(scenario, only_wanted[0]) for scenario in only_stored), key=len)
        raise InputError(f"{where} holds different physics: {'; '.join(nearest[:DIFFERENCES_NAMED])}; {cure}")
    for label, name in wanted.labels.items():
        if stored.labels.get(label, name) == name:
            continue
        old, new = stored.estimators[stored.labels[label]], wanted.estimators[name]
        if old["kind"] != new["kind"] or revision_of(old) == revision_of(new):
            found = list(differences(old, new))
            raise InputError(
                f"{where} holds a different estimator named {label!r}: "
                f"{'; '.join(found[:DIFFERENCES_NAMED])}; {cure}"
            )


def newest_bounds(points: Iterable[PointRecord]) -> Bounds | None:
    found = (point.bounds for point in points if point.bounds)
    return max(found, key=lambda bounds: bounds.revision, default=None)


def _labels(leading: SweepRecord, other: SweepRecord) -> dict[str, str]:
    """Where two revisions claim a label, the newer keeps it, and the older has its revision added."""
    estimators = leading.estimators | other.estimators
    claims = [*leading.labels.items(), *other.labels.items()]
    labels: dict[str, str] = {}
    for label, name in claims:
        revision = revision_of(estimators[name])
        if any(revision_of(estimators[rival]) > revision for wanted, rival in claims if wanted == label):
            label = f"{label} (revision {revision})"
        labels[label if labels.get(label, name) == name else f"{label} #{name[:6]}"] = name
    return labels


def combined(leading: SweepRecord, other: SweepRecord) -> SweepRecord:
    """The points, pieces and rules of both. The names and rules of `leading` come first."""
    both = SweepRecord(
        scenarios=leading.scenarios | other.scenarios | leading.scenarios,
        estimators=leading.estimators | other.estimators,
        labels=_labels(leading, other),
        targets=leading.targets,
    )
    both.note_environments(other.environments + leading.environments)
    for key in leading.points | other.points:
        found = [record.points[key] for record in (leading, other) if key in record.points]
        pieces = {piece.identity: piece for point in reversed(found) for piece in point.pieces}
        caveat = next((point.caveat for point in found if point.caveat), "")
        rules = dict.fromkeys(rule for point in found for rule in point.rules)
        both.points[key] = PointRecord([*rules], newest_bounds(found), caveat, [*pieces.values()])
    return both
