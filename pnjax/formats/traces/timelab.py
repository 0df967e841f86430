"""TimeLab's .tim files: typed settings, then counted blocks of numbers. FPN is the phase noise."""

import re

from pnjax.errors import InputError, note, quoted
from pnjax.formats.files import listing
from pnjax.formats.tables.table import Row, Table
from pnjax.formats.text.numbers import numeral, tidy
from pnjax.formats.traces.ke5fx import trace_table

_SETTING = re.compile(r'(?m)^[ \t]*[A-Z][A-Z\d]{2}[ \t]+0[xX][\da-fA-F]+[ \t]+"([^"\n]*)"[ \t]*(\S*)')
_OTHER_BLOCKS = {"", "TIC", "PNF", "AMF"}  # the time errors, and the instrument's floors of PM and AM noise


def is_tim(text: str) -> bool:
    return bool(_SETTING.search(text) or re.search(r"(?m)^FPN[ \t]+\d", text))


def _bins(head: list[str], lines: list[Row], name: str) -> list[Row]:
    """A bin starts with its offset and level. Its further lines are shorter, or start with a level."""
    bins = [row for row in lines if len(row.cells) == len(lines[0].cells) and row.text[0] != "-"]
    if head[1:2] != [str(len(bins))]:
        raise InputError(f"{name} lacks the bins that {quoted(' '.join(head))} promises; save it again")
    if head[2:4] not in ([], ["0", str(len(bins) - 1)]):
        note(f"{name}: read all {len(bins)} bins, and made no use of the range in {quoted(' '.join(head))}")
    return [Row(row.number, row.cells[:2]) for row in bins]


def tim_tables(text: str, name: str) -> list[Table]:
    settings = {key: found.value() for key, value in _SETTING.findall(text) if (found := numeral(value))}
    blocks: list[tuple[list[str], list[Row]]] = [([""], [])]
    for number, line in enumerate(text.split("\n"), start=1):
        cells = tidy(line.partition(";")[0]).split()
        if cells and re.fullmatch(r"(?!NAN|INF)[A-Z][A-Z\d]{2}", cells[0]):
            blocks.append((cells, []))
        elif cells and blocks[-1][0][0] not in _OTHER_BLOCKS:
            blocks[-1][1].append(Row(number, tuple(cells)))
    spectra = [_bins(head, lines, name) for head, lines in blocks if head[0] == "FPN" and lines]
    if not spectra:
        raise InputError(f"{name} is a TimeLab file with no phase noise, as it has no FPN bins; measure that")
    carrier = settings.get("Input Freq")
    neutral = {"PN Gain": 0, "Scale Factor": 1, "Rescale Phase": 1, "DUT Freq": carrier}
    unused = [f"{key} = {value:g}" for key, value in settings.items() if value != neutral.get(key, value)]
    if unused := unused + [f"the block {head[0]}" for head, lines in blocks if lines and head[0] != "FPN"]:
        note(f"{name}: took the FPN levels as they are stored, and made no use of {listing(unused)}")
    return [trace_table(f"FPN {number}", carrier, bins) for number, bins in enumerate(spectra, start=1)]
