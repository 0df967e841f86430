"""What holds for every receiver on every kind of link, from the smallest up and from 0 to 60 dB."""

import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pnjax
from pnjax.estimators.registry import ESTIMATORS
from pnjax.experiments.registry import experiment_for, kind_of
from pnjax.experiments.runner import Simulator
from pnjax.sweep.runners.compile_cache import make_room_for_programs
from tests.oscillators import FLAT_LOOP
from tests.plain import FLICKER, mean_and_error, paper_link

SNRS_DB = (0, 10, 20, 25, 30, 40, 50, 60)
RECEIVERS = [name for name, kind in ESTIMATORS.items() if not kind.needs_truth]
slow = pytest.mark.slow


def slots(prbs, oscillator, carrier=None, *, dft_spread=False, **options):
    waveform = pnjax.OFDM(120e3, prbs, dft_spread=dft_spread)
    source = pnjax.load_oscillator(oscillator, waveform.sample_rate, carrier=carrier)
    return pnjax.OFDMLink(
        waveform, source, **(options if "mcs" in options else options | {"modulation": "nr-64qam"})
    )


def short_code(oscillator):
    return pnjax.coded_link(oscillator, pnjax.nr_ldpc(300, 360, bits_per_symbol=6), "nr-64qam", pilots=20)


FADING = {"channel": pnjax.tdl("a", 1e-7), "channel_estimate": "dmrs"}
PRACTICAL = {"channel": pnjax.tdl("a", 2e-8), "channel_estimate": "practical", "rx_antennas": 2}
WITH_PRIOR = "map eks spa ep grid"
# The links, the blocks, the simplest baseline, those that know the prior, and the others.
CASES = {
    "64-QAM": ([paper_link(FLICKER, order=64)], 512, "pll", WITH_PRIOR, "dct bps ddpll interp"),
    "64-QAM, other oscillators": (
        [
            paper_link(each, order=64)
            for each in (pnjax.Wiener(1e-3), pnjax.PowerLaw(1e-3, 1e-7), 4 * FLAT_LOOP)
        ],
        *(512, "pll", "map eks spa", "dct bps"),
    ),
    "two symbols": (
        [paper_link(length=2, spacing=2, order=64)],
        4096,
        "pll",
        WITH_PRIOR,
        "dct bps ddpll interp",
    ),
    "coded": ([short_code(FLICKER)], 128, "map", "ep", ""),
    "8 PRBs": ([slots(8, "3gpp-ex2-ue", 60e9), slots(8, "3gpp-45ghz")], 64, "cpe", "map", ""),
    "8 PRBs, coded": (
        [slots(8, "3gpp-45ghz", mcs=28), slots(8, "3gpp-ex2-ue", 90e9, mcs=28)],
        32,
        "cpe",
        "map",
        "",
    ),
    "1 PRB": ([slots(1, "3gpp-ex2-ue", 60e9), slots(1, "3gpp-45ghz")], 256, "cpe", "map", ""),
    "13 PRBs, faded": ([slots(13, "3gpp-ex2-ue", 60e9, **FADING)], 64, "cpe", "map", "de-ici"),
    "2 PRBs, two layers": ([slots(2, "3gpp-ex2-ue", 60e9, **PRACTICAL, layers=2)], 128, "cpe", "map", ""),
    "1 PRB, spread": ([slots(1, "3gpp-45ghz", dft_spread=True)], 256, "cpe", "ep", "linear"),
    "8 PRBs, spread": ([slots(8, "3gpp-ex2-ue", 60e9, dft_spread=True)], 64, "cpe", "ep map", ""),
}


def errors_by_snr(link, spec, blocks):
    make_room_for_programs()
    experiment = experiment_for(link, kind_of(link).parse_estimator(spec))
    simulator, name = Simulator(experiment), experiment.describe().readout.errors
    return [simulator.counts(0, float(snr_db), range(blocks))[name].astype(float) for snr_db in SNRS_DB]


def exceeds(errors, others):
    """Beyond chance, on the same blocks."""
    gap, error = mean_and_error(errors - others)
    return gap > 4 * error


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name == "8 PRBs" else slow) for name in CASES]
)
def test_errors_fall_with_the_snr_and_lie_between_perfects_and_the_baselines(name):
    links, blocks, baseline, with_prior, others = CASES[name]
    faults = []
    for number, link in enumerate(links):
        specs = ["perfect", baseline, *with_prior.split(), *others.split()]
        curves = {spec: dict(zip(SNRS_DB, errors_by_snr(link, spec, blocks), strict=True)) for spec in specs}
        assert curves["perfect"][0].sum() > 10 * curves["perfect"][60].sum()
        for (spec, curve), snr_db in itertools.product(curves.items(), SNRS_DB):
            found = {
                f"rises from {low}": exceeds(curve[snr_db], curve[low]) for low in SNRS_DB if low < snr_db
            }
            found["beats perfect"] = exceeds(curves["perfect"][snr_db], curve[snr_db])
            found["loses"] = spec in with_prior.split() and exceeds(curve[snr_db], curves[baseline][snr_db])
            faults += [(number, spec, snr_db, fault) for fault in found if found[fault]]
    assert faults == []


def assert_slope(llrs_of, received, differentiate=jax.grad):
    """In float32, along a direction that changes each sample's gain and phase.

    A search jumps and a clip has a kink, so the difference of one block in four may span one.
    """
    rng, blocks = np.random.default_rng(0), len(received)
    direction = 1 + rng.normal(size=received.shape) + 1j * rng.normal(size=received.shape)

    def losses(steps):
        llrs = llrs_of(received * (1 + steps[:, None] * direction.astype(np.complex64)))
        each = jnp.log1p(llrs**2).reshape(blocks, -1).mean(axis=1)
        return each.sum(), each

    both = jax.jit(differentiate(losses, has_aux=True))
    (slope, _), (_, above), (_, below) = (
        both(np.full(blocks, step, np.float32)) for step in (0, 1e-3, -1e-3)
    )
    difference = (above - below) / 2e-3
    assert np.isfinite(slope).all() and np.median(np.abs(difference)) > 0.1
    assert np.isclose(slope, difference, rtol=0.01, atol=0.01).mean() >= 0.75


@slow
@pytest.mark.parametrize("spec", RECEIVERS)
def test_a_derivative_is_the_finite_difference_on_one_carrier(spec):
    link = paper_link(length=6, spacing=5, order=4)
    sent, estimator = pnjax.transmit(jax.random.key(0), link, 10.0, 16), ESTIMATORS[spec]()
    assert_slope(lambda y: pnjax.receive(estimator, link, y, sent.pilots, 0.1, rounds=2).llrs, sent.received)


@pytest.mark.parametrize(
    ("spec", "dft_spread"),
    [
        ("cpe", False),
        *(
            pytest.param(*case, marks=slow)
            for case in [("de-ici", False), ("map", False), ("linear", True), ("eks", True)]
        ),
    ],
)
def test_a_derivative_is_the_finite_difference_on_ofdm(spec, dft_spread):
    waveform = pnjax.OFDM(120e3, 13 if spec == "de-ici" else 2, dft_spread=dft_spread)
    link = pnjax.OFDMLink(waveform, pnjax.Wiener(1e-3), "nr-qpsk")
    sent = pnjax.transmit_ofdm(jax.random.key(0), link, 10.0, 4)
    assert_slope(lambda y: pnjax.receive_ofdm(spec, link, y, 0.1, rounds=2).llrs, sent.received)


@slow
def test_a_forward_derivative_runs_through_a_scan_that_is_one_kernel():
    link = pnjax.OFDMLink(pnjax.OFDM(120e3, 2), pnjax.Wiener(1e-3), "nr-qpsk")
    sent = pnjax.transmit_ofdm(jax.random.key(0), link, 10.0, 4)
    assert_slope(lambda y: pnjax.receive_ofdm("map", link, y, 0.1, rounds=1).llrs, sent.received, jax.jacfwd)


def test_maps_phase_error_stays_near_the_bound_where_no_decision_is_in_doubt():
    (row,) = pnjax.run_sweep(paper_link(), "map", 60, blocks=256)
    assert row.bcrb_data_aided < row.mse < 2.5 * row.bcrb_data_aided  # 16-QAM's inner points give 1.9


@pytest.mark.parametrize(
    ("link", "spec", "snr_db", "cause"),
    [
        (paper_link(FLICKER + pnjax.CarrierOffset(1e-2)), "map", 30, "aliases.*ep"),
        (paper_link(FLICKER + pnjax.CarrierOffset(1e-2)), "bps", 30, "aliases.*ep"),
        (paper_link(FLICKER + pnjax.CarrierOffset(1e-2)), "ep", 30, "^$"),
        (paper_link(FLICKER + pnjax.CarrierOffset(1e-2), spacing=5), "map", 30, "^$"),
        (paper_link(), "map", 60, "^$"),
        (paper_link(order=64), "eks", 40, "wrong decisions.*ep"),
        (paper_link(order=64), "eks", 10, "^$"),
        (slots(8, "3gpp-ex2-ue", 60e9), "cpe", 30, "within a symbol.*map"),
        (slots(8, "3gpp-ex2-ue", 10e9), "cpe", 60, "^$"),
    ],
)
def test_a_floor_of_the_method_is_named_with_the_estimator_that_has_none(link, spec, snr_db, cause):
    assert re.search(cause, experiment_for(link, kind_of(link).parse_estimator(spec)).prepare(snr_db).caveat)
