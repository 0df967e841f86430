"""The .pnp files of KE5FX's PN program: tagged lines, with a block of points for each decade."""

import re

from pnjax.errors import InputError, quoted
from pnjax.formats.tables.table import Row, Table
from pnjax.formats.text.numbers import tidy

_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d{1,2})?)"
_VALUES = {
    "CAR": rf"{_NUMBER} ?Hz(?:,.*)?",
    "EIF": rf"{_NUMBER}(?: ?Hz)?",
    "NCF": rf"{_NUMBER}(?: ?dB)?",
    "TRA": rf"\d+: *{_NUMBER} ?Hz, *{_NUMBER} ?dBc",
    "DRG": r"(-?\d+), *(-?\d+)",
    **dict.fromkeys(("DEC", "OVL", "DCC", "NTR"), r"(-?\d+)"),
}


def trace_table(title: str, carrier: float | None, rows: list[Row]) -> Table:
    """For a format that fixes its own units."""
    return Table(title, [Row(0, ("Carrier (Hz)", carrier or 0.0)), Row(0, ("f (Hz)", "L(f) (dBc/Hz)"))], rows)


def is_pnp(text: str) -> bool:
    return bool(re.search(r"(?im)^[ \t]*TRA\s+\d+:", text))


def pnp_table(text: str, name: str) -> Table:
    """Offsets and dBc/Hz. Each NCF, the correction to 1 Hz, is added to the levels under it."""
    state: dict[str, list[float]] = {}
    decades: dict[float, list[Row]] = {}
    promised: dict[float, float] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        tag, value = [*tidy(line).split(maxsplit=1), "", ""][:2]
        if (tag := tag.upper()) not in _VALUES:
            continue
        if not (match := re.fullmatch(_VALUES[tag], " ".join(value.split()), re.IGNORECASE)):
            raise InputError(f"{name}, line {number}: {quoted(line.strip())} is damaged; save the file again")
        state[tag] = list(map(float, match.groups()))
        if tag == "NTR" and state[tag] != [1]:
            raise InputError(f"{name} holds several traces in one .pnp file; save each on its own")
        if tag == "DEC":
            state.pop("OVL", None)
        # An OVL block measures part of a decade again, only to blend the plot across the seam.
        if tag == "TRA" and "OVL" not in state:
            if missing := [needed for needed in ("CAR", "DEC", "NCF") if needed not in state]:
                raise InputError(f"{name} has no {missing[0]} line above line {number}; save the file again")
            # Behind an external mixer the points lie around the IF; EIF is -1 without one.
            centre = state["EIF"][0] if state.get("EIF", [-1])[0] >= 0 else state["CAR"][0]
            point = state["TRA"][0] - centre, state["TRA"][1] + state["NCF"][0]
            decades.setdefault(state["DEC"][0], []).append(Row(number, point))
            promised[state["DEC"][0]] = state.get("DCC", [0])[0]
    is_short = any(len(decades[decade]) < promised[decade] for decade in decades)
    if is_short or not decades or ("DRG" in state and max(decades) < state["DRG"][-1] - 1):
        raise InputError(f"{name} has fewer points than it promises, so it is truncated; save it again")
    return trace_table("", state["CAR"][0], [row for rows in decades.values() for row in rows])
