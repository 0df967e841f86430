"""Counts kernel launches, host waits and bytes moved in optimised HLO text."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "opt-barrier"}
_READ_IN_PART = {"slice", "dynamic-slice", "gather"}
# With the place of the update among the operands.
_WRITE_IN_PLACE = {"dynamic-update-slice": 1, "scatter": 2}
_SECTOR = 32  # bytes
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


def _spread(access: _Instruction, array: _Instruction) -> int:
    """A gather or scatter that picks along the axis that is contiguous moves a sector for each element."""
    picked = re.search(r"(?:start_index_map|scatter_dims_to_operand_dims)=\{([\d,]*)", access.line)
    shape = re.search(r"= [a-z]+(\d*)\[([\d,]+)\]\{([\d,]+)", array.line)
    if not (picked and shape):
        return 1
    sides = shape[2].split(",")
    contiguous = next((axis for axis in shape[3].split(",") if sides[int(axis)] != "1"), "")
    return 8 * _SECTOR // int(shape[1] or 8) if contiguous in picked[1].split(",") else 1


def _moved_by_fusion(body: dict[str, _Instruction]) -> int:
    """Its inputs and outputs, each once. Of one that is sliced or updated in place, only that part."""

    def read(name: str) -> int:
        parts = 0
        for own, user in body.items():
            if name in user.operands[1:] or (name in user.operands and user.opcode not in _WRITE_IN_PLACE):
                is_part = user.opcode in _READ_IN_PART and name == user.operands[0]
                size = user.size * _spread(user, body[name]) if is_part else body[name].size
                parts += read(own) if user.opcode == "bitcast" else size
        return min(parts, body[name].size)

    def written(output: _Instruction) -> int:
        if output.opcode in _WRITE_IN_PLACE:
            before, update = body[output.operands[0]], body[output.operands[_WRITE_IN_PLACE[output.opcode]]]
            own = min(update.size * _spread(output, before), before.size)
            return own + (written(before) if before.opcode in _WRITE_IN_PLACE else 0)
        is_wrapper = output.opcode in ("tuple", "bitcast")
        return sum(written(body[name]) for name in output.operands) if is_wrapper else output.size

    return sum(read(name) for name in body if body[name].opcode == "parameter") + written(
        [*body.values()][-1]
    )


class Launch(NamedTuple):
    """A kernel, or with no `line` a wait of the host, and how often it comes."""

    times: float
    bytes_moved: int = 0
    line: str = ""


def launches(text: str, turns: Sequence[Sequence[float]]) -> Iterator[Launch]:
    """`turns` are those of turns.py. The host waits at each conditional and each test of an open loop."""
    bodies, entry = _computations(text)

    def within(name: str, times: float) -> Iterator[Launch]:
        body = bodies[name]
        for size, opcode, operands, called, line in body.values() if times else ():
            known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
            if opcode == "while" and known:
                yield from within(_part(line, "body"), times * int(known[1]))
            elif opcode == "while":
                (count,) = turns[_site(line)]
                yield Launch(times * (count + 1))
                yield from within(_part(line, "condition"), times * (count + 1))
                yield from within(_part(line, "body"), times * count)
            elif opcode == "conditional":
                yield Launch(times)
                branches = called[::-1] if "true_computation" in line else called
                for branch, share in zip(branches, turns[_site(line)], strict=True):
                    yield from within(branch, times * share)
            elif opcode in ("call", "async-start"):
                yield from within(called[0], times)
            elif opcode == "fusion" and called:
                yield Launch(times, _moved_by_fusion(bodies[called[0]]), line)
            elif opcode not in _FREE and not opcode.endswith("-done"):
                yield Launch(times, size + sum(body[name].size for name in operands if name in body), line)

    return within(entry, 1.0)


def _part(line: str, name: str) -> str:
    return re.search(rf"{name}=%?([\w.-]+)", line)[1]


def _site(line: str) -> int:
    if not (found := re.search(r'op_name="[^"]*site(\d+)\)*/(while|cond)"', line)):
        raise ValueError(f"no run has counted this loop or conditional: {line[-300:]}")
    return int(found[1])


def cost_of(text: str, turns: Sequence[Sequence[float]]) -> Cost:
    found = list(launches(text, turns))
    kernels, waits = (sum(each.times for each in found if bool(each.line) == kind) for kind in (True, False))
    return Cost(round(kernels), round(waits), round(sum(each.times * each.bytes_moved for each in found)))


def largest_array(text: str) -> int:
    """In elements, inside the kernels too, where they are indexed but never stored."""
    shapes = set(re.findall(r"\b(?:pred|[a-z]+\d+)\[([\d,]+)\]", text))
    return max(math.prod(map(int, sides.split(","))) for sides in shapes)
