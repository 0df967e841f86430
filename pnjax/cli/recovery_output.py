"""What `pnjax recover` shows: a report as text or JSON-ready data."""

import math
from typing import Any

from pnjax.formats.text.numbers import format_hertz
from pnjax.model.description import describe
from pnjax.model.oscillators import PowerLaw
from pnjax.recovery.result import Recovery

SHOWN_SLIPS = 8


def report_data(recovery: Recovery) -> dict[str, Any]:
    names = ("locked", "problem", "locked_share", "gain", "frequency_offset", "snr_db", "evm", "ambiguity")
    return {
        "num_symbols": len(recovery.symbols),
        **{name: getattr(recovery, name) for name in names},
        "slips": recovery.slips.tolist(),
        "oscillator": describe(recovery.oscillator),
    }


def _slips(recovery: Recovery) -> str:
    if not len(recovery.slips):
        return "none suspected" if recovery.locked else "unknown without lock"
    places = ", ".join(map(str, recovery.slips[:SHOWN_SLIPS]))
    return f"{len(recovery.slips)} suspected, near {places}" + ", ..." * (len(recovery.slips) > SHOWN_SLIPS)


def _rotation(recovery: Recovery) -> str:
    if recovery.ambiguity == 1:
        return "resolved" if recovery.locked else "unknown without lock"
    return (
        f"ambiguous by multiples of {360 / recovery.ambiguity:g} degrees, and the offset by multiples of "
        f"1/{recovery.ambiguity} cycle a symbol; pilots resolve it"
    )


def report_text(recovery: Recovery, symbol_rate: float | None, oscillator_given: bool) -> str:
    offset = f"{recovery.frequency_offset:.6g} cycles a symbol"
    if symbol_rate:
        offset += f" ({format_hertz(recovery.frequency_offset * symbol_rate)})"
    model, oscillator = recovery.oscillator, "as given"
    if isinstance(model, PowerLaw) and not oscillator_given:
        oscillator = f"learned, per symbol: k0={model.k0:.3g}, k2={model.k2:.3g}, k3={model.k3:.3g}"
    lock = f"locked over {math.floor(1000 * recovery.locked_share) / 10:g} % of the capture"
    fields = {
        "Lock": lock if recovery.locked else f"NOT LOCKED: {recovery.problem}",
        "Symbols": f"{len(recovery.symbols):,}",
        "SNR": f"{recovery.snr_db:.1f} dB",
        "EVM": f"{100 * recovery.evm:.2f} %, against the decisions",
        "Gain": f"{recovery.gain:.5g}",
        "Offset": offset,
        "Oscillator": oscillator,
        "Rotation": _rotation(recovery),
        "Slips": _slips(recovery),
    }
    return "\n".join(f"{name:<13}{value}" for name, value in fields.items())
