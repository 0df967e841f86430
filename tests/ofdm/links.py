import numpy as np

import pnjax
from pnjax.experiments.registry import experiment_for
from pnjax.experiments.runner import Simulator
from pnjax.ofdm.receivers.estimators import parse_estimator

WIDE, SMALL = pnjax.OFDM(120e3, 66), pnjax.OFDM(120e3, 8)


def at_60_ghz(waveform=WIDE, carrier=60e9, **options):
    """The link of the float64 prototype."""
    ue, bs = (
        pnjax.load_oscillator(f"3gpp-ex2-{end}", waveform.sample_rate, carrier=carrier)
        for end in ("ue", "bs")
    )
    return pnjax.OFDMLink(waveform, ue, tx_oscillator=bs, **options)


def counter(link, spec, **options):
    """A function of the SNR and the number of slots, which gives each slot's counts."""
    simulator = Simulator(experiment_for(link, parse_estimator(spec), **options))

    def count(snr_db, slots):
        step = simulator.capacity
        parts = [simulator.launch(0, snr_db, range(n, min(n + step, slots)))() for n in range(0, slots, step)]
        counts = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        assert not counts["flagged"].any()
        return counts

    return count


def mean_and_error(values):
    return values.mean(), values.std(ddof=1) / len(values) ** 0.5
