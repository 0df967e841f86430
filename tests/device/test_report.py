"""The device report goes on past a part that fails or hangs. CI runs its real parts."""

import json

from benchmarks.device import report

PARTS = """
import json, os, sys, time
kind = sys.argv[2]
print("noise on stdout")
print(json.dumps({"table": "sweeps", "name": kind, "symbols_a_second": 1.0}), flush=True)
if kind == "crashes":
    print("CUDA_ERROR | 700", file=sys.stderr, flush=True)
    os._exit(6)
time.sleep(600 * (kind == "never compiles"))
print("ready", flush=True)
sys.stdin.read()
time.sleep(600 * (kind == "hangs"))
print(json.dumps({"table": "baselines", "name": kind}))
"""


def test_each_part_has_its_own_outcome_and_keeps_the_rows_that_it_gave(tmp_path, monkeypatch):
    (script := tmp_path / "parts.py").write_text(PARTS)
    monkeypatch.setattr(report, "PARTS_FILE", script)
    kinds = "never compiles", "crashes", "hangs", "works"
    parts = [report.Part(kind, [kind]) for kind in kinds]
    assert not report.Report(tmp_path / "out", parts, True, cores=2, seconds=8).run()
    found = json.loads((tmp_path / "out/report.json").read_text())
    outcomes = ["timed out while compiling", "failed with code 6", "timed out while running", "done"]
    assert [row["outcome"] for row in found["parts"]] == outcomes
    assert {row["name"] for row in found["sweeps"]} == set(kinds) and found["baselines"] == [
        {"name": "works"}
    ]
    assert "CUDA_ERROR / 700" in (tmp_path / "out/report.md").read_text()
