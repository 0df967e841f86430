"""The flags of OFDM."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

from pnjax.cli.options import option
from pnjax.cli.oscillator_options import Adjustments
from pnjax.cli.sweep.coded import CodeFlags, above_shannon
from pnjax.cli.sweep.flags import Named, Words
from pnjax.cli.sweep.uncoded import PointFlags
from pnjax.cli.sweep.words import items, parse_count
from pnjax.errors import InputError, quoted
from pnjax.settings import without_prefix

ofdm = partial(option, heading="OFDM")
USUAL_ON_OFDM = "3gpp-ex2-ue"
_WAVEFORMS = (
    "ofdm or dft-s-ofdm, with :scs=120k,prb=66,fft=N, PT-RS as k=2|4 or ptrs=8x4|none, l=1|2|4, dmrs=1|2, "
    "and more in the manual. The oscillator's default is then 3gpp-ex2-ue."
)
_CHANNELS = "awgn, rayleigh, tdl-a:delay=10e-9 (to tdl-e) or taps:delays=0/50e-9,powers=0/-3. [default: awgn]"
_ESTIMATES = "The receivers are told the channel, its delay profile, or nothing. [default: known]"
_LATE = "How late a slot arrives, within a prefix either way, as in 100n. [default: 0]"
_OFFSET = "The carrier's offset, within a tenth of the spacing either way. [default: 0]"
_TRANSMITTER = "The transmitter's, before the channel. --oscillator is the receiver's. Either may be none."
# The most dB past Shannon's limit, and the step. Fading flattens the waterfall.
_FLAT_SNRS, _FADED_SNRS = (12.0, 0.5), (30.0, 2.0)


def _signed(unit: str, text: str, flag: str) -> float:
    try:
        return without_prefix(text.replace("−", "-"), unit)
    except ValueError:
        raise InputError(f"{flag} has {quoted(text)}; give a number, in {unit}") from None


_READERS: dict[str, Callable[[str, str], object]] = {
    "channel_estimate": lambda text, _: text.lower(),
    "timing_error": partial(_signed, "s"),
    "frequency_offset": partial(_signed, "Hz"),
    "layers": parse_count,
    "rx_antennas": parse_count,
}


@dataclass
class OFDMFlags(CodeFlags, PointFlags):
    TITLE, CHOSEN_BY = "OFDM", "waveform"

    waveform: Annotated[Words, ofdm("--waveform", "SPEC", _WAVEFORMS)] = None
    tx_oscillator: Annotated[Words, ofdm("--tx-oscillator", "SPEC", _TRANSMITTER)] = None
    channel: Annotated[Words, ofdm("--channel", "SPEC", _CHANNELS)] = None
    channel_estimate: Annotated[Words, ofdm("--channel-estimate", "known|dmrs|practical", _ESTIMATES)] = None
    timing_error: Annotated[Words, ofdm("--timing-error", "SECONDS", _LATE)] = None
    frequency_offset: Annotated[Words, ofdm("--frequency-offset", "HZ", _OFFSET)] = None
    layers: Annotated[Words, ofdm("--layers", "N", "1, or 2 on CP-OFDM. [default: 1]")] = None
    rx_antennas: Annotated[Words, ofdm("--rx-antennas", "N", "From 1 to 4. [default: 1]")] = None

    def __post_init__(self) -> None:
        for is_wrong, message in (
            (self.symbol_rate, "--waveform sets the sample rate; leave out --symbol-rate"),
            (
                self.both_ends and self.tx_oscillator,
                "--both-ends and --tx-oscillator are both given; keep one",
            ),
            (
                self.code and (self.modulation or self.constellation),
                "an MCS sets the modulation; leave out its flag",
            ),
            (self.target_fer and not self.code, "--target-fer is for a transport block; add --code nr:mcs=N"),
        ):
            if is_wrong:
                raise InputError(message)

    def _at_rate(self, waveform: Any) -> Adjustments:
        return Adjustments(**{**self.adjustments(), "symbol_rate": repr(waveform.sample_rate)})

    def adjustments_for(self, link: Any) -> Adjustments:
        return self._at_rate(link.waveform)

    def usual_snrs(self, link: Any) -> Sequence[float]:
        from pnjax.ofdm.channel.fading import FLAT

        if link.transport is None:
            return super().usual_snrs(link)
        most_gap_db, step = _FLAT_SNRS if link.channel == FLAT else _FADED_SNRS
        array_gain = step * round(10 * math.log10(link.rx_antennas / link.layers) / step)
        snrs = above_shannon(link.payload_bits / link.num_data, most_gap_db, step)
        return [snr - array_gain for snr in snrs]

    def _ends(self, waveform: Any) -> Iterator[Named]:
        load = replace(self._at_rate(waveform), both_ends=False).load
        choices = self.oscillator or [USUAL_ON_OFDM], self.tx_oscillator or ["none"]
        for spec, tx_spec in itertools.product(*choices):
            specs = {"oscillator": spec, "tx_oscillator": spec if self.both_ends else tx_spec}
            ends = {end: None if specs[end].strip().lower() == "none" else load(specs[end]) for end in specs}
            sender = f"sent by {specs['tx_oscillator']}" if ends["tx_oscillator"] else ""
            yield ends, {"oscillator": spec, "tx_oscillator": sender}

    def _payloads(self) -> list[Named]:
        from pnjax.cli.sweep.carrier import constellations_of
        from pnjax.ofdm.specs import parse_transport

        if self.code:
            return [(parse_transport(text), {}) for text in self.code]
        points = constellations_of(self.modulation, self.constellation)
        return [({"modulation": points[name]}, {"modulation": name}) for name in points]

    def _choices(self, name: str) -> list[Named]:
        flag = f"--{name.replace('_', '-')}"
        values = [_READERS[name](text, flag) for text in items(getattr(self, name), flag)]
        return [({name: value}, {}) for value in values] or [({}, {})]

    def links(self) -> Iterator[Named]:
        from pnjax.formats.text.numbers import parse_frequency
        from pnjax.ofdm.link import OFDMLink
        from pnjax.ofdm.specs import parse_channel, parse_waveform

        waveforms = [parse_waveform(text, parse_frequency) for text in self.waveform or []]
        payloads, specs = self._payloads(), self.channel or ["awgn"]
        channels = [({"channel": parse_channel(text)}, {"channel": text}) for text in specs]
        others = [self._choices(name) for name in _READERS]
        for waveform in waveforms:
            for choices in itertools.product(self._ends(waveform), payloads, channels, *others):
                arguments: Any = {key: value for own, _ in choices for key, value in own.items()}
                names = {key: name for _, own in choices for key, name in own.items()}
                yield OFDMLink(waveform, **arguments), names
