"""From the earlier formats of a folder to today's."""

import math
from fractions import Fraction

from pnjax.experiments.contract import Json
from pnjax.sweep.statistics.targets import DEFAULT_TARGET_FER

FORMAT_VERSION = 4
_LONGEST_EXACT_BOUND_IN_1 = 2048
_COUNTS_IN_2 = (
    *("symbol_errors", "bit_errors", "squared_error", "information_loss", "slips", "flagged"),
    *("frame_errors", "message_errors", "passes", "iterations"),
)


def _from_1(stored: Json) -> Json:
    """Its points are all counted and uncoded, and its estimators are of revision 1, which goes unwritten."""

    def point(old: Json) -> Json:
        is_exact = stored["scenarios"][old["scenario"]]["shape"]["length"] <= _LONGEST_EXACT_BOUND_IN_1
        bounds = {"bcrb": old["bcrb"], "bcrb_data_aided": old["bcrb_data_aided"], "warning": ""}
        bounds["revision"] = 2 if is_exact else 1
        return old | {"rare_rule": None, "caveat": "", "bounds": bounds}

    points = [*map(point, stored["points"])]
    return stored | {"version": 2, "target_fer": DEFAULT_TARGET_FER, "points": points}


def _scenario_from_2(old: Json) -> Json:
    """It held a block's sizes in place of a readout, and every stage was of revision 1."""
    settings, shape = old["settings"], old["shape"]
    length, data, bits = shape["length"], shape["data_symbols"], shape["bits_per_symbol"]
    points = settings["link"]["constellation"]
    entropy = math.log2(points.get("order") or len(points["points"]["real"]))
    columns: Json = {name: ["total", name] for name in ("symbol_errors", "bit_errors", "slips")}
    columns |= {"symbols": ["size", "", data], "bits": ["size", "", data * bits]}
    columns |= {"mse": ["angle", "squared_error", length], "slip_rate": ["mean", "slips", length]}
    columns |= {"ser": ["rate", "symbol_errors", data], "ber": ["rate", "bit_errors", data * bits]}
    columns["gmi"] = ["shortfall", "information_loss", data, entropy]
    information = data * entropy / length
    readout = {"columns": columns, "headline": "ser" if data else "mse", "information": information}
    receiver = {key: settings[key] for key in ("rounds", "precision")}
    labels = old["labels"] | {"block_length": length} | receiver
    stages = ["channel", "estimate-detect loop", "detector", "metrics"]
    if turbo := settings.get("turbo"):
        columns |= {"frame_errors": ["total", "frame_errors"], "fer": ["rate", "frame_errors"]}
        columns |= {"mean_passes": ["mean", "passes"], "mean_iterations": ["mean", "iterations"]}
        columns["coded_ber"] = ["rate", "message_errors", shape["message_bits"]]
        labels["turbo"] = turbo["passes"]
        code, k = settings["link"]["code"], shape["message_bits"]
        is_off_standard = 292 < k <= 308 or (3824 < k <= 3840 and k <= 0.67 * data * bits)
        if code.get("base_graph") == 1 and is_off_standard and "graph" not in labels["code"]:
            labels["code"] += ",base_graph=1"  # it was taken for the standard's
        readout |= {"headline": "fer", "information": k / length}
        stages += ["encoder", f"{turbo['decoder']['rule']} decoder", "turbo feedback"]
    return {"settings": settings, "labels": labels, "readout": readout, "revisions": dict.fromkeys(stages, 1)}


def _from_2(stored: Json) -> Json:
    points = [old | {"rules": [*filter(None, [old["rule"], old["rare_rule"]])]} for old in stored["points"]]
    scenarios = {name: _scenario_from_2(old) for name, old in stored["scenarios"].items()}
    return stored | {"version": 3, "scenarios": scenarios, "points": points}


def migrated(stored: Json) -> Json:
    """The settings at `FORMAT_VERSION`, or as they are if their version is unknown."""
    stored = _from_1(stored) if stored["version"] == 1 else stored
    stored = _from_2(stored) if stored["version"] == 2 else stored
    # Version 4 only has further counts and labels, which earlier releases would misread.
    return stored | {"version": 4} if stored["version"] == 3 else stored


def migrated_line(line: Json) -> Json:
    """Up to version 2 a span's counts stood beside its other keys, and some were only a sum.

    Such a sum is taken as one of zeros and ones. That is exact wherever more than the sum is read.
    """
    sums = {name: line[name] for name in _COUNTS_IN_2 if name in line}
    counts = {
        key: s if isinstance(s, list) else [s, s, 1.0, math.ceil(Fraction(s))] for key, s in sums.items()
    }
    return {"counts": counts} | line
