"""Slots that pnjax did not make: the practical receiver, numbers that differ, and slots that do not fit."""

import dataclasses

import jax
import numpy as np
import pytest

import pnjax
from pnjax import OFDM, InputWarning
from pnjax.ofdm import receive
from tests.ofdm.links import at_60_ghz
from tests.ofdm.plain import grids, on_the_air, samples_of

KEY, slow = jax.random.key(0), pytest.mark.slow
OFF_CENTRE = {"slot": 6, "carrier_prbs": 20, "first_prb": 3}


@pytest.mark.parametrize(
    ("waveform", "antennas"),
    [
        (
            OFDM(
                120e3, 6, **OFF_CENTRE, carrier=39.00012e9, dmrs=2, first_symbol=1, symbols=11, dmrs_id=40000
            ),
            {"layers": 2, "rx_antennas": 3},
        ),
        (
            OFDM(
                30e3,
                8,
                dft_spread=True,
                slot=7,
                carrier=3.5001e9,
                rnti=3,
                n_id=47,
                first_symbol=4,
                ptrs="4x4",
            ),
            {},
        ),
    ],
)
def test_what_is_sent_is_the_standards_slot(waveform, antennas):
    link = at_60_ghz(waveform, modulation="nr-64qam", **antennas)
    slots = jax.device_get(pnjax.transmit_ofdm(KEY, link, 20.0, 2))
    assert slots.sent == pytest.approx(samples_of(waveform, grids(link, slots.bits)).squeeze(), abs=1e-5)


@slow
@pytest.mark.parametrize(
    ("spec", "snr_db", "options"),
    [
        ("map", 13.6, {"mcs": 22}),
        ("ep", 14.6, {"mcs": 21}),
        ("map", 21.0, {"mcs": 22, "layers": 2, "rx_antennas": 2, "channel": pnjax.tdl("a", 30e-9)}),
    ],
)
def test_every_flaw_at_once_costs_under_half_a_db(spec, snr_db, options):
    waveform = OFDM(
        120e3, 24, slot=6, carrier=39.00012e9, carrier_prbs=36, first_prb=9, dft_spread=spec == "ep"
    )
    link = at_60_ghz(waveform, 39e9, **options)
    clean, bits, response = on_the_air(link, snr_db, 48, 1, is_shared=True)
    known = pnjax.receive_ofdm(spec, link, clean, 10 ** (-snr_db / 10), response)
    flaws = {"late": 7.3, "offset": 3900, "gain": 1e-7j, "window": 9, "is_shared": True}
    practical = dataclasses.replace(link, channel_estimate="practical")
    found = pnjax.receive_ofdm(spec, practical, on_the_air(link, snr_db + 0.5, 48, 1, **flaws)[0], None)
    assert known.valid.all() and found.valid.all() and 0 < known.crc_ok.sum() < 48
    assert found.crc_ok.sum() >= known.crc_ok.sum()
    assert np.array_equal(found.bits[found.crc_ok], bits[np.array(found.crc_ok)])
    assert found.noise_variance.mean() == pytest.approx(1e-14 * 10 ** (-(snr_db + 0.5) / 10), rel=0.2, abs=0)


@slow
@pytest.mark.parametrize("estimate", ["practical", "dmrs"])
def test_timing_and_offset_are_found_over_their_whole_range_and_the_estimates_explain_the_samples(estimate):
    waveform = OFDM(120e3, 12, windowing=6e-8, carrier=28.1e9)
    for share in (-0.9, 0.4, 0.9):
        errors = {"timing_error": share * 586e-9, "frequency_offset": -share * 13e3}
        channel = {"channel": pnjax.Fading([0], [0]), "rx_antennas": 2, "channel_estimate": estimate}
        link = at_60_ghz(waveform, 28e9, modulation="nr-16qam", **errors, **channel)
        slots = pnjax.transmit_ofdm(KEY, link, 35.0, 16)
        found = pnjax.receive_ofdm("map", link, slots.received, None)
        assert found.valid.all() and np.mean(found.bits != slots.bits) < 1e-3
        missed = np.exp(1j * (found.phase - slots.phase - slots.tx_phase))[:, 100:-100]
        constant = missed.mean(axis=1)
        assert np.mean(np.angle(missed / constant[:, None]) ** 2) < 2e-3
        error = found.response * constant[:, None, None] - slots.response
        assert np.mean(abs(error) ** 2) < 1e-3 * np.mean(abs(slots.response) ** 2)


@slow
@pytest.mark.parametrize("spread", [False, True])
def test_the_slots_of_a_batch_have_their_own_numbers_and_new_ones_compile_nothing(spread, monkeypatch):
    waveform = OFDM(120e3, 8, dft_spread=spread, carrier=28.00012e9)
    link = at_60_ghz(waveform, 28e9, mcs=10, channel_estimate="practical")
    numbers = {"slot": [3, 4, 79], "rnti": [0, 65535, 2], "n_id": [1023, 5, 6], "dmrs_id": [65535, 0, 77]}
    links = [
        dataclasses.replace(
            link, waveform=dataclasses.replace(waveform, **dict(zip(numbers, own, strict=True)))
        )
        for own in zip(*numbers.values(), strict=True)
    ]
    alone = [on_the_air(each, 15.0, 1, seed)[:2] for seed, each in enumerate(links)]
    bits = np.concatenate([payload for _, payload in alone])
    batch = np.concatenate(
        [np.pad(slot, ((0, 0), (0, waveform.samples - slot.shape[1]))) for slot, _ in alone]
    )
    traced = jax.jit(lambda given: pnjax.receive_ofdm("cpe", link, batch, None, **given))
    found = traced({name: np.array(values) for name, values in numbers.items()})
    assert found.valid.all() and np.array_equal(found.bits, bits)
    sent = pnjax.transmit_ofdm(KEY, link, 15.0, 3, bits=bits, **numbers).sent
    for own, each, payload in zip(np.array(sent), links, bits, strict=True):
        expected = samples_of(each.waveform, grids(each, payload[None]))[0, 0]
        assert own == pytest.approx(np.pad(expected, (0, len(own) - len(expected))), abs=1e-5)

    traces, plain = [], receive._receive_tile
    monkeypatch.setattr(receive, "_receive_tile", lambda *given: traces.append(1) or plain(*given))
    for each, (slot, payload) in zip(links, alone, strict=True):
        assert np.array_equal(pnjax.receive_ofdm("cpe", each, slot, None).bits, payload)
    assert traces == [1]


MISFITS = [
    ({"carrier": 60e9}, {}, "its carrier", "known dmrs practical"),
    ({"slot": 5}, {}, "slot's number", "known dmrs practical"),
    ({"dmrs_id": 8}, {}, "dmrs_id", "known dmrs practical"),
    ({"mapping": "a3"}, {}, "symbols", "known dmrs practical"),
    ({"first_prb": 1}, {}, "allocation", "known dmrs practical"),
    ({"rnti": 2}, {}, "rnti", "known dmrs practical"),
    ({}, {"offset": 36e3}, "PT-RS|frequency offset", "practical"),
    ({}, {"offset": 6e3}, "frequency offset", "known dmrs"),
    ({}, {"late": 1}, "timing error", "known dmrs"),
    ({}, {"window": 5}, "windowing|more noise", "known dmrs"),
    ({}, {"gain": 0.7}, "another gain", "known"),
]


@pytest.mark.parametrize(
    "estimate", ["known", *(pytest.param(each, marks=slow) for each in ("dmrs", "practical"))]
)
def test_a_slot_that_does_not_fit_is_not_valid_and_a_warning_says_why(estimate):
    link = at_60_ghz(
        OFDM(120e3, 16, **OFF_CENTRE | {"carrier_prbs": 19}, fft=256), 39e9, modulation="nr-16qam"
    )
    good, bits, _ = on_the_air(link, 28.0, 2, 0, is_shared=True)
    for other, flaws, cause, estimates in MISFITS:
        if estimate in estimates.split():
            sender = dataclasses.replace(link, waveform=dataclasses.replace(link.waveform, **other))
            both = np.stack([good, on_the_air(sender, 28.0, 2, 0, **flaws)[0]])
            with pytest.warns(InputWarning, match=f"from index 1, [01] on.*({cause})"):
                found = pnjax.receive_ofdm(
                    "cpe", dataclasses.replace(link, channel_estimate=estimate), both, 10**-2.8
                )
            assert found.valid.tolist() == [[True] * 2, [False] * 2] and np.array_equal(found.bits[0], bits)


@slow
@pytest.mark.parametrize(
    ("waveform", "carrier", "options"),
    [
        (OFDM(120e3, 1), 140e9, {"channel_estimate": "dmrs", "layers": 2, "rx_antennas": 2}),
        (OFDM(960e3, 40, ptrs_period=2, dmrs=2), 1e9, {"channel_estimate": "practical", "rx_antennas": 2}),
        (OFDM(120e3, 4, dft_spread=True, first_symbol=5), 60e9, {"timing_error": -3e-7}),
    ],
)
def test_a_true_slot_is_valid_at_any_snr(waveform, carrier, options):
    channel = pnjax.tdl("c", 0.006 / waveform.spacing)
    link = at_60_ghz(waveform, carrier, modulation="nr-qpsk", channel=channel, **options)
    for snr_db in (0.0, 15.0, 30.0, 60.0):
        slots = pnjax.transmit_ofdm(KEY, link, snr_db, 128)
        told = slots.response if link.channel_estimate == "known" else None
        assert pnjax.receive_ofdm("cpe", link, slots.received, slots.noise_variance, told).valid.all()
