"""Notes on where a trace's ends and the integral's differ, and that moves a result."""

import numpy as np

from pnjax.errors import note
from pnjax.formats.text.numbers import format_hertz
from pnjax.formats.traces.cleaning import Spur
from pnjax.model.spectra import Measured

_NOTABLE_SHARE = 0.1


def _power_from(trace: Measured, start: float) -> float:
    """In one sideband, up to the last offset. Between two points the density is a power of the offset."""
    offsets = np.append(start, trace.offsets[trace.offsets > start])
    logs = np.log(offsets) + trace.level_db(offsets) * np.log(10) / 10
    rises = np.where(np.diff(logs) == 0, 1e-300, np.diff(logs))
    return float(np.sum(np.exp(logs[:-1]) * np.expm1(rises) / rises * np.diff(np.log(offsets))))


def note_held_level(trace: Measured, name: str) -> None:
    if trace.offsets[-1] < (end := trace.bandwidth or trace.symbol_rate / 2):
        note(
            f"{name} ends at {format_hertz(trace.offsets[-1])}, so its last level, "
            f"{trace.levels[-1]:.1f} dBc/Hz, is held up to {format_hertz(end)}; --bandwidth sets that limit"
        )


def note_what_is_left_out(trace: Measured, spurs: tuple[Spur, ...], name: str) -> None:
    """Of R(0): the noise past the integral's end, and any below the first offset."""
    first, rate = trace.offsets[0], trace.symbol_rate
    share = _power_from(trace, end := trace.bandwidth or rate / 2) / _power_from(trace, first)
    count = sum(spur.offset > end and trace.level_db(np.array(spur.offset)) >= spur.level for spur in spurs)
    if count or share > _NOTABLE_SHARE:
        note(
            f"{name} has {100 * share:.3g} % of its power{f', with {count} spur(s),' * bool(count)} past "
            f"{format_hertz(end)}, where the integral ends; --bandwidth moves that end"
        )
    below = 4 * 10 ** (trace.levels[0] / 10) * first * (1 - np.sinc(2 * first / rate))
    if below > _NOTABLE_SHARE * (variance := trace.acf(1)[0]):
        note(
            f"{name} starts at {format_hertz(first)}, and nothing is taken below that. Its first level, "
            f"held down to 0 Hz, would make R(0) {1 + below / variance:.2g} times as large; add a lower point"
        )
