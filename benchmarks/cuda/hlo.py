"""Counts kernel launches and host waits in optimised HLO text."""

import functools
import re
from typing import NamedTuple

# Turns of an open loop, whose count is known only when it runs: Newton's method, the conjugate gradients
# inside it, and the mixture over the points of 16-QAM.
ASSUMED_TURNS = 16
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "opt-barrier"}
_HEADER = re.compile(r"(ENTRY )?%?([\w.-]+) .*\{$")
_OPCODE = re.compile(r"\s([a-z][a-z0-9-]*)\(")
_CALLED = re.compile(r"\b(?:body|condition|to_apply|calls|\w+_computations?)=(\{[^}]*\}|%?[\w.-]+)")


class Cost(NamedTuple):
    kernels: int = 0
    host_waits: int = 0


def _computations(text: str) -> tuple[dict[str, list[str]], str]:
    bodies, entry, lines = {}, "", []
    for line in text.splitlines():
        if not line.startswith(" ") and (header := _HEADER.match(line)):
            lines = bodies[header[2]] = []
            entry = header[2] if header[1] else entry
        elif line.startswith(" ") and " = " in line:
            lines.append(line)
    return bodies, entry


def _summed(costs: list[Cost], times: int = 1) -> Cost:
    return Cost(*(times * sum(column) for column in zip(Cost(), *costs, strict=True)))


def cost_of(text: str, outer_loops: int = 1) -> Cost:
    """A conditional costs its dearest branch.

    `outer_loops` open loops, one directly inside the other, count for one turn. The first is over tiles.
    """
    bodies, entry = _computations(text)

    def of_instruction(line: str, outer_loops: int) -> Cost:
        opcode = _OPCODE.search(line.partition(" = ")[2])[1]
        names = re.findall(r"[\w.-]+", " ".join(_CALLED.findall(line)))
        if opcode == "while" and (known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line)):
            return _summed([of_computation(re.search(r"body=%?([\w.-]+)", line)[1])], int(known[1]))
        if opcode == "while":
            parts = [of_computation(name, max(outer_loops - 1, 0)) for name in names]
            return _summed([*parts, Cost(0, 1)], 1 if outer_loops else ASSUMED_TURNS)
        if opcode == "conditional":
            return _summed([max(map(of_computation, names)), Cost(0, 1)])
        if opcode in ("call", "async-start"):
            return _summed([of_computation(name, outer_loops) for name in names])
        return Cost(int(opcode not in _FREE and not opcode.endswith("-done")))

    @functools.cache
    def of_computation(name: str, outer_loops: int = 0) -> Cost:
        return _summed([of_instruction(line, outer_loops) for line in bodies[name]])

    return of_computation(entry, outer_loops)
