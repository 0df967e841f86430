"""The options of every command that takes an oscillator."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Annotated, Any

from pnjax.cli.options import Word, option

HEADING = "Oscillator"
SPEC_HELP = (
    "A trace file, a saved model, a table (1k:-80,1M:-130), a standard (3gpp-45ghz, dvb-s2-typical) or a "
    "model (flicker, wiener, powerlaw, ar, tabulated, polezero, laser) with :key=value,... "
    "Join sources with +. offset:rms=F is a carrier offset, in cycles a symbol, or Hz with --symbol-rate."
)
TRACE_HELP = (
    "How to read an ambiguous trace; repeatable. The number or name of a trace, sheet or level "
    "column; unit=kHz|rad/s; decimal=point|comma; levels=UNIT (such as dBc/Hz or Hz^2/Hz) or unsigned; "
    "rbw=HZ; carrier_power=DBM; centre=HZ; measured_at=HZ."
)
_RATE = "Symbols a second (1e6, 1M), for sources given in Hz."
_BOTH_ENDS = "Transmitter and receiver each have this oscillator (+3 dB)."
_BANDWIDTH = "Highest offset to count. [default: half the symbol rate]"
source = partial(option, heading=HEADING)


@dataclass
class Adjustments:
    """Each is the argument of `load_oscillator` that has its name."""

    symbol_rate: Annotated[Word, source("--symbol-rate", "HZ", _RATE)] = None
    carrier: Annotated[Word, source("--carrier", "HZ", "Move the oscillator to this carrier.")] = None
    both_ends: Annotated[bool, source("--both-ends", "", _BOTH_ENDS)] = False
    bandwidth: Annotated[Word, source("--bandwidth", "HZ", _BANDWIDTH)] = None
    remove_spurs: Annotated[bool, source("--remove-spurs", "", "Take a trace's spurs out.")] = False
    trace: Annotated[list[str] | None, source("--trace", "CHOICE", TRACE_HELP)] = None

    def adjustments(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(Adjustments)}

    def load(self, spec: str, **changes: Any) -> Any:
        from pnjax.formats.oscillators.loader import load_oscillator

        return load_oscillator(spec, **self.adjustments() | changes)
