"""Symbols written as text. Each column has a role, from its header; one without is told or refused."""

import re
from pathlib import Path

import numpy as np

from pnjax.errors import InputError, note, quoted
from pnjax.formats.files import listing
from pnjax.formats.text.numbers import words
from pnjax.formats.text.vectors import TextColumn, counts_rows, read_columns

# A header has the first of these roles that it names: `real part` is I, and `symbol index` an index.
_ROLES = {
    "note": "note notes comment comments remark remarks name names description descriptions tag tags type",
    "label": "label labels bit bits binary bin decimal dec hex gray grey code word mapping pattern",
    "index": "index idx n k no nr number id row",
    "Q": "q im imag imaginary quadrature quad y",
    "I": "i re real inphase x",
    "magnitude": "magnitude mag amplitude amp ampl abs radius r rho modulus",
    "angle": "phase angle arg argument theta phi θ φ deg degree degrees rad radian radians",
    "symbol": "symbol symbols sym point points pilot pilots value values complex iq s z p probability",
}
_FILLER = f"{_ROLES['symbol']} of the in index msb first lin linear"
_BESIDE_VALUES = ("note", "words", "label", "index")
_NEVER_CARTESIAN = {"label", "magnitude", "angle", "unclear"}


def _role(name: str) -> str:
    """Empty for an unknown name. Other words, such as dB or LSB, make a label or a polar column unclear."""
    found = set(words(re.sub(r"(?i)\bin.phase", "inphase", name)))
    role = next((role for role, known in _ROLES.items() if found.intersection(known.split())), "")
    if role in ("I", "Q") or found.issubset(f"{_ROLES.get(role)} {_FILLER}".split()):
        return role
    return "unclear" if role in _NEVER_CARTESIAN else ""


def _label_order(column: TextColumn) -> list[int]:
    """The rows by label, if the labels count from 0 or from 1 in decimal, binary or hexadecimal."""
    cells = [re.sub(r"[\s_']|\.0*$", "", cell.lower()) for cell in column.cells]
    readings = [column.parsed.real]
    for base, digits in ((2, "[01]{1,30}"), (16, "[0-9a-f]{1,8}")):
        readings += [np.array([int(cell, base) if re.fullmatch(digits, cell) else -1 for cell in cells])]
    return next((np.argsort(labels).tolist() for labels in readings if counts_rows(np.sort(labels))), [])


def _by_label(values: np.ndarray, labels: list[TextColumn], path: Path) -> np.ndarray:
    orders, named = list(map(_label_order, labels)), listing(map(str, labels))
    if not any(orders) and not any(column.is_numeric for column in labels):
        note(f"{path} has no numbers in {named}, so its points are labelled in the order of their rows")
        return values
    if not all(order and order == orders[0] for order in orders):
        raise InputError(f"{path} must give each point one label from 0 to {len(values) - 1}, in {named}")
    return values[orders[0]]


def _radians(column: TextColumn, path: Path) -> np.ndarray:
    angles, stated = column.numbers(), re.search(r"deg|°|rad", column.name.lower())
    unit = stated[0] if stated else "deg" if np.abs(angles).max() > 2.01 * np.pi else "rad"
    if not stated:
        note(f"{path}: took {column} in {unit}, as it names no unit; if wrong, head it (deg) or (rad)")
    return angles if unit == "rad" else angles * np.pi / 180


def _values(roles: dict[TextColumn, str], line: int, path: Path) -> np.ndarray:
    """From the columns that hold the symbols: one of them, I and Q, or magnitude and angle."""
    named, columns, kinds = {role: column for column, role in roles.items()}, [*roles], [*roles.values()]
    is_real = all(np.isrealobj(column.numbers()) for column in columns)
    if is_real and sorted(kinds) in (["angle"], ["angle", "magnitude"]):
        radii = named["magnitude"].numbers() if "magnitude" in named else 1
        return radii * np.exp(1j * _radians(named["angle"], path))
    if kinds[:1] == ["Q"] or kinds[1:] == ["I"]:
        columns.reverse()
    listed = listing(map(str, columns)) or "no column"
    if len(columns) != 1 and not (len(columns) == 2 and is_real and _NEVER_CARTESIAN.isdisjoint(kinds)):
        cure = "write one symbol on each line, as 1-1j, or headed I,Q or magnitude,phase (deg)"
        raise InputError(f"{path} has numbers in {listed}, from line {line} on; {cure}")
    if is_real and any(c.name for c in columns) and sorted(kinds) not in (["I", "Q"], ["I"], ["symbol"]):
        note(f"{path}: took {listed} as {' and '.join('IQ'[: len(columns)])}, not knowing such a header")
    return columns[0].numbers() + (1j * columns[1].numbers() if columns[1:] else 0)


def _roles(columns: list[TextColumn], by_label: bool, path: Path) -> dict[TextColumn, str]:
    """A column with no telling name may still show that it counts the rows, or labels them."""
    if [column.name.lower() for column in columns] == ["r", "i"]:
        return dict(zip(columns, "IQ", strict=True))
    roles = {column: _role(column.name) or ("" if column.is_numeric else "words") for column in columns}
    for column in (column for column in columns if roles[column] in ("", "symbol", "note")):
        others = [other for other in columns if other is not column and roles[other] not in _BESIDE_VALUES]
        is_spare = len(others) > 1 or any(np.iscomplex(other.parsed).any() for other in others)
        may_count = column is columns[0] and (is_spare or len(column.cells) > 2)
        if others and may_count and counts_rows(column.parsed):
            roles[column] = "index"
        elif others and by_label and (is_spare or "00" in column.cells) and _label_order(column):
            note(f"{path}: took {column} as the points' labels; head it label to confirm that")
            roles[column] = "label"
    return roles


def _tell_unused(texts: list[str], is_headed: bool, path: Path) -> None:
    """Bits in a comment may be labels, and without a header, a title may say that the columns are polar."""
    for text in texts:
        is_polar = {"magnitude", "angle"} & {*map(_role, words(text))} or "polar" in words(text)
        if re.fullmatch("[01]{2,}", text) or (not is_headed and (is_polar or words(text)[:2] == ["q", "i"])):
            note(f"{path}: made no use of the text {quoted(text)}; only a header gives a column its role")
            return


def read_text_symbols(path: Path, by_label: bool) -> np.ndarray:
    """`by_label` puts a constellation's points in the order of their labels; pilots keep that of the rows."""
    columns, texts = read_columns(path, lambda name: _role(name) in _ROLES)
    rows, is_headed = columns[0].rows, any(column.name for column in columns)
    if len(rows) == 1 and not is_headed:
        values = np.concatenate([column.numbers() for column in columns])
        if len(values) == 2 and np.isrealobj(values):
            note(f"{path} is read as two real symbols; write a single complex one as 1+1j")
        return values
    roles = _roles(columns, by_label, path)
    having = {role: [column for column in columns if roles[column] == role] for role in _BESIDE_VALUES}
    coordinates = {column: role for column, role in roles.items() if role not in having}
    values = _values(coordinates, rows[0].number, path)
    _tell_unused(texts, is_headed, path)
    if by_label and not is_headed and len(coordinates) == 2 and values.real.min() > 0:
        note(f"{path}: took I and Q, though no I is negative; if they are polar, head them magnitude,phase")
    for column in having["words"]:
        note(f"{path}: passed over the words in {column}, on {sum(map(bool, column.cells))} line(s)")
    if by_label and (labels := having["label"] or having["index"]):
        return _by_label(values, labels, path)
    for column in (column for column in having["index"] if not counts_rows(column.numbers())):
        raise InputError(f"{path} has {column}, which does not count the rows; give every symbol in turn")
    return values
