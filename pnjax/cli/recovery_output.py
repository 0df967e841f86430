"""What `pnjax recover` shows: a report as text, or as JSON-ready data."""

import math

import numpy as np

from pnjax.formats.text.numbers import format_hertz
from pnjax.model.description import describe
from pnjax.model.oscillators import PowerLaw
from pnjax.recovery.result import BURST_FIELDS, Burst, Recovery
from pnjax.recovery.source import entropy_bits

SHOWN_SLIPS = 8
SHOWN_BURSTS = 12
_FIELDS = ("locked", "problem", "locked_share", "gain", "frequency_offset", "snr_db", "evm", "ambiguity")


def _plain(result: Recovery | Burst, names: tuple[str, ...]) -> dict[str, object]:
    values = {name: getattr(result, name) for name in names}
    return values | {"dc_offset": [result.dc_offset.real, result.dc_offset.imag]}


def report_data(recovery: Recovery) -> dict[str, object]:
    return {
        "num_symbols": len(recovery.symbols),
        **_plain(recovery, (*_FIELDS, "frequency_range", "inverted")),
        "slips": recovery.slips.tolist(),
        "oscillator": describe(recovery.oscillator),
        "shaping": None if recovery.shaping is None else recovery.shaping.tolist(),
        "bursts": [_plain(burst, BURST_FIELDS) | {"num_taps": len(burst.taps)} for burst in recovery.bursts],
        "front_end": recovery.front_end and recovery.front_end.summary(),
    }


def _slips(recovery: Recovery) -> str:
    if not len(recovery.slips):
        return "none suspected" if recovery.locked else "unknown without lock"
    places = ", ".join(map(str, recovery.slips[:SHOWN_SLIPS]))
    return f"{len(recovery.slips)} suspected, near {places}" + ", ..." * (len(recovery.slips) > SHOWN_SLIPS)


def _rotation(recovery: Recovery) -> str:
    if recovery.ambiguity == 1:
        return "resolved" if recovery.locked else "unknown without lock"
    each = ", in each burst on its own" * (len(recovery.bursts) > 1)
    return f"ambiguous by multiples of {360 / recovery.ambiguity:g} degrees{each}; pilots resolve it"


def _offset(recovery: Recovery, symbol_rate: float | None) -> list[tuple[str, str]]:
    def shown(cycles: float) -> str:
        hertz = f" ({format_hertz(cycles * symbol_rate)})" if symbol_rate else ""
        return f"{cycles:.6g} cycles a symbol{hertz}"

    offset, reach = recovery.frequency_offset, recovery.frequency_range
    rows = [("Offset", shown(offset) + " from the centre" * (recovery.front_end is not None))]
    if reach < 0.5 and recovery.front_end is None:
        alias = offset - math.copysign(2 * reach, offset)
        text = f"offsets can be told apart only within ±{shown(reach)}"
        rows.append(("Range", f"{text}; an alias such as {alias:.4g} fits too, so give --centre if in doubt"))
    return rows


def _corrections(recovery: Recovery) -> list[tuple[str, str]]:
    """A row for each thing that was found and undone."""
    main, rows = max(recovery.bursts, key=len, default=None), []
    if recovery.dc_offset:
        level = 20 * math.log10(abs(recovery.dc_offset) / recovery.gain)
        removed = f"{recovery.dc_offset:.3g} on average ({level:+.1f} dB against the gain), removed"
        rows.append(("DC offset", removed))
    if recovery.inverted:
        rows.append(("Spectrum", "inverted, as the pilots show, so the samples were conjugated"))
    if main is not None and np.count_nonzero(powers := np.abs(np.r_[main.taps, main.image_taps]) ** 2) > 1:
        level = 10 * math.log10(powers.sum() / powers.max() - 1)
        wide = f" and {len(main.image_taps)} for a skew or an image of I and Q" * bool(main.image_taps.any())
        rows.append(("Equaliser", f"{len(main.taps)} taps{wide}, undoing distortion of {level:.1f} dB"))
    if main is not None and any(main.modulator):
        faults = zip(("carrier leak", "I/Q image"), main.modulator, strict=True)
        found = " and ".join(f"{name} of {20 * np.log10(abs(size)):.1f} dB" for name, size in faults if size)
        rows.append(("Transmitter", f"{found}, removed"))
    if recovery.shaping is not None:
        rows.append(("Shaping", f"{entropy_bits(recovery.shaping):.2f} bits a symbol"))
    return rows


def _bursts(recovery: Recovery) -> list[tuple[str, str]]:
    if [len(burst) for burst in recovery.bursts] in ([], [len(recovery.symbols)]):
        return []
    rows = [("Bursts", f"{len(recovery.bursts):,}, with {sum(map(len, recovery.bursts)):,} symbols in all")]
    for burst in recovery.bursts[:SHOWN_BURSTS]:
        verdict = "locked" if burst.locked else f"NOT LOCKED: {burst.problem}"
        place = f"{burst.start:,} to {burst.stop:,}"
        rows.append(("", f"{place}: {burst.snr_db:.1f} dB, gain {burst.gain:.3g}, {verdict}"))
    return rows + [("", "... (--json lists them all)")] * (len(recovery.bursts) > SHOWN_BURSTS)


def report_rows(
    recovery: Recovery, symbol_rate: float | None, oscillator_given: bool
) -> list[tuple[str, str]]:
    """Each a label and a text."""
    model, oscillator = recovery.oscillator, "as given"
    if isinstance(model, PowerLaw) and not oscillator_given:
        oscillator = f"learned, per symbol: k0={model.k0:.3g}, k2={model.k2:.3g}, k3={model.k3:.3g}"
    lock = f"locked over {math.floor(1000 * recovery.locked_share) / 10:g} % of the signal"
    timed = recovery.front_end
    return [
        ("Lock", lock if recovery.locked else f"NOT LOCKED: {recovery.problem}"),
        ("Symbols", f"{len(recovery.symbols):,}"),
        *(timed.describe(symbol_rate and symbol_rate * timed.samples_per_symbol) if timed else []),
        ("SNR", f"{recovery.snr_db:.1f} dB"),
        ("EVM", f"{100 * recovery.evm:.2f} %, against the decisions"),
        ("Gain", f"{recovery.gain:.5g}"),
        *_offset(recovery, symbol_rate),
        *_corrections(recovery),
        ("Oscillator", oscillator),
        ("Rotation", _rotation(recovery)),
        ("Slips", _slips(recovery)),
        *_bursts(recovery),
    ]
