"""The flags of a single carrier, and of an uncoded link on it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from pnjax.cli.sweep.flags import Files, Named, SweepFlags, Words, link
from pnjax.cli.sweep.words import items, parse_shaping

_MODULATIONS = "Such as 64qam, 8psk, nr-16qam or dvbs2-16apsk-3/4. [default: 16qam]"
_SPACINGS = "Pilots at 0, D, 2D, ..., or none. [default: 20]"
_SHAPING = "The entropy of Maxwell-Boltzmann shaping, a file of each point's probability, or none."


@dataclass
class PointFlags(SweepFlags):
    modulation: Annotated[Words, link("--modulation", "NAME", _MODULATIONS)] = None
    constellation: Annotated[Files, link("--constellation", "FILE", "Your own points, by label.")] = None


@dataclass
class CarrierFlags(PointFlags):
    pilot_spacing: Annotated[Words, link("--pilot-spacing", "D", _SPACINGS)] = None
    pilot_file: Annotated[Files, link("--pilot-file", "FILE", "A saved pilot layout.")] = None
    pilot_symbols: Annotated[str, link("--pilot-symbols", "qpsk|data", "The pilots' constellation.")] = "qpsk"


@dataclass
class UncodedFlags(CarrierFlags):
    TITLE = "an uncoded single carrier"

    block_length: Annotated[Words, link("--block-length", "K", "Symbols a block. [default: 101]")] = None
    shaping: Annotated[Words, link("--shaping", "BITS|FILE", _SHAPING)] = None

    def links(self) -> Iterator[Named]:
        from pnjax import Link, shaped
        from pnjax.cli.sweep.carrier import constellations_of, pilot_masks

        sources, points = self.oscillators(), constellations_of(self.modulation, self.constellation)
        masks = pilot_masks(self.block_length, self.pilot_spacing, self.pilot_file)
        shapings = [parse_shaping(text) for text in items(self.shaping or ["none"], "--shaping")]
        for spec, name, shaping, (mask, labels) in itertools.product(sources, points, shapings, masks):
            sent = points[name] if isinstance(shaping, str) else shaped(points[name], shaping)
            link = Link(sources[spec], sent, mask, self.pilot_symbols)
            yield link, {"oscillator": spec, "modulation": name, **labels}
