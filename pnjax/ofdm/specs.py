"""Waveforms, channels and transport blocks as text, as in `ofdm:scs=120k,prb=66` or `tdl-a:delay=10e-9`."""

import dataclasses
import re
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pnjax.errors import InputError, unknown_name
from pnjax.estimators.registry import read_options
from pnjax.ofdm.channel.fading import FLAT, Fading
from pnjax.ofdm.channel.tdl import tdl
from pnjax.ofdm.transmitter.waveform import OFDM
from pnjax.settings import parse_settings

_RAYLEIGH = Fading(np.zeros(1), np.zeros(1))
_TDL_NAMES = tuple(f"tdl-{letter}" for letter in "abcde")
_FIELDS = {"scs": "spacing", "prb": "prbs", "l": "ptrs_period", "offset": "ptrs_offset"}
_WHOLE = "prb fft k l dmrs rnti n_id slot carrier_prbs first_prb first_symbol symbols dmrs_id"
_LEFT_OUT = {
    "an OFDM link is one slot, with no HARQ": ("harq", "rv", "retransmissions"),
    "a slot's channel is constant, with no Doppler shift": ("doppler", "speed", "velocity"),
    "the antennas of one end share an oscillator, with no separate oscillators": ("oscillators", "separate"),
    "give --layers and --rx-antennas": ("layers", "antennas", "ports", "mimo", "tx", "rx", "rx_antennas"),
    "an OFDM link has no control channel; first_symbol leaves room for one": ("pdcch", "coreset", "control"),
}


def _options(name: str, text: str, **types: type) -> dict[str, Any]:
    keys = {key or value for key, value in parse_settings(text).items()}
    for reason, words in _LEFT_OUT.items():
        if asked := keys.intersection(words):
            raise InputError(f"{min(asked)}: {reason}")
    return read_options(dataclasses.make_dataclass("Options", types.items()), name, text)


def parse_waveform(spec: str, hertz: Callable[[str, str], float]) -> OFDM:
    """`hertz` reads a frequency such as 120k."""
    name, _, text = map(str.strip, spec.partition(":"))
    if (name := name.lower()) not in (families := ("ofdm", "cp-ofdm", "dft-s-ofdm")):
        raise unknown_name("waveform", name, families)
    words = dict.fromkeys(("scs", "carrier", "ptrs", "offset", "mapping"), str)
    options = _options(
        name, text, **words, **dict.fromkeys(_WHOLE.split(), int), dmrs_power=float, windowing=float
    )
    for key, what in (("scs", "the subcarrier spacing"), ("carrier", "the carrier")):
        if key in options:
            options[key] = hertz(options[key], what)
    options |= {key: options[key].lower() for key in ("ptrs", "mapping") if key in options}
    if "k" in options:
        if "ptrs" in options:
            raise InputError("k and ptrs both set the PT-RS pattern; keep one")
        options["ptrs"] = f"k{options.pop('k')}"
    if re.fullmatch(r"\d{1,4}(/\d{1,4})*", options.get("ptrs", "")):
        options["ptrs"] = list(map(int, options["ptrs"].split("/")))
    return OFDM(dft_spread=name == "dft-s-ofdm", **{_FIELDS.get(key, key): options[key] for key in options})


def waveform_name(waveform: OFDM) -> str:
    """Its spec, without the options that have their usual values."""
    keys, own = {name: key for key, name in _FIELDS.items()}, vars(waveform).copy()
    if not isinstance(own["ptrs"], str):
        own["ptrs"] = "/".join(map(str, own["ptrs"]))
    if own["ptrs_values"] is not None:
        own["ptrs_values"] = f"{zlib.crc32(own['ptrs_values'].tobytes()):08x}"
    shown = {name: own[name] for name in ("spacing", "prbs", "dft_spread")}
    usual = {**vars(OFDM), **shown, "fft": waveform.usual_fft, "ptrs": waveform.usual_ptrs}
    changed = [f"{keys.get(name, name)}={own[name]}" for name in own if own[name] != usual[name]]
    return ",".join([f"{waveform.family}:scs={waveform.spacing / 1e3:g}k,prb={waveform.prbs}", *changed])


def parse_channel(spec: str) -> Fading:
    name, _, text = (part.strip().lower() for part in spec.partition(":"))
    if name in ("awgn", "flat", "rayleigh"):
        _options(name, text)
        return _RAYLEIGH if name == "rayleigh" else FLAT
    if name in _TDL_NAMES:
        if (delay := _options(name, text, delay=float).get("delay")) is None:
            raise InputError(f"{name} needs its RMS delay spread in seconds, as in {name}:delay=10e-9")
        return tdl(name, delay)
    if name != "taps":
        raise unknown_name("channel", name, ("awgn", "rayleigh", *_TDL_NAMES, "taps"))
    options = _options(name, text, delays=str, powers=str, los=bool)
    try:
        delays, powers = (np.array(options[key].split("/"), float) for key in ("delays", "powers"))
    except (KeyError, ValueError):
        raise InputError("give taps in seconds and dB, as in taps:delays=0/50e-9,powers=0/-3") from None
    return Fading(delays, powers, options.get("los", False))


def channel_name(channel: Fading) -> str:
    if channel in (FLAT, _RAYLEIGH):
        return "awgn" if channel == FLAT else "rayleigh"
    mean = channel.shares @ channel.delays
    spread = np.sqrt(channel.shares @ (channel.delays - mean) ** 2)
    return f"{len(channel.delays)} taps, spread by {1e9 * spread:.3g} ns"


def parse_transport(spec: str) -> dict[str, int]:
    """`nr:mcs=22,table=1`, as arguments of `OFDMLink`."""
    name, _, text = (part.strip().lower() for part in spec.partition(":"))
    if name != "nr" or "mcs" not in text:
        raise InputError(f"an OFDM slot carries a transport block, as in nr:mcs=22,table=1, not {spec!r}")
    options = _options(name, text, mcs=int, table=int, overhead=int)
    return {
        "mcs": options["mcs"],
        "mcs_table": options.get("table", 1),
        "overhead": options.get("overhead", 0),
    }
