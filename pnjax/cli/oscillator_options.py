"""The options of every command that takes an oscillator."""

from dataclasses import dataclass, fields
from typing import Annotated, Any

from pnjax.cli.options import option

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

SymbolRate = Annotated[
    str | None, option("--symbol-rate", "HZ", "Symbols a second (1e6, 1M), for sources given in Hz.", HEADING)
]
Carrier = Annotated[
    str | None, option("--carrier", "HZ", "Move the oscillator to this carrier frequency.", HEADING)
]
BothEnds = Annotated[
    bool, option("--both-ends", "", "Transmitter and receiver each have this oscillator (+3 dB).", HEADING)
]
Bandwidth = Annotated[
    str | None,
    option("--bandwidth", "HZ", "Highest offset to count. [default: half the symbol rate]", HEADING),
]
RemoveSpurs = Annotated[bool, option("--remove-spurs", "", "Take a trace's spurs out.", HEADING)]
TraceChoices = Annotated[list[str] | None, option("--trace", "CHOICE", TRACE_HELP, HEADING)]


@dataclass
class Adjustments:
    """Each is the argument of `load_oscillator` that has its name."""

    symbol_rate: SymbolRate = None
    carrier: Carrier = None
    both_ends: BothEnds = False
    bandwidth: Bandwidth = None
    remove_spurs: RemoveSpurs = False
    trace: TraceChoices = None

    def load(self, spec: str) -> Any:
        from pnjax.formats.oscillators.loader import load_oscillator

        return load_oscillator(spec, **{each.name: getattr(self, each.name) for each in fields(Adjustments)})
