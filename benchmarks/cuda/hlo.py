"""Counts kernel launches, host waits and bytes moved in optimised HLO text."""

import functools
import math
import re
from typing import NamedTuple

# Turns of an open loop, whose count is known only when it runs: Newton's method, the conjugate gradients
# inside it, and the mixture over the points of 16-QAM.
ASSUMED_TURNS = 16
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "opt-barrier"}
_READ_IN_PART = {"slice", "dynamic-slice", "gather"}
# With the place of the update among the operands.
_WRITE_IN_PLACE = {"dynamic-update-slice": 1, "scatter": 2}
_HEADER = re.compile(r"(ENTRY )?%?([\w.-]+) .*\{$")
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%?([\w.-]+) = (.*?)\s([a-z][a-z0-9-]*)\(([^)]*)")
_CALLED = re.compile(r"\b(?:body|condition|to_apply|calls|\w+_computations?)=(\{[^}]*\}|%?[\w.-]+)")


class Cost(NamedTuple):
    kernels: int = 0
    host_waits: int = 0
    bytes_moved: int = 0


class _Instruction(NamedTuple):
    size: int
    opcode: str
    operands: list[str]
    called: list[str]
    line: str


def _size(shape: str) -> int:
    arrays = re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", shape)
    return sum(int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", sides))) for bits, sides in arrays)


def _computations(text: str) -> tuple[dict[str, dict[str, _Instruction]], str]:
    bodies, entry, body = {}, "", {}
    for line in text.splitlines():
        if not line.startswith(" ") and (header := _HEADER.match(line)):
            body = bodies[header[2]] = {}
            entry = header[2] if header[1] else entry
        elif found := _INSTRUCTION.match(line):
            name, shape, opcode, operands = found.groups()
            called = re.findall(r"[\w.-]+", " ".join(_CALLED.findall(line)))
            body[name] = _Instruction(_size(shape), opcode, re.findall(r"%([\w.-]+)", operands), called, line)
    return bodies, entry


def _moved_by_fusion(body: dict[str, _Instruction]) -> int:
    """Its inputs and outputs, each once. Of one that is sliced or updated in place, only that part."""

    def read(name: str) -> int:
        parts = 0
        for own, user in body.items():
            if name in user.operands[1:] or (name in user.operands and user.opcode not in _WRITE_IN_PLACE):
                is_part = user.opcode in _READ_IN_PART and name == user.operands[0]
                parts += read(own) if user.opcode == "bitcast" else user.size if is_part else body[name].size
        return min(parts, body[name].size)

    def written(output: _Instruction) -> int:
        if output.opcode in _WRITE_IN_PLACE:
            before, update = body[output.operands[0]], body[output.operands[_WRITE_IN_PLACE[output.opcode]]]
            return update.size + (written(before) if before.opcode in _WRITE_IN_PLACE else 0)
        is_wrapper = output.opcode in ("tuple", "bitcast")
        return sum(written(body[name]) for name in output.operands) if is_wrapper else output.size

    return sum(read(name) for name in body if body[name].opcode == "parameter") + written(
        [*body.values()][-1]
    )


def _summed(costs: list[Cost], times: int = 1) -> Cost:
    return Cost(*(times * sum(column) for column in zip(Cost(), *costs, strict=True)))


def cost_of(text: str, outer_loops: int = 1) -> Cost:
    """A conditional costs its dearest branch.

    `outer_loops` open loops, one directly inside the other, count for one turn. The first is over tiles.
    """
    bodies, entry = _computations(text)

    def of_instruction(instruction: _Instruction, body: dict[str, _Instruction], outer_loops: int) -> Cost:
        size, opcode, operands, called, line = instruction
        if opcode == "while" and (known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line)):
            return _summed([of_computation(re.search(r"body=%?([\w.-]+)", line)[1])], int(known[1]))
        if opcode == "while":
            parts = [of_computation(name, max(outer_loops - 1, 0)) for name in called]
            return _summed([*parts, Cost(0, 1)], 1 if outer_loops else ASSUMED_TURNS)
        if opcode == "conditional":
            return _summed([max(map(of_computation, called)), Cost(0, 1)])
        if opcode in ("call", "async-start"):
            return _summed([of_computation(name, outer_loops) for name in called])
        if opcode in _FREE or opcode.endswith("-done"):
            return Cost()
        if opcode == "fusion" and called:
            return Cost(1, 0, _moved_by_fusion(bodies[called[0]]))
        return Cost(1, 0, size + sum(body[name].size for name in operands if name in body))

    @functools.cache
    def of_computation(name: str, outer_loops: int = 0) -> Cost:
        return _summed([of_instruction(each, bodies[name], outer_loops) for each in bodies[name].values()])

    return of_computation(entry, outer_loops)
