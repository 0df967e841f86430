"""TimeLab's .tim files: typed settings, then counted blocks of numbers.

Each FPN block is one stage of the phase noise: a whole FFT, of which its head names the bins to show.
"""

import re

from pnjax.errors import InputError, note, quoted
from pnjax.formats.files import listing
from pnjax.formats.tables.table import Row, Table
from pnjax.formats.text.numbers import numeral, tidy
from pnjax.formats.traces.ke5fx import trace_table

_SETTING = re.compile(r'(?m)^[ \t]*[A-Z][A-Z\d]{2}[ \t]+0[xX][\da-fA-F]+[ \t]+"([^"\n]*)"[ \t]*(\S*)')
# The time errors, the instrument's floors of PM and AM noise, and its lists of the spurs in each.
_OTHER_BLOCKS = {"", "TIC", "PNF", "AMF", "SPT", "SPA"}


def is_tim(text: str) -> bool:
    return bool(_SETTING.search(text) or re.search(r"(?m)^FPN[ \t]+\d", text))


def _visible_bins(head: list[str], lines: list[Row], name: str) -> list[Row]:
    """A bin starts with its offset and level, and has a shorter line for each raw channel."""
    bins = [row for row in lines if len(row.cells) == len(lines[0].cells)]
    total, first, last = (int(cell) if cell.isdecimal() else -1 for cell in [*head, "", "", ""][1:4])
    if not 0 <= first <= last < total == len(bins):
        raise InputError(f"{name} lacks the bins that {quoted(' '.join(head))} promises; save it again")
    return [Row(row.number, row.cells[:2]) for row in bins[first : last + 1]]


def tim_table(text: str, name: str) -> Table:
    settings = {key: found.value() for key, value in _SETTING.findall(text) if (found := numeral(value))}
    blocks: list[tuple[list[str], list[Row]]] = [([""], [])]
    for number, line in enumerate(text.split("\n"), start=1):
        cells = tidy(line.partition(";")[0]).split()
        if cells and re.fullmatch(r"(?!NAN|INF)[A-Z][A-Z\d]{2}", cells[0]):
            blocks.append((cells, []))
        elif cells and blocks[-1][0][0] not in _OTHER_BLOCKS:
            blocks[-1][1].append(Row(number, tuple(cells)))
    stages = [
        _visible_bins(head, lines, name) for head, lines in blocks if head[0] == "FPN" and head[1:2] != ["0"]
    ]
    if not stages:
        raise InputError(f"{name} is a TimeLab file with no phase noise, as it has no FPN bins; measure that")
    count = str(sum(head[0] == "FPN" for head, _ in blocks))
    for head in (head for head, _ in blocks if head[0] == "FCS" and head[2:3] != [count]):
        raise InputError(f"{name} lacks the stages that {quoted(' '.join(head))} promises; save it again")
    carrier = settings.get("Input Freq")
    neutral = {"PN Gain": 0, "Add'l PN Gain": 0, "Scale Factor": 1, "Rescale Phase": 1, "DUT Freq": carrier}
    unused = [f"{key} = {value:g}" for key, value in settings.items() if value != neutral.get(key, value)]
    if unused := unused + [f"the block {head[0]}" for head, lines in blocks if lines and head[0] != "FPN"]:
        note(f"{name}: took the FPN levels as they are stored, and made no use of {listing(unused)}")
    return trace_table("", carrier, [row for stage in reversed(stages) for row in stage])
