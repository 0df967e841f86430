"""The options of every command that takes an oscillator."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Annotated, Any

from pnjax.cli.options import Word, option

HEADING = "Oscillator"
SPEC_HELP = (
    "A trace file, a saved model, a table (1k:-80,1M:-130), a standard (3gpp-45ghz, dvb-s2-typical) or a "
    "model (flicker, wiener, powerlaw, ar, tabulated, polezero, laser, synth) with :key=value,... "
    "Each takes gain=DB. "
    "Join sources with +. A carrier offset is offset:rms=1e-3, in cycles a symbol, or offset:rms=2kHz."
)
TRACE_HELP = (
    "How to read an ambiguous trace; repeatable. The number or name of a trace, sheet or level "
    "column; unit=kHz|rad/s; decimal=point|comma; levels=UNIT (such as dBc/Hz or Hz^2/Hz) or unsigned; "
    "rbw=HZ; carrier_power=DBM; centre=HZ; measured_at=HZ."
)
_BOTH_ENDS = "Transmitter and receiver each have this oscillator (+3 dB)."
_BANDWIDTH = "Highest offset to count. [default: half the symbol rate]"
source = partial(option, heading=HEADING)
SYMBOL_RATE = source("--symbol-rate", "HZ", "Symbols a second (1e6, 1M), for sources given in Hz.")
CARRIER = source("--carrier", "HZ", "Move the oscillator to this carrier.")


@dataclass
class Adjustments:
    """Each is the argument of `load_oscillator` that has its name."""

    symbol_rate: Annotated[Word, SYMBOL_RATE] = None
    carrier: Annotated[Word, CARRIER] = None
    both_ends: Annotated[bool, source("--both-ends", "", _BOTH_ENDS)] = False
    bandwidth: Annotated[Word, source("--bandwidth", "HZ", _BANDWIDTH)] = None
    remove_spurs: Annotated[bool, source("--remove-spurs", "", "Take a trace's spurs out.")] = False
    trace: Annotated[list[str] | None, source("--trace", "CHOICE", TRACE_HELP)] = None

    def adjustments(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(Adjustments)}

    def labels(self) -> dict[str, Any]:
        """For a sweep's rows."""
        from pnjax.formats.text.numbers import parse_frequency

        hertz = {"symbol_rate": self.symbol_rate, "carrier": self.carrier}
        others = [*(self.trace or []), self.bandwidth and f"bandwidth={self.bandwidth}"]
        words = " ".join(filter(None, [*others, "spurs=remove" * self.remove_spurs]))
        numbers = {name: parse_frequency(text, name) for name, text in hertz.items() if text}
        return numbers | {"both_ends": self.both_ends, "adjustments": words}

    def load(self, spec: str, **changes: Any) -> Any:
        from pnjax.formats.oscillators.loader import load_oscillator

        return load_oscillator(spec, **self.adjustments() | changes)
