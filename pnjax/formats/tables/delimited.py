"""Splits text into rows of cells, finding the separator from the rows that hold numbers."""

import csv
import re
from collections.abc import Callable
from functools import partial

from pnjax.errors import InputError
from pnjax.formats.tables.table import Row
from pnjax.formats.text.numbers import FREQUENCY_UNIT, LEVEL_UNIT, numeral, tidy

Splitter = Callable[[str], list[str]]

SAMPLED_LINES = 300
MAX_LINE_LENGTH = 100_000
_COMMENT = re.compile(r"(?:#(?!N/A|[A-Z/0]+[!?])|%|!|//|\*(?= ))+\s*")
_TRAILING_COMMENT = re.compile(r"(?<=[\w,;)\]])\s+(?:#|%|!|//)(?:\s.*|[a-z].*)$")
_BELONGS_TO_PREVIOUS = re.compile(rf"{FREQUENCY_UNIT}|{LEVEL_UNIT}|[(\[].*")
_HALF_CUT = re.compile(rf"\d(?: ?(?:{FREQUENCY_UNIT}))?[,;\s]+[-+]?\d|\d[,;]$")
_DIGIT_GROUP_SPACE = re.compile(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3}(?!\d))")


def _split_on(separator: str, line: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _split_on_spaces(line: str) -> list[str]:
    cells: list[str] = []
    for word in re.findall(r'"[^"]*"|\S+', _DIGIT_GROUP_SPACE.sub("'", line)):
        if cells and _BELONGS_TO_PREVIOUS.fullmatch(word):
            cells[-1] += f" {word}"
        elif cells and tidy(cells[-1]) == "-":
            cells[-1] += word
        else:
            cells.append(word.strip('"'))
    return cells


def _split_between_decimal_commas(line: str) -> list[str]:
    return re.split(r"(?<!\d),|,(?!\d)", line)


_split_on_commas = partial(_split_on, ",")
_SPLITTERS: tuple[Splitter, ...] = (
    partial(_split_on, ";"),
    partial(_split_on, "\t"),
    partial(_split_on, "|"),
    lambda line: [cell.strip('"') for cell in line.split(", ")],
    _split_on_commas,
    _split_on_spaces,
    partial(_split_on, ":"),
)


def _fitness(split: Splitter, lines: list[str], is_number: Callable[[str], object]) -> float:
    """Counts the lines that give two numbers, less for each that leaves a number half cut."""
    score = 0.0
    for line in lines:
        cells = [tidy(cell) for cell in split(line)]
        words = [cell for cell in cells if not is_number(cell)]
        if len(cells) - len(words) >= 2:
            score += 0.6 if any(map(_HALF_CUT.search, words)) else 1.0
        elif len(cells) > 1 and is_number(cells[0]):  # no trace, but the message can name the bad cell
            score += 0.001
    return score


def _refuse_cut_numbers(rows: list[Row], name: str, decimal: str | None) -> None:
    """A comma or a space may separate cells and also sit inside numbers, which then fall apart."""
    data = [row for row in rows if not row.is_comment and numeral(row.cell(0)) and numeral(row.cell(1))]
    widths = {sum(1 for cell in row.cells if numeral(cell)) for row in data}
    for row in data:
        grouped = re.match(r"\d{1,3}((?:\|\d{3})+)(?:\.\d+)?\|-", "|".join(map(str, row.cells)))
        if grouped and (len(widths) > 1 or "|0" in grouped[1]):
            raise InputError(
                f"{name}, line {row.number}: a thousands separator cuts the offset in two; "
                "remove those separators, or separate the columns with semicolons"
            )
    has_points = any("." in str(cell) for row in data for cell in row.cells)
    header_width = max((len(row.cells) for row in rows if not any(map(numeral, row.cells))), default=0)
    for row in data if decimal is None and not has_points else ():
        if len(row.cells) > header_width and re.search(r",-\d+,\d+$", row.text):
            raise InputError(
                f"{name}, line {row.number}: the last comma may be a decimal mark or start another column; "
                "add --trace decimal=comma or --trace decimal=point"
            )


def split_rows(
    text: str, name: str, decimal: str | None = None, is_number: Callable[[str], object] = numeral
) -> list[Row]:
    """`is_number` is for other numbers than a trace's, which may fill a line and group no digits."""
    lines, is_trace = [], is_number is numeral
    for number, line in enumerate(text.replace("\0", "").split("\n"), start=1):
        if is_trace and len(line) > MAX_LINE_LENGTH:
            raise InputError(f"{name}, line {number} is over {MAX_LINE_LENGTH} long; put one point on a line")
        comment = _COMMENT.match(line.lstrip())
        content = line.lstrip()[comment.end() :] if comment else _TRAILING_COMMENT.sub("", line)
        remark = "" if comment else line[len(content) :].strip().lstrip("#%!/ ")
        if content.strip():
            lines.append((number, content.rstrip(), comment is not None, tidy(remark)))
    body = [content for _, content, is_comment, _ in lines if not is_comment]
    sample = body[:: max(1, len(body) // SAMPLED_LINES)]
    split = max(_SPLITTERS, key=lambda splitter: _fitness(splitter, sample, is_number))
    if split is _split_on_commas and decimal == "," and not any('"' in line for line in sample):
        split = _split_between_decimal_commas
    rows = [
        Row(number, tuple(tidy(cell) for cell in split(content)), is_comment, tidy(content), remark)
        for number, content, is_comment, remark in lines
    ]
    if split in (_split_on_commas, _split_on_spaces) and is_trace:
        _refuse_cut_numbers(rows, name, decimal)
    return rows
