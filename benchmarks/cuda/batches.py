"""The batches that are compiled for CUDA. Add a new kind of batch to `BATCHES`."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import pnjax
from pnjax.estimators.registry import ESTIMATORS


class Batch(NamedTuple):
    link: Callable[[], Any]
    estimator: str
    snr_db: float
    trial_blocks: int
    """How many are run on the CPU, to count the turns of its loops."""
    most_bytes: int | None = None
    """For each symbol."""
    is_split: bool = False


def flicker(length: int) -> pnjax.Link:
    return pnjax.Link(pnjax.Flicker(), pnjax.qam(16), pnjax.uniform_pilots(length, 20))


def nr() -> pnjax.CodedLink:
    return pnjax.coded_link(pnjax.Flicker(), pnjax.nr_ldpc(4224, 8448), "nr-16qam", pilots=20)


def dvb_s2() -> pnjax.CodedLink:
    oscillator = pnjax.load_oscillator("dvb-s2-typical", symbol_rate=2e6)
    return pnjax.dvbs2_link(oscillator, "8psk-2/3", frame="short")


def ofdm(**options: Any) -> pnjax.OFDMLink:
    waveform = pnjax.OFDM(120e3, 66)
    ue, bs = (pnjax.load_oscillator(f"3gpp-ex2-{end}", waveform.sample_rate) for end in ("ue", "bs"))
    channel = {"channel": pnjax.tdl("a", 10e-9), "channel_estimate": "dmrs"}
    return pnjax.OFDMLink(waveform, ue, tx_oscillator=bs, **channel | options)


def _uncoded(estimator: str, length: int, most_bytes: int | None = None) -> Batch:
    blocks = 64 if length > 101 else 256 if estimator in ("dct", "grid") else 4096
    return Batch(functools.partial(flicker, length), estimator, 16.0, blocks, most_bytes)


_TWO_LAYERS = {"modulation": "nr-64qam", "layers": 2, "rx_antennas": 2, "channel_estimate": "practical"}
_MOST_BYTES = {"map": 1530, "eks": 1400, "ep": 7000}
# The slowest come first.
BATCHES = {
    "coded-nr": Batch(nr, "ep", 8.0, 256, 26_000),
    "coded-dvb-s2": Batch(dvb_s2, "ep", 7.0, 64),
    "ofdm-coded": Batch(functools.partial(ofdm, mcs=22), "map", 20.0, 64, 100_000),
    "ofdm-uncoded": Batch(functools.partial(ofdm, modulation="nr-64qam"), "map", 20.0, 64, 2750),
    "ofdm-two-layers": Batch(functools.partial(ofdm, **_TWO_LAYERS), "map", 25.0, 16, 4400),
    "rare-map-101": _uncoded("map", 101)._replace(snr_db=22.0, trial_blocks=1024, is_split=True),
    **{f"{name}-10001": _uncoded(name, 10_001) for name in ("ep", "map", "eks")},
    "eks6-10001": _uncoded("eks:order=6", 10_001),
    **{f"{name}-101": _uncoded(name, 101, _MOST_BYTES.get(name)) for name in ESTIMATORS},
}
