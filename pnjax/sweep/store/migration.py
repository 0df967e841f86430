"""From the settings of an earlier folder format to today's. Lines of counts only ever gain optional keys."""

from pnjax.sweep.statistics.tally import Json
from pnjax.sweep.store.record import DEFAULT_TARGET_FER

FORMAT_VERSION = 2
_LONGEST_EXACT_BOUND_IN_1 = 2048


def _from_1(stored: Json) -> Json:
    """Its points are all counted and uncoded, and its estimators are of revision 1, which goes unwritten."""

    def point(old: Json) -> Json:
        is_exact = stored["scenarios"][old["scenario"]]["shape"]["length"] <= _LONGEST_EXACT_BOUND_IN_1
        bounds = {"bcrb": old["bcrb"], "bcrb_data_aided": old["bcrb_data_aided"], "warning": ""}
        bounds["revision"] = 2 if is_exact else 1
        return old | {"rare_rule": None, "caveat": "", "bounds": bounds}

    return stored | {
        "version": 2,
        "target_fer": DEFAULT_TARGET_FER,
        "points": [*map(point, stored["points"])],
    }


def migrated(stored: Json) -> Json:
    """`stored` at `FORMAT_VERSION`, or as it is if its version is unknown."""
    return _from_1(stored) if stored["version"] == 1 else stored
