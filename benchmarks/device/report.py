"""Tests and times pnjax on the device that JAX finds, and writes report.json and report.md as it goes.

    scripts/device-report [--quick] --out DIR

Each part is a process, so one that fails or hangs costs only its own rows. The parts compile side by side,
and are then timed one at a time. It exits with 1 if a part failed or a check disagrees.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

FORMAT = {"format": "pnjax-device-report", "version": 1}
# For the whole report, on a machine with at least this many cores. With fewer it is longer in proportion.
SECONDS, CORES = 450, 8
# The share of that after which the timing begins, whatever is still compiling; and the most for one turn.
_COMPILING, _TURN = 0.6, 0.15
PARTS_FILE = Path(__file__).with_name("parts.py")
# Unrolling them as well, with xla_gpu_command_buffer_unroll_loops, ends in an internal error on JAX 0.11.2.
_GRAPHS = "--xla_gpu_enable_command_buffer=+WHILE"
TITLES = {
    "machine": "The machine",
    "selftest": "Self-test: the device in float32 against the CPU in float64",
    "sweeps": "Whole sweeps: drawing, receiving and counting",
    "baselines": "Baselines on the same device",
    "graphs": "CUDA graphs for loops, which change nothing on a CPU",
    "kernels": "The kernels that take most time in one batch",
    "parts": "The parts of this report",
}


class Part(NamedTuple):
    name: str
    words: list[str]
    xla_flags: str = ""


def parts_for(is_quick: bool) -> list[Part]:
    """Those that take longest to compile come first."""
    names = "coded-nr", "ofdm", "ep", "splitting", "map", "eks"
    graphs = ["map"] if is_quick else ["ep", "map"]
    shares = 1 if is_quick else 5
    return [
        *(Part(name, ["sweep", name]) for name in names),
        *(Part(f"selftest {n + 1} of {shares}", ["selftest", str(n), str(shares)]) for n in range(shares)),
        *(Part(f"{name}, in graphs", ["graphs", name], _GRAPHS) for name in graphs),
        Part("baselines", ["baselines"]),
    ]


def _cell(value: object) -> str:
    text = f"{value:.3g}" if isinstance(value, float) else f"{value:,}" if type(value) is int else str(value)
    return " ".join(text.replace("|", "/").split())


def markdown(tables: dict[str, list[dict]]) -> str:
    lines = ["# pnjax device report"]
    for name, rows in tables.items():
        if columns := list(dict.fromkeys(column for row in rows for column in row)):
            headings = " | ".join(column.replace("_", " ") for column in columns)
            lines += ["", f"## {TITLES[name]}", "", f"| {headings} |", "|---" * len(columns) + "|"]
            lines += [f"| {' | '.join(_cell(row.get(each, '')) for each in columns)} |" for row in rows]
    rates = {row["name"]: row.get("symbols_a_second") for row in tables["sweeps"] + tables["baselines"]}
    if rates.get("map") and rates.get("dense Cholesky receiver"):
        times = rates["map"] / rates["dense Cholesky receiver"]
        lines += ["", f"A whole sweep of `map` is {times:.3g} times as fast as the dense receiver alone."]
    return "\n".join(lines) + "\n"


class Report:
    def __init__(self, out: Path, parts: list[Part], is_quick: bool, cores: int, seconds: float) -> None:
        self.tables: dict[str, list[dict]] = {name: [] for name in TITLES}
        self.tables["parts"] = [{"part": part.name, "outcome": "not begun"} for part in parts]
        self.out, self.parts, self.is_quick, self.seconds = out, parts, is_quick, seconds
        self.started, self.children = time.monotonic(), []
        self._cores, self._turn, self._writing = (
            threading.Semaphore(cores),
            threading.Lock(),
            threading.Lock(),
        )
        self._compiled, self._ended = ({part.name: threading.Event() for part in parts} for _ in range(2))

    def _left(self, share: float = 1.0) -> float:
        return max(self.started + share * self.seconds - time.monotonic(), 0)

    def write(self) -> None:
        with self._writing:
            document = json.dumps(FORMAT | {"quick": self.is_quick} | self.tables, indent=1) + "\n"
            for name, text in (("report.json", document), ("report.md", markdown(self.tables))):
                (draft := self.out / f".{name}.draft").write_text(text, encoding="utf-8")
                draft.replace(self.out / name)

    def _listen(self, child: subprocess.Popen, seconds: float, status: dict) -> bool:
        """Takes in its rows. True if it has asked for its turn, and False if it has ended."""

        def give_up() -> None:
            status["outcome"] = f"timed out while {status['outcome']}"
            child.kill()

        (timer := threading.Timer(seconds, give_up)).start()
        try:
            for line in child.stdout:
                if line == "ready\n":
                    return True
                if line.startswith('{"table"') and line.endswith("}\n"):
                    row = json.loads(line)
                    with self._writing:
                        if row not in (table := self.tables[row.pop("table")]):
                            table.append(row)
                    self.write()
            child.wait()
            return False
        finally:
            timer.cancel()

    def _run(self, part: Part, status: dict, scratch: str) -> None:
        environment = os.environ | {
            "XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} {part.xla_flags}".strip(),
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
            "JAX_COMPILATION_CACHE_DIR": scratch,
        }
        words = [sys.executable, PARTS_FILE, "quick" if self.is_quick else "full", *part.words]
        errors = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        with self._cores:
            status["outcome"] = "compiling"
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
            self.children.append(child := subprocess.Popen(words, env=environment, text=True, **pipes))
            is_waiting = self._listen(child, self._left(), status)
        self._compiled[part.name].set()
        if is_waiting:
            for other in self.parts:
                self._compiled[other.name].wait(self._left(_COMPILING))
                if part.xla_flags and not other.xla_flags:  # a trial takes what time is left
                    self._ended[other.name].wait(self._left(1 - _TURN))
            with self._turn:
                status |= {
                    "outcome": "running",
                    "parts_still_compiling": sum(not each.is_set() for each in self._compiled.values()),
                }
                child.stdin.close()
                self._listen(child, min(self._left(), _TURN * self.seconds), status)
        if not status["outcome"].startswith("timed out"):
            status["outcome"] = f"failed with code {child.returncode}" if child.returncode else "done"
        self._ended[part.name].set()
        with errors:
            errors.seek(0)
            text = errors.read()
        with self._writing:
            status |= {"ended_after_seconds": round(time.monotonic() - self.started)}
            status |= {"last_words": text[-300:]} if status["outcome"] != "done" else {}
            with (self.out / "report.log").open("a", encoding="utf-8") as whole:
                whole.write(f"== {part.name}\n{text}")
        print(f"{part.name}: {status['outcome']}", file=sys.stderr, flush=True)
        self.write()

    def run(self) -> bool:
        """Whether all went well."""
        self.out.mkdir(parents=True, exist_ok=True)
        (self.out / "report.log").write_text("")
        self.write()
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            work = zip(self.parts, self.tables["parts"], strict=True)
            threads = [
                threading.Thread(target=self._run, args=(*each, tempfile.mkdtemp(dir=scratch)), daemon=True)
                for each in work
            ]
            try:
                for step in (threading.Thread.start, threading.Thread.join):
                    list(map(step, threads))
            finally:
                for child in self.children:
                    child.kill()
        agree = all(row["verdict"] == "agrees" for row in self.tables["selftest"])
        return agree and all(row["outcome"] == "done" for row in self.tables["parts"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--quick", action="store_true", help="small links and a few checks, to try the report"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    report = Report(
        options.out, parts_for(options.quick), options.quick, cores, SECONDS * max(CORES / cores, 1)
    )
    try:
        went_well = report.run()
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        sys.exit(f"cannot write the report: {error}")
    print(markdown(report.tables))
    sys.exit(not went_well)


if __name__ == "__main__":
    main()
