"""Runs each receiver and kind of link on a device in float32, and again on the CPU in float64."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from pnjax.codes.link import coded_link, dvbs2_link
from pnjax.codes.nr import nr_ldpc
from pnjax.device.cores import side_by_side
from pnjax.device.launches import Placement
from pnjax.device.target import Target
from pnjax.estimators.references import Perfect
from pnjax.estimators.registry import ESTIMATORS
from pnjax.experiments.contract import Experiment
from pnjax.experiments.registry import experiment_for, kind_of
from pnjax.experiments.runner import Simulator
from pnjax.experiments.trial import Trial
from pnjax.model.constellations import qam
from pnjax.model.link import Link, uniform_pilots
from pnjax.model.oscillators import Flicker, Wiener
from pnjax.model.sources import draw_phase
from pnjax.model.transmit import transmit
from pnjax.ofdm.channel.tdl import tdl
from pnjax.ofdm.link import OFDMLink
from pnjax.ofdm.transmitter.waveform import OFDM
from pnjax.rare.rates import rare_rates
from pnjax.rare.splitter import Splitter
from pnjax.sweep.runners.compile_cache import make_room_for_programs
from pnjax.sweep.store.ledger import Span

# The most that blocks' counts may differ, over the reference's total. Float32 moves a few decisions and
# takes windows where float64 keeps a block whole. A frame on the edge of decoding can go either way.
TOLERANCES = {"symbol_errors": 0.02, "information_loss_0": 0.02, "squared_error": 0.02, "frame_errors": 0.2}
# RMS. Float32's own rounding of a few radians is under a tenth of this.
_SAMPLES_TOLERANCE = 5e-5
_TIMED_SECONDS, _MOST_COMPARED = 0.3, 512
_SPLITTING_REPLICATES, _SPLITTING_SNR_DB, _SPLITTING_TOLERANCE = 8, 14.0, 0.35


class Result(NamedTuple):
    quantity: str
    """The one that came nearest to its tolerance, or passed it furthest."""
    gap: float
    tolerance: float
    symbols_a_second: float

    @property
    def agrees(self) -> bool:
        return self.gap <= self.tolerance


Check = Callable[..., Result]
"""From the device under test, and the CPU."""


def outcome_of(check: Check, device: jax.Device, cpu: jax.Device) -> Result:
    """An error becomes the result, since a report is of most use when something breaks."""
    make_room_for_programs()
    try:
        return check(device, cpu)
    except Exception as error:
        cause = " ".join(str(error).replace("|", "/").split())[:300]
        return Result(f"{type(error).__name__}: {cause}", math.nan, 0, 0)


def _compared(make: Callable[..., Experiment], snr_db: float, blocks: int, *devices: jax.Device) -> Result:
    """No `blocks` stands for the device's largest batch, whose last ones are compared and whose sums too."""
    tested = Simulator(make(precision="float32"), Placement(devices[:1]))
    reference = Simulator(make(precision="float64"), Placement(devices[1:], target=Target("cpu")))
    batch, timed = (range(blocks), tested.granule) if blocks else (range(tested.capacity), tested.capacity)
    sides = [(tested, batch), (reference, batch[-_MOST_COMPARED:])]
    found, expected = side_by_side(lambda side: side[0].counts(0, snr_db, side[1]), sides, 2)
    if not blocks:
        readout, both = tested.experiment.describe().readout, (found, tested.launch(0, snr_db, batch)())
        on_host, on_device = ([span.tally for span in Span.all_of(each, [batch], readout)] for each in both)
        if on_host != on_device:
            raise RuntimeError("the device's sums of a batch are not the host's")
    if not expected["symbol_errors"].any():
        raise RuntimeError("the reference has no error to compare with")
    names = [name for name in TOLERANCES if name in expected]
    apart = {name: np.abs(found[name][-_MOST_COMPARED:] - expected[name].astype(float)) for name in names}
    gaps = {name: apart[name].sum() / (expected[name].sum() + 1e-9) for name in names}
    worst = max(names, key=lambda name: np.nan_to_num(gaps[name] / TOLERANCES[name], nan=np.inf))

    started, runs = time.perf_counter(), 0
    while (seconds := time.perf_counter() - started) < _TIMED_SECONDS:
        runs += len(tested.counts(0, snr_db, range(timed))["symbol_errors"])
    return Result(worst, float(gaps[worst]), TOLERANCES[worst], runs * tested.block_length / seconds)


def _on(link: Link | OFDMLink, estimator: str, snr_db: float, blocks: int, **options: object) -> Check:
    make = functools.partial(experiment_for, link, kind_of(link).parse_estimator(estimator), **options)
    return functools.partial(_compared, make, snr_db, blocks)


def _samples(link: Link, device: jax.Device, cpu: jax.Device) -> Result:
    """Counts forgive a product that keeps ten bits, as CUDA's does by default. The samples do not."""

    def drawn(on: jax.Device, snr_db: np.floating) -> np.ndarray:
        with jax.default_device(on), jax.enable_x64(snr_db.dtype == np.float64):
            return np.asarray(transmit(np.array([0, 1], np.uint32), link, snr_db, 256).received)  # type: ignore[arg-type]

    gap = np.sqrt(np.mean(np.abs(drawn(device, np.float32(15)) - drawn(cpu, np.float64(15))) ** 2))
    started = time.perf_counter()
    speed = drawn(device, np.float32(15)).size / (time.perf_counter() - started)
    return Result("samples", float(gap), _SAMPLES_TOLERANCE, speed)


def _own_link(key: Array, snr_db: Array) -> tuple[Array, Array]:
    """A symbol is lost once the phase has walked too far. `draw_phase` draws alike in either precision."""
    walk = draw_phase(key, Wiener(1e-3), 256)[0]
    return np.zeros(256, bool), jax.numpy.cos(walk - walk[0]) < 1 - 10 ** (-snr_db / 10)  # type: ignore[return-value]


def _splitting(device: jax.Device, cpu: jax.Device) -> Result:
    """A chain forgets its rounding, so the reference here is QPSK's closed form."""
    link = Link(Flicker(), qam(4), uniform_pilots(21, 20))
    splitter = Splitter(experiment_for(link, Perfect()), Placement([device]))
    split = functools.partial(splitter.replicates, 0, _SPLITTING_SNR_DB)
    found, started = rare_rates(split(range(_SPLITTING_REPLICATES))), time.perf_counter()
    runs = sum(each.runs for each in split(range(1, 1 + splitter.granule)))
    speed = runs * link.block_length / (time.perf_counter() - started)
    on_an_axis = math.erfc(math.sqrt(10 ** (_SPLITTING_SNR_DB / 10) / 2)) / 2
    return Result("ser", abs(found.ser.value / (1 - (1 - on_an_axis) ** 2) - 1), _SPLITTING_TOLERANCE, speed)


def checks() -> dict[str, Check]:
    """By name. Each SNR is low enough to give hundreds of errors."""
    short = Link(Flicker(), qam(16), uniform_pilots(101, 20))
    long = Link(Flicker(), qam(16), uniform_pilots(2001, 20))
    dense = Link(Flicker(), qam(256), short.pilot_mask)
    nr = coded_link(Wiener(1e-3), nr_ldpc(240, 480, bits_per_symbol=4), "nr-16qam", pilots=20)
    dvb_s2 = dvbs2_link(Wiener(1e-5), "qpsk-1/2", frame="short")
    faded: Any = {"channel": tdl("a", 10e-9), "channel_estimate": "practical", "layers": 2, "rx_antennas": 2}
    ofdm = OFDMLink(OFDM(120e3, 8), Wiener(1e-4), mcs=16, **faded)
    spread = OFDMLink(OFDM(120e3, 8, dft_spread=True), Wiener(1e-4), "nr-16qam")
    return {
        "short-draw": functools.partial(_samples, short),
        "long-draw": functools.partial(_samples, Link(Wiener(1e-3), qam(16), long.pilot_mask)),
        **{name: _on(short, name, 15.0, 512) for name in ESTIMATORS},
        "full-tile": _on(short, "map", 15.0, 0),
        "cholesky": _on(short, "map:solver=cholesky", 15.0, 128, rounds=1),
        "long-blocks": _on(long, "eks", 15.0, 32),
        "256qam": _on(dense, "ep", 30.0, 512),
        "nr-turbo": _on(nr, "spa", 7.0, 256, turbo=3, rounds=1),
        "dvb-s2-min-sum": _on(dvb_s2, "perfect", 0.4, 64, turbo=1, decoder="min-sum"),
        "ofdm": _on(ofdm, "map", 12.0, 64, turbo=2),
        "dft-s-ofdm": _on(spread, "linear", 15.0, 64),
        "own-link": functools.partial(_compared, functools.partial(Trial, _own_link), 6.0, 512),
        "splitting": _splitting,
    }
