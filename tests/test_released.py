"""Programs written against the last release keep working. Its snapshot comes from interface.py."""

import json
from pathlib import Path

import pytest

from tests.interface import interface
from tests.manual.pages import ROOT, read

RELEASE = json.loads((Path(__file__).parent / "fixtures" / "interface.json").read_text())
# Parameters that changed on purpose. The changelog must give the step to upgrade.
BREAKS = {"OFDM": ["prbs"], "SlotReception": ["phase", "response", "noise_variance"]}


def released_items(part):
    return [pytest.param(name, value, id=name) for name, value in RELEASE[part].items()]


@pytest.fixture(scope="module")
def current():
    return interface()


def broken_calls(released, current):
    """The parameters that a call written for `released` can no longer rely on."""
    places = {name: (place, kind, default) for place, (name, kind, default) in enumerate(current)}
    broken = []
    for place, (name, kind, default) in enumerate(released):
        new_place, new_kind, new_default = places.pop(name, (None, None, None))
        is_reachable = new_kind in (kind, "POSITIONAL_OR_KEYWORD") and (
            "POS" not in kind or new_place == place
        )
        if not is_reachable or default not in ("required", new_default):
            broken.append(name)
    needed = [
        name for name, (_, kind, default) in places.items() if default == "required" and "VAR" not in kind
    ]
    return broken + needed


@pytest.mark.parametrize(("name", "released"), released_items("names"))
def test_a_released_name_keeps_its_parameters_fields_and_members(name, released, current):
    found, meant = current["names"][name], BREAKS.get(name, [])
    assert broken_calls(released["parameters"], found["parameters"]) == meant
    assert all(f"`{word}`" in read(ROOT / "CHANGELOG.md") for word in [name] * bool(meant) + meant)
    if "fields" in released:
        assert found["fields"][: len(released["fields"])] == released["fields"]
        if "tuple" in released["bases"]:  # programs unpack these
            assert found["fields"] == released["fields"] + meant
        assert set(released["bases"]) <= set(found["bases"])
        for member, parameters in released["members"].items():
            assert member in found["members"]
            assert broken_calls(parameters or [], found["members"][member] or []) == [], member


@pytest.mark.parametrize(("command", "released"), released_items("commands"))
def test_a_released_command_keeps_its_flags(command, released, current):
    found = current["commands"][command]
    for flag, traits in released.items():
        assert found[flag]["is_switch"] == traits["is_switch"], flag
        assert found[flag]["repeats"] >= traits["repeats"], flag
        assert traits["required"] or found[flag]["default"] == traits["default"], flag
    assert all(released.get(flag, {}).get("required") for flag in found if found[flag]["required"])


def test_each_kind_of_break_is_seen():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert broken_calls([a, b], [a, b, ["c", "KEYWORD_ONLY", "0"]]) == []
    assert broken_calls([a, b], [b, a]) == ["a", "b"]
    for changed in ([], [["b", "KEYWORD_ONLY", "1"]], [["b", "POSITIONAL_OR_KEYWORD", "2"]]):
        assert broken_calls([a, b], [a, *changed]) == ["b"]
    assert broken_calls([a], [a, ["c", "KEYWORD_ONLY", "required"]]) == ["c"]
