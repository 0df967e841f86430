"""The options of every command that takes an oscillator.

Each is passed as it is to the `load_oscillator` argument of the same name. All default to None or False.
"""

from typing import Annotated

import typer

SPEC_HELP = (
    "A trace file, a saved model, a table (1k:-80,1M:-130), a standard (3gpp-45ghz, dvb-s2-typical) or a "
    "model (flicker, wiener, powerlaw, ar, tabulated, polezero, laser) with :key=value,... "
    "Join sources with +."
)

OscillatorSpec = Annotated[str | None, typer.Option("--oscillator", metavar="SPEC", help=SPEC_HELP)]
SymbolRate = Annotated[
    str | None,
    typer.Option("--symbol-rate", metavar="HZ", help="Symbols a second (1e6, 1M), for sources given in Hz."),
]
Carrier = Annotated[
    str | None, typer.Option("--carrier", metavar="HZ", help="Move the oscillator to this carrier frequency.")
]
BothEnds = Annotated[
    bool, typer.Option("--both-ends", help="Transmitter and receiver each have this oscillator (+3 dB).")
]
Bandwidth = Annotated[
    str | None,
    typer.Option(
        "--bandwidth", metavar="HZ", help="Highest offset to count. [default: half the symbol rate]"
    ),
]
RemoveSpurs = Annotated[bool, typer.Option("--remove-spurs", help="Take a trace's spurs out.")]
TraceChoices = Annotated[
    list[str] | None,
    typer.Option(
        "--trace",
        metavar="CHOICE",
        help="How to read an ambiguous trace; repeatable. The number or name of a trace, sheet or level "
        "column; unit=kHz; decimal=point|comma; levels=dbc|unsigned|dbrad|linear; centre=HZ; measured_at=HZ.",
    ),
]
