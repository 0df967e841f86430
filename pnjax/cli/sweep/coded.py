"""The flags of a code, and of a single carrier that carries one."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from pnjax.cli.options import option
from pnjax.cli.sweep.flags import Named, Number, SweepFlags, Words
from pnjax.cli.sweep.uncoded import CarrierFlags
from pnjax.cli.sweep.words import items, parse_count
from pnjax.errors import InputError

coded = partial(option, heading="Coded links")
_CODES = (
    "nr:k=4224,n=8448, dvbs2:modcod=8psk-2/3,frame=short, dvbs2:rate=1/2 or alist:FILE; "
    "with --waveform, nr:mcs=22,table=1."
)
_TURBO = "The most passes between estimator and decoder; 1 estimates once. [default: 8]"
_DECODERS = "sum-product or min-sum, with :iterations=N,scale=S,offset=O. [default: sum-product]"
_LEAST_GAP_DB, _MOST_GAP_DB = 0.7, 8.0
_SNR_STEPS_BY_LENGTH = ((30_000, 0.1), (2000, 0.2), (0, 0.5))


@dataclass
class CodeFlags(SweepFlags):
    code: Annotated[Words, coded("--code", "SPEC", _CODES)] = None
    turbo: Annotated[Words, coded("--turbo", "N", _TURBO)] = None
    decoder: Annotated[Words, coded("--decoder", "SPEC", _DECODERS)] = None
    target_fer: Annotated[Number, coded("--target-fer", "FER", "The FER to reach. [default: 0.01]")] = None

    def options(self) -> list[dict[str, Any]]:
        passes: Any = [parse_count(text, "--turbo") for text in items(self.turbo, "--turbo")] or [None]
        rules: Any = self.decoder or [None]
        return [{"turbo": count, "decoder": rule} for count in passes for rule in rules]

    def usual_stops(self) -> dict[str, Any]:
        return {"blocks": 2000, "min_errors": 100} if self.code else super().usual_stops()

    def targets(self) -> dict[str, Any]:
        # The usual SNRs reach far past the waterfall, wherever that lies.
        skips = self.skip_past_target or bool(self.code and not (self.snr or self.ebn0))
        return super().targets() | {"skip_past_target": skips}


def above_shannon(bits_per_symbol: float, most_gap_db: float, step: float) -> list[float]:
    limit = 10 * math.log10(2**bits_per_symbol - 1)
    first, last = (math.ceil((limit + gap) / step) for gap in (_LEAST_GAP_DB, most_gap_db))
    return [step * n for n in range(first, last)]


@dataclass
class CodedFlags(CodeFlags, CarrierFlags):
    TITLE, CHOSEN_BY = "a coded link", "code"

    def usual_snrs(self, link: Any) -> Sequence[float]:
        step = next(step for shortest, step in _SNR_STEPS_BY_LENGTH if link.code.n >= shortest)
        return above_shannon(link.code.k / link.num_data, _MOST_GAP_DB, step)

    def links(self) -> Iterator[Named]:
        from pnjax import load_layout, read_alist
        from pnjax.cli.sweep.carrier import constellations_of, spacings_of
        from pnjax.codes.specs import parse_code

        specs = {text: parse_code(text, read_alist) for text in self.code or []}
        pilots = self.pilot_spacing, self.pilot_file, self.pilot_symbols != "qpsk"
        typed = self.modulation, self.constellation, *pilots
        if all(code.modulation for code in specs.values()) and any(typed):
            raise InputError(
                "a MODCOD sets the modulation and the pilots; leave out their flags, or take the code alone "
                "with dvbs2:rate=..."
            )
        points = constellations_of(self.modulation, self.constellation)
        layouts: list[Named] = [(spacing, {}) for spacing in spacings_of(self.pilot_spacing, self.pilot_file)]
        layouts += [(load_layout(path), {"pilots": str(path)}) for path in self.pilot_file or []]
        for (spec, oscillator), (text, code) in itertools.product(self.oscillators().items(), specs.items()):
            names = {"oscillator": spec, "code": text}
            if code.modulation:
                yield code.link(oscillator), names
                continue
            for name, (pilots, labels) in itertools.product(points, layouts):
                link = code.link(oscillator, points[name], pilots, self.pilot_symbols)
                yield link, names | {"modulation": name, **labels}
