import ast
import re
import subprocess
import sys
from collections import Counter
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import pnjax

PURE_LAYERS = ["numerics", "model", "inference", "estimators", "codes", "receiver", "ofdm", "experiments"]
LAYERS = [*PURE_LAYERS, "learning", "rare", "sweep", "studies", "recovery", "formats", "plots", "cli"]
IMPURE = {"os", "sys", "time", "pathlib", "threading", "io", "logging", "matplotlib", "rich", "typer"}


def imports_of(layer):
    return imports_in((Path(pnjax.__file__).parent / layer).rglob("*.py"))


def imports_in(paths):
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    used = {name.split(".")[1] for name in imports_of(layer) if name.startswith("pnjax.")}
    assert used and used <= {
        "errors",
        "settings",
        "tracing",
        "device",
        "revisions",
        *LAYERS[: LAYERS.index(layer) + 1],
    }


def test_the_device_has_one_home():
    """It needs only the array helpers, and nothing outside it asks what kind of device there is."""
    used = {name for name in imports_of("device") if name.startswith("pnjax.") and ".device" not in name}
    assert used == {"pnjax.errors", "pnjax.numerics.arrays"}
    root, forks = (
        Path(pnjax.__file__).parent,
        r"on_cpu\(|platform_dependent|default_backend|shard_map\(|platform [!=]=",
    )
    found = {
        path.parent.name for path in root.rglob("*.py") if re.search(forks, path.read_text(encoding="utf-8"))
    }
    assert found == {"device"}


def test_the_sweep_names_no_kind_of_link():
    """Only its public calls, which make the experiments, see beyond the contract."""
    folder = Path(pnjax.__file__).parent / "sweep"
    inner = [path for path in folder.rglob("*.py") if path.name not in ("api.py", "replay.py")]
    used = {
        name
        for name in imports_in(inner)
        if name.startswith(("pnjax.experiments", "pnjax.codes", "pnjax.model"))
    }
    assert used == {"pnjax.experiments.contract", "pnjax.experiments.runner"}


@pytest.mark.parametrize("layer", PURE_LAYERS)
def test_the_pure_layers_touch_no_file_clock_or_terminal(layer):
    assert not {name.split(".")[0] for name in imports_of(layer)} & IMPURE


def test_importing_changes_no_setting_and_loads_no_heavy_extra():
    code = (
        "import sys, jax; before = dict(jax.config.values); from pnjax import *; "
        "print([name for name in before if jax.config.values[name] != before[name]], "
        "[name for name in ('matplotlib', 'dask', 'distributed') if name in sys.modules], "
        "jax._src.xla_bridge.backends_are_initialized())"
    )
    assert run_python(code).strip() == "[] [] False"


def test_help_does_not_import_jax():
    code = "import sys; from pnjax.cli.main import run; run(['--help']); print('jax' in sys.modules)"
    output = run_python(code)
    assert "sweep" in output and output.endswith("False\n")


def test_no_two_classes_share_a_name():
    source = "\n".join(path.read_text(encoding="utf-8") for path in Path(pnjax.__file__).parent.rglob("*.py"))
    counts = Counter(re.findall(r"^class ([A-Z]\w*)", source, re.MULTILINE))
    assert len(counts) > 100 and [name for name, count in counts.items() if count > 1] == []


def test_every_package_that_pnjax_needs_is_pinned():
    def needs_of(wanted):
        lines = map(Requirement, metadata.requires(wanted.name) or ())
        extras = [{"extra": extra} for extra in ("", *wanted.extras)]
        return [each for each in lines if not each.marker or any(map(each.marker.evaluate, extras))]

    lines = (Path(__file__).parents[1] / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    pinned = {canonicalize_name(pin.name) for pin in pins if not pin.marker or pin.marker.evaluate()}
    needed = [Requirement("pnjax[dev]")]
    for wanted in needed:
        needed += [each for each in needs_of(wanted) if each not in needed]
    assert len(needed) > 40 and {canonicalize_name(each.name) for each in needed} - pinned == {"pnjax"}
