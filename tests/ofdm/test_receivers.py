"""The receivers, against the values of a float64 prototype and against each other."""

import numpy as np
import pytest

import pnjax
from tests.ofdm.links import at_60_ghz, counter, mean_and_error

pytestmark = pytest.mark.slow
SPREAD = pnjax.OFDM(120e3, 64, dft_spread=True)


@pytest.mark.parametrize(
    ("spec", "rounds", "sers"),
    [
        ("cpe", 3, (0.253, 0.153)),
        ("de-ici:taps=5", 3, (0.165, 0.0432)),
        ("map", 1, (0.100, 4.3e-3)),
        ("map", 3, (0.0647, 4.4e-4)),
        ("genie", 3, (0.0585, 4.4e-4)),
    ],
)
def test_the_prototypes_sers_are_met(spec, rounds, sers):
    link = at_60_ghz(modulation="nr-64qam")
    count = counter(link, spec, rounds=rounds)
    for snr_db, theirs, their_error, perfect in zip(
        (20.0, 25.0), sers, (0.01, 0.07), (0.0503, 1.7e-4), strict=True
    ):
        ours, error = mean_and_error(count(snr_db, 48)["symbol_errors"] / link.num_data)
        margin = 3 * np.hypot(error, their_error * theirs)
        assert (perfect if spec == "map" else theirs - margin) < ours < theirs + margin


@pytest.mark.parametrize(("spec", "theirs"), [("cpe", 0.16), ("linear", 0.042), ("ep", 5.7e-4)])
def test_the_prototypes_sers_are_met_on_dft_s_ofdm(spec, theirs):
    link = at_60_ghz(SPREAD, modulation="nr-64qam")
    ours, error = mean_and_error(counter(link, spec)(25.0, 32)["symbol_errors"] / link.num_data)
    assert ours == pytest.approx(theirs, abs=3 * np.hypot(error, 0.05 * theirs))


@pytest.mark.parametrize(("table", "snr_db", "loss_db"), [(1, 13.6, 0.3), (2, 20.4, 0.8)])
def test_map_with_the_decoder_is_close_to_no_phase_noise(table, snr_db, loss_db):
    link = at_60_ghz(mcs=22, mcs_table=table)
    assert counter(link, "perfect")(snr_db, 48)["frame_errors"].mean() > 0.1
    assert counter(link, "map")(snr_db + loss_db, 48)["frame_errors"].mean() < 0.1


@pytest.mark.parametrize(
    ("waveform", "spec"),
    [
        (pnjax.OFDM(480e3, 16, ptrs="k4", ptrs_period=4, dmrs=2), "map"),
        (pnjax.OFDM(120e3, 24, ptrs_period=2), "de-ici"),
        (pnjax.OFDM(120e3, 16, dft_spread=True, ptrs="4x4"), "eks"),
    ],
)
def test_the_llrs_are_honest_on_a_fading_channel_that_is_estimated(waveform, spec):
    """For true LLRs, the mean probability of the bit not chosen is the bit error rate."""
    link = at_60_ghz(
        waveform, 40e9, modulation="nr-16qam", channel=pnjax.tdl("a", 10e-9), channel_estimate="dmrs"
    )
    slots = pnjax.transmit_ofdm(np.array([0, 1], np.uint32), link, 14.0, 64)
    found = pnjax.receive_ofdm(spec, link, slots.received, slots.noise_variance)
    claimed = np.exp(-np.logaddexp(0, np.abs(np.asarray(found.llrs)))).mean()
    assert claimed == pytest.approx(float(np.mean(found.bits != slots.bits)), rel=0.1)


def test_map_follows_a_spur_that_a_short_filter_cannot_reach():
    waveform = pnjax.OFDM(120e3, 24)
    spur = pnjax.Measured(
        [1e3, 2.0e6, 2.02e6, 2.04e6, 1e7], [-110, -125, -60, -125, -130], waveform.sample_rate
    )
    link = pnjax.OFDMLink(waveform, spur, "nr-64qam")
    errors = {spec: counter(link, spec)(26.0, 32)["symbol_errors"].mean() for spec in ("map", "de-ici")}
    assert errors["map"] < errors["de-ici"] / 10
