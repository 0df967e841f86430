"""What the user must know of stored points: that they are outdated, or rest on a poor fit."""

from collections.abc import Iterable

from pnjax.errors import note
from pnjax.estimators.registry import ESTIMATORS
from pnjax.revisions import REVISIONS
from pnjax.sweep.store.record import PointKey, SweepRecord, revision_of

OLD_BOUNDS = "the bounds come from an earlier method that can be far off; the sweep's command renews them"


def outdated(what: str, revision: int, latest: int) -> str:
    text = (
        f"outdated: counted by revision {revision} of {what}, whose results have changed in revision {latest}"
    )
    return text if revision < latest else ""


def _outdated_estimator(record: SweepRecord, estimator: str) -> str:
    """A built-in estimator is compared with this pnjax, and a user's own against the rest of the record."""
    description = record.estimators[estimator]
    kind, revision = description["kind"], revision_of(description)
    latest = max(
        [revision_of(other) for other in record.estimators.values() if other["kind"] == kind]
        + [built_in.revision for built_in in ESTIMATORS.values() if built_in.__name__ == kind]
    )
    return outdated(kind, revision, latest)


def caveats_of(record: SweepRecord, keys: Iterable[PointKey]) -> list[str]:
    found: dict[str, None] = {}
    points = {key: record.points[key] for key in keys}
    for estimator in dict.fromkeys(key.estimator for key in points):
        found[_outdated_estimator(record, estimator)] = None
    for scenario in dict.fromkeys(key.scenario for key in points):
        for stage, revision in record.scenarios[scenario].revisions.items():
            found[outdated(f"the {stage}", revision, REVISIONS.get(stage, revision))] = None
    for point in points.values():
        found[point.caveat] = None
        if point.bounds:
            found[point.bounds.warning if point.bounds.revision >= REVISIONS["bound"] else OLD_BOUNDS] = None
    return [text for text in found if text]


def warn_of_caveats(record: SweepRecord) -> None:
    """One warning for each distinct caveat, which names the estimators whose rows hold it."""
    labels: dict[str, list[str]] = {}
    for label, estimator in record.labels.items():
        for text in caveats_of(record, (key for key in record.points if key.estimator == estimator)):
            labels.setdefault(text, []).append(label)
    for text, names in labels.items():
        apart = "; these rows are kept apart, and never pooled with newer ones" * text.startswith("outdated")
        note(f"{', '.join(names)}: {text}{apart}")


def warn_of_mixed_versions(versions: Iterable[str]) -> None:
    distinct = sorted(set(versions))
    if len(distinct) > 1:
        pooling = "they are pooled only where an estimator's revision is the same"
        note(f"these counts come from pnjax {' and '.join(distinct)}; {pooling}", depth=2)
