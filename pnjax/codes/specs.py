"""Codes and decoders as text, as in `nr:k=4224,n=8448`."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

from numpy.typing import ArrayLike

from pnjax.codes.code import Code
from pnjax.codes.decoding.decoder import Decoder
from pnjax.codes.dvbs2 import dvbs2_ldpc
from pnjax.codes.dvbs2_frames import Mode
from pnjax.codes.link import CodedLink, coded_link, dvbs2_link
from pnjax.codes.nr import NRCode, nr_ldpc
from pnjax.errors import InputError, unknown_name
from pnjax.estimators.registry import read_options
from pnjax.model.constellations import AnyConstellation, as_constellation
from pnjax.model.oscillators import Oscillator


@dataclasses.dataclass
class _NROptions:
    k: int | None = None
    n: int | None = None
    rv: int = 0
    base_graph: int | None = None


@dataclasses.dataclass
class _DVBS2Options:
    modcod: str | None = None
    rate: str | None = None
    frame: str = "normal"
    pilots: bool | None = None


class CodeSpec(NamedTuple):
    code: Code
    mode: Mode | None = None

    @property
    def modulation(self) -> str | None:
        """The constellation's name, if the spec sets it and the pilots."""
        return self.mode.modulation if self.mode else None

    def link(
        self,
        oscillator: Oscillator,
        constellation: AnyConstellation | str | None = None,
        pilots: int | ArrayLike | None = None,
        pilot_symbols: str = "qpsk",
    ) -> CodedLink:
        """As `coded_link`. An NR code takes the constellation's interleaver; a MODCOD needs no more."""
        if self.mode:
            return dvbs2_link(oscillator, self.mode.modcod, self.mode.frame, self.mode.pilots)
        if constellation is None:
            raise InputError(f"the code {self.code.name} needs a modulation, such as nr-16qam")
        code, points = self.code, as_constellation(constellation)
        if isinstance(code, NRCode):
            code = nr_ldpc(code.k, code.n, code.rv, points.bits_per_symbol, code.base_graph)
        return coded_link(oscillator, code, points, pilots, pilot_symbols)


def _nr(text: str) -> CodeSpec:
    options = _NROptions(**read_options(_NROptions, "nr", text))
    if options.k is None or options.n is None:
        raise InputError("an NR code needs its message and codeword lengths, as in nr:k=4224,n=8448")
    return CodeSpec(nr_ldpc(options.k, options.n, options.rv, base_graph=options.base_graph))


def _dvbs2(text: str) -> CodeSpec:
    options = _DVBS2Options(**read_options(_DVBS2Options, "dvbs2", text))
    if options.modcod is not None and options.rate is None:
        mode = Mode(options.modcod, options.frame.lower(), options.pilots is not False)
        return CodeSpec(mode.code, mode)
    if options.rate is not None and options.modcod is None and options.pilots is None:
        return CodeSpec(dvbs2_ldpc(options.rate, options.frame.lower()))
    raise InputError(
        "write dvbs2:modcod=8psk-2/3 for whole frames, which pilots=false may follow, or dvbs2:rate=2/3 for "
        "the code alone; either takes frame=short"
    )


def parse_code(spec: str, read_alist: Callable[[str], Code]) -> CodeSpec:
    """`nr:k=K,n=N`, `dvbs2:modcod=8psk-2/3`, `dvbs2:rate=1/2`, `alist:PATH` or `PATH.alist`."""
    name, _, options = (part.strip() for part in spec.partition(":"))
    family = name.lower().replace("-", "")
    if family == "alist":
        return CodeSpec(read_alist(options.removeprefix("file=").removeprefix("path=")))
    if family in ("nr", "dvbs2"):
        return _nr(options) if family == "nr" else _dvbs2(options)
    if spec.lower().endswith(".alist"):
        return CodeSpec(read_alist(spec))
    raise unknown_name("code", name, ("nr:k=K,n=N", "dvbs2:modcod=MODCOD", "dvbs2:rate=RATE", "alist:PATH"))


def parse_decoder(spec: str) -> Decoder:
    """The decoder written as `sum-product` or `min-sum:iterations=20,scale=0.75`."""
    rule, _, text = (part.strip() for part in spec.partition(":"))
    return Decoder(**{**read_options(Decoder, rule, text), "rule": rule.lower()})


def decoder_name(decoder: Decoder) -> str:
    """The shortest spec of this decoder."""
    usual, given = vars(Decoder(decoder.rule)), vars(decoder)
    shown = {name for name in given if given[name] != usual[name]}
    if shown & {"scale", "offset"}:
        shown |= {"scale", "offset"}
    options = ",".join(f"{name}={given[name]}".lower() for name in given if name in shown)
    return ":".join(filter(None, [decoder.rule, options]))
