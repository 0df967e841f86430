"""Users' own slots, sweeps, and the command line."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pnjax
from pnjax import OFDM, InputError, OFDMLink
from tests.ofdm.links import SMALL, at_60_ghz

KEY = jax.random.key(0)


def test_a_users_own_bits_come_back_and_a_bad_slot_spoils_no_other():
    link = at_60_ghz(SMALL, mcs=12)
    bits = np.random.default_rng(0).integers(0, 2, (4, link.payload_bits))
    received = np.array(pnjax.transmit_ofdm(KEY, link, 12.0, 4, bits=bits).received)
    received[1, 500], received[2] = np.nan, 0
    found = jax.jit(lambda slots: pnjax.receive_ofdm("map", link, slots, 10**-1.2))(
        received.reshape(2, 2, -1)
    )
    assert found.valid.ravel().tolist() == [True, False, False, True]
    assert found.crc_ok.ravel().tolist() == [True, False, False, True]
    assert np.array_equal(found.bits.reshape(4, -1)[::3], bits[::3])
    assert all(np.isfinite(leaf).all() for leaf in found)


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "spec"), [(False, "map"), (True, "eks")])
def test_code_blocks_of_two_lengths_decode_and_vmap_changes_nothing(spread, spec):
    link = at_60_ghz(OFDM(240e3, 25, dft_spread=spread), 30e9, mcs=19, channel=pnjax.tdl("d", 10e-9))
    assert link.transport.num_blocks == 2
    slots = pnjax.transmit_ofdm(KEY, link, 17.0, 3)
    found = jax.vmap(lambda *slot: pnjax.receive_ofdm(spec, link, slot[0], slots.noise_variance, slot[1]))(
        slots.received, slots.response
    )
    assert found.crc_ok.all() and np.array_equal(found.bits, slots.bits)


@pytest.mark.slow
def test_the_gradient_reaches_the_oscillator_and_the_snr(float64):
    def squared_error(point):
        link = OFDMLink(SMALL, pnjax.Wiener(jnp.exp(point[0])) + pnjax.Flicker(1e-7), "nr-16qam")
        slots = pnjax.transmit_ofdm(KEY, link, point[1], 8)
        found = pnjax.receive_ofdm("map", link, slots.received, slots.noise_variance)
        return jnp.log(jnp.mean(abs(found.symbols - slots.grid[:, SMALL.data_mask]) ** 2))

    point, both = np.array([-7.0, 22.0]), jax.jit(jax.value_and_grad(squared_error))
    slopes = [(both(point + step)[0] - both(point - step)[0]) / 0.2 for step in 0.1 * np.eye(2)]
    assert both(point)[1] == pytest.approx(np.array(slopes), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-30.0, 90.0])
def test_extreme_snrs_and_a_bare_offset_stay_finite(snr_db):
    link = OFDMLink(OFDM(prbs=4, ptrs_period=4), pnjax.CarrierOffset(1e-4), "nr-qpsk")
    slots = pnjax.transmit_ofdm(KEY, link, snr_db, 16)
    found = pnjax.receive_ofdm("map", link, slots.received, slots.noise_variance)
    assert found.valid.all() and np.mean(found.bits != slots.bits) == pytest.approx(
        0.5 * (snr_db < 0), abs=0.02
    )


@pytest.mark.slow
def test_a_coded_sweep_resumes_and_its_slots_can_be_drawn_again(cli, tmp_path):
    flags = "--waveform ofdm:scs=120k,prb=6,l=2,carrier=60G --layers 2 --rx-antennas 2 --timing-error=-50n"
    flags += " --carrier 60G --tx-oscillator 3gpp-ex2-bs --snr 12,20"
    flags += " --code nr:mcs=9,table=2 --channel taps:delays=0/20e-9,powers=0/-3"
    flags += " --channel-estimate dmrs --estimator cpe"
    code, table, _ = cli("sweep", *flags.split(), "--blocks", 32, "--out", tmp_path)
    assert code == 0 and "evm_after" in table and (tmp_path / "fer.png").exists()
    assert cli("sweep", *flags.split(), "--blocks", 64, "--out", tmp_path, "--no-plots")[0] == 0
    row, higher = pnjax.load_sweep(tmp_path)
    assert row.blocks == 64 and 0.1 < higher.evm_after < higher.evm_before
    assert (row.waveform, row.layers, row.timing_error) == (
        "ofdm:scs=120k,prb=6,l=2,carrier=60000000000.0",
        "2 layers",
        "timing -5e-08 s",
    )

    link, slots = pnjax.redraw_block(tmp_path, row, row.failed_examples[0])
    slots = pnjax.transmit_ofdm(KEY, link, 12.0, 64)
    lost = ~np.asarray(pnjax.receive_ofdm("cpe", link, slots.received, slots.noise_variance).crc_ok)
    assert lost.sum() == row.frame_errors and lost[row.failed_examples[0]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rare", "--rare is for single-carrier"),
        ("--channel tdl-a:delay=1e-8,doppler=5", "no Doppler"),
        ("--code nr:mcs=3,harq=4", "no HARQ"),
        ("--waveform ofdm:layers=2", "--layers"),
        ("--waveform ofdm:oscillators=2", "no separate oscillators"),
        ("--layers 2", "two receive antennas"),
        ("--layers 3 --rx-antennas 4", "limit of 2"),
        ("--rx-antennas 5", "limit of 4"),
        ("--waveform dft-s-ofdm --layers 2 --rx-antennas 2", "one layer"),
        ("--timing-error 3", "seconds, up to the prefix"),
        ("--frequency-offset 13k", "tenth of the spacing"),
        ("--frequency-offset fast", "give a number"),
        ("--waveform ofdm:prb=8,first_prb=2", "carrier_prbs"),
        ("--waveform ofdm:first_symbol=4,symbols=12", "slot's 14"),
        ("--code nr:mcs=3,overhead=5", "0, 6, 12 or 18"),
        ("--channel-estimate practical --snr-error 2", "estimates the noise"),
        ("--waveform ofdm:scs=100k", "no subcarrier spacing"),
        ("--waveform ofdm:prb=276", "275"),
        ("--waveform ofdm:ptrs=8x4", "PT-RS pattern of ofdm"),
        ("--channel tdl-a:delay=10", "in seconds"),
        ("--channel taps:delays=0/1e-8,powers=0", "a power in dB"),
        ("--code nr:k=100,n=200", "transport block"),
        ("--code nr:mcs=29", "MCS"),
        ("--code nr:mcs=3 --modulation 16qam", "sets the modulation"),
        ("--estimator ep", "is for DFT-s-OFDM"),
        ("--estimator de-ici:taps=5", "5 or more PT-RS"),
        ("--estimator de-ici:taps=2", "odd"),
        ("--symbol-rate 1M", "sets the sample rate"),
        ("--pilot-spacing 4", "leave out --pilot-spacing"),
        ("--turbo 2", "coded link"),
        ("--oscillator none", "no oscillator"),
    ],
)
def test_what_ofdm_lacks_is_refused_by_name(cli, flags, message):
    code, _, error = cli("sweep", "--waveform", "ofdm:prb=8", *flags.split())
    assert code == 2 and message in error


def test_bad_calls_say_what_to_change(cli):
    link, faded = (at_60_ghz(SMALL, mcs=3, **more) for more in ({}, {"channel": pnjax.tdl("a", 1e-8)}))
    slot = np.ones(SMALL.samples)
    for call, message in [
        (lambda: pnjax.receive_ofdm("map", link, slot[1:], 0.1), f"{SMALL.samples}"),
        (lambda: pnjax.receive_ofdm("map", faded, slot, 0.1), "give the response"),
        (lambda: pnjax.receive_ofdm("map", link, slot, 0.1, rnti=[1, 2]), "one for each slot"),
        (lambda: pnjax.receive_ofdm("map", link, slot, 0.1, slot=80), "0 to 79"),
        (
            lambda: pnjax.receive_ofdm("map", at_60_ghz(SMALL, mcs=3, rx_antennas=2), slot, 0.1),
            r"\.\.\., 2, ",
        ),
        (lambda: pnjax.receive_ofdm("genie", link, slot, 0.1), "only in a sweep"),
        (lambda: pnjax.transmit_ofdm(KEY, link, 10, bits=np.full(link.payload_bits, 2)), "0 and 1"),
        (lambda: OFDMLink(OFDM(), link.oscillator, mcs=3), "sample_rate"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert "add --waveform" in cli("sweep", "--channel", "rayleigh")[2]
    assert "no OFDM recording" in cli("recover", "slot.npy", "--standard", "ofdm")[2]


def test_the_oscillator_command_gives_the_leakage(cli):
    code, text, _ = cli("oscillator", "laser:linewidth=1k", "--subcarrier-spacing", "120k", "--json")
    found, half = json.loads(text)["ofdm"], np.pi * 1e3 / 120e3
    assert code == 0 and found["common_power"] == pytest.approx(
        2 * (half - 1 + np.exp(-half)) / half**2, abs=1e-6
    )
