"""The speed of OFDM's MAP receiver, on one core: the figures of docs/methods/ofdm.md.

python benchmarks/ofdm.py [--only peer|coded|antennas|sizes]
"""

import argparse
import os
import resource

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
os.environ.update(JAX_PLATFORMS="cpu", OPENBLAS_NUM_THREADS="1")

import jax
import numpy as np
from contest import seconds
from scipy_ofdm import PlainReceiver

import pnjax
from pnjax.experiments.registry import experiment_for
from pnjax.experiments.runner import Simulator
from pnjax.ofdm.receivers.estimators import parse_estimator

TURNS = 5


def link_of(prbs=66, **payload):
    waveform = pnjax.OFDM(120e3, prbs)
    ue, bs = (
        pnjax.load_oscillator(f"3gpp-ex2-{end}", waveform.sample_rate, carrier=60e9) for end in ("ue", "bs")
    )
    return pnjax.OFDMLink(waveform, ue, tx_oscillator=bs, **payload)


def least_seconds(runs):
    """They take turns, so that all meet the same machine."""
    for run in runs.values():
        run()
    times = [[seconds(run)[0] for run in runs.values()] for _ in range(TURNS)]
    return dict(zip(runs, np.min(times, axis=0), strict=True))


def against_scipy(slots=16):
    link = link_of(modulation="nr-64qam")
    drawn = jax.device_get(pnjax.transmit_ofdm(jax.random.key(0), link, 20.0, slots))
    sent = drawn.grid[:, link.waveform.data_mask]
    points = link.constellation.points
    noise = drawn.noise_variance

    def plain(**options):
        receiver = PlainReceiver(link, noise, **options)
        return lambda: np.array([receiver(slot)[0] for slot in drawn.received])

    runs = {"pnjax": lambda: np.asarray(pnjax.receive_ofdm("map", link, drawn.received, noise).symbols)}
    runs |= {f"SciPy, {modes} modes, float32": plain(modes=modes) for modes in (32, 64)}
    runs["SciPy, 64 modes, float64"] = plain(modes=64, dtype=np.float64)
    times = least_seconds(runs)
    for name, run in runs.items():
        ser = np.mean(np.abs(points[np.abs(run()[..., None] - points).argmin(axis=-1)] - sent) > 1e-3)
        ratio = times[name] / times["pnjax"]
        print(f"{name}: {1e3 * times[name] / slots:.2f} ms a slot, {ratio:.1f} times, SER {ser:.4f}")


def sweep_of(link, spec, snr_db, slots, **options):
    simulator = Simulator(experiment_for(link, parse_estimator(spec), **options))
    return lambda: simulator.launch(0, snr_db, range(slots))()


def coded(slots=64):
    """Each at the SNR where it loses about one slot in ten."""
    link = link_of(mcs=22)
    runs = {"map": sweep_of(link, "map", 13.77, slots), "perfect": sweep_of(link, "perfect", 13.63, slots)}
    runs["perfect, one pass"] = sweep_of(link, "perfect", 13.66, slots, turbo=1)
    for name, time in (times := least_seconds(runs)).items():
        lost, ratio = runs[name]()["frame_errors"].mean(), times["map"] / time
        print(f"{name}: {1e3 * time / slots:.1f} ms a slot at BLER {lost:.2f}; map takes {ratio:.1f} times")


def antennas(slots=64):
    """Each near BLER 0.1, in fading."""
    faded = {"mcs": 22, "channel": pnjax.tdl("a", 10e-9), "channel_estimate": "practical"}
    runs = {
        (layers, count): sweep_of(link_of(**faded, layers=layers, rx_antennas=count), "map", snr_db, slots)
        for layers, count, snr_db in ((1, 1, 21.5), (1, 2, 15.0), (2, 2, 23.5), (2, 4, 15.0))
    }
    for sizes, time in (times := least_seconds(runs)).items():
        lost, ratio = runs[sizes]()["frame_errors"].mean(), time / times[1, 1]
        print(f"layers, antennas {sizes}: {1e3 * time / slots:.1f} ms at BLER {lost:.2f}, {ratio:.1f} times")


def sizes(slots=8):
    runs = {prbs: sweep_of(link_of(prbs, mcs=22), "map", 15.0, slots) for prbs in (33, 66, 132, 264)}
    for prbs, time in least_seconds(runs).items():
        print(f"{prbs} PRBs: {1e3 * time / slots:.1f} ms a slot, {1e6 * time / slots / prbs:.0f} µs a PRB")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")


if __name__ == "__main__":
    parts = {"peer": against_scipy, "coded": coded, "antennas": antennas, "sizes": sizes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name, part in parts.items():
        if only in (None, name):
            part()
