"""The flags of `pnjax sweep`, under the headings of its help."""

from functools import partial
from pathlib import Path
from typing import Annotated

from pnjax.cli import oscillator_options
from pnjax.cli.config_file import use_as_defaults
from pnjax.cli.options import option

Word = str | None
Words = list[str] | None
Files = list[Path] | None

source = partial(option, heading=oscillator_options.HEADING)
Oscillators = Annotated[
    Words, source("--oscillator", "SPEC", f"{oscillator_options.SPEC_HELP} [default: flicker]")
]

link = partial(option, heading="Link")
Modulations = Annotated[
    Words, link("--modulation", "NAME", "Such as 64qam, 8psk, nr-16qam or dvbs2-16apsk-3/4. [default: 16qam]")
]
Constellations = Annotated[Files, link("--constellation", "FILE", "Your own points, in label order.")]
BlockLengths = Annotated[Words, link("--block-length", "K", "Symbols a block. [default: 101]")]
PilotSpacings = Annotated[
    Words, link("--pilot-spacing", "D", "Pilots at 0, D, 2D, ..., or none. [default: 20]")
]
PilotFiles = Annotated[Files, link("--pilot-file", "FILE", "A saved pilot layout.")]
PilotSymbols = Annotated[str, link("--pilot-symbols", "qpsk|data", "The constellation of the pilots.")]
Snr = Annotated[
    Words, link("--snr", "DB", "Es/N0 as start:stop:step (stop included) or a comma list. [default: 0:30:2]")
]
Ebn0 = Annotated[
    Words, link("--ebn0", "DB", "Eb/N0 instead. Pilot energy is charged to the information bits.")
]

receiver = partial(option, heading="Receiver")
_ESTIMATORS = "map, eks, dct, pll, spa, ep, grid, bps, genie or perfect, with :key=value,... [default: map]"
Estimators = Annotated[Words, receiver("--estimator", "SPEC", _ESTIMATORS)]
Rounds = Annotated[int, receiver("--rounds", "N", "Rounds of estimation and detection.")]

coded = partial(option, heading="Coded links")
_CODES = "nr:k=4224,n=8448, dvbs2:modcod=8psk-2/3,frame=short, dvbs2:rate=1/2 or alist:FILE."
Codes = Annotated[Words, coded("--code", "SPEC", _CODES)]
Turbo = Annotated[
    Words,
    coded("--turbo", "N", "The most passes between estimator and decoder; 1 estimates once. [default: 8]"),
]
_DECODERS = "sum-product or min-sum, with :iterations=N,scale=S,offset=O. [default: sum-product]"
Decoders = Annotated[Words, coded("--decoder", "SPEC", _DECODERS)]
TargetFer = Annotated[
    float | None, coded("--target-fer", "FER", "The FER that the summary is for. [default: 0.01]")
]

stop = partial(option, heading="When a point stops")
_BUDGETS = (
    "[default: 1e4; 1e6 with --min-errors or --relative-width; 2e7 with --rare; "
    "no limit with --time-limit. With --code and no rule: 2000, or 100 frame errors]"
)
Blocks = Annotated[Word, stop("--blocks", "N", f"Blocks a point, at most. {_BUDGETS}")]
MinErrors = Annotated[Word, stop("--min-errors", "N", "At N symbol errors, or frame errors with --code.")]
Width = Annotated[
    float | None, stop("--relative-width", "W", "When its interval is W times its SER or FER wide.")
]
TimeLimit = Annotated[float | None, stop("--time-limit", "SECONDS", "After this much computing.")]
Skip = Annotated[bool, stop("--skip-past-target", "", "Skip higher SNRs once a curve has met the target.")]

results = partial(option, heading="Results")
TargetSer = Annotated[float, results("--target-ser", "SER", "The SER that the summary is for.")]
Out = Annotated[Path | None, results("--out", "DIR", "Keep progress, results and plots in this folder.")]
NoPlots = Annotated[bool, results("--no-plots", "", "Do not draw the plots.")]

running = partial(option, heading="Computing")
Rare = Annotated[bool, running("--rare", "", "Estimate error rates that are too low to count, by splitting.")]
Seed = Annotated[int, running("--seed", "N", "Chooses the blocks.")]
Shard = Annotated[Word, running("--shard", "I/N", "Run part I of N, counted from 0 or from 1.")]
Scheduler = Annotated[Word, running("--scheduler", "ADDRESS", "Run on this Dask cluster.")]
Workers = Annotated[int | None, running("--workers", "N", "Run on N new local Dask workers.")]
Precision = Annotated[str, running("--precision", "float32|float64", "The arithmetic.")]
Device = Annotated[Word, running("--device", "cpu|gpu", "[default: the GPUs, if there are any]")]
BatchSize = Annotated[Word, running("--batch-size", "N", "Blocks a launch, at most. It changes no count.")]

_CONFIG = "A TOML file whose keys are these flags."
Config = Annotated[Path | None, option("--config", "FILE", _CONFIG, is_eager=True, callback=use_as_defaults)]
