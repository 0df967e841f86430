"""A user's own correction, PT-RS and points, and the GMI."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import pnjax
from pnjax import OFDM, InputError, InputWarning
from tests.ofdm.links import SMALL, at_60_ghz
from tests.plain import paper_link

KEY, slow = jax.random.key(0), pytest.mark.slow


class Common(pnjax.SlotCorrection):
    def phase(self, slot):
        return jnp.angle((slot.spectrum * slot.expected.conj()).sum(axis=(1, 2)))[:, None]


@slow
def test_a_users_common_phase_is_the_built_in_one():
    link = at_60_ghz(SMALL, modulation="nr-16qam", channel=pnjax.Fading([0], [0]), layers=2, rx_antennas=2)
    own, built_in = pnjax.run_sweep(link, [Common(), "cpe"], 20, blocks=32)
    assert own.symbol_errors == pytest.approx(built_in.symbol_errors, abs=3) and own.symbol_errors > 1000
    assert own.gmi == pytest.approx(built_in.gmi, abs=1e-3)


def test_a_correction_of_the_wrong_shape_is_told_the_right_one():
    class Flat(pnjax.SlotCorrection):
        def phase(self, slot):
            return jnp.zeros(14)

    with pytest.raises(InputError, match=r"Flat.phase.*\(14, 128\)"):
        pnjax.receive_ofdm(Flat(), at_60_ghz(SMALL, modulation="qpsk"), np.ones(SMALL.samples), 0.1)


def test_a_users_ptrs_stand_where_and_as_they_are_given():
    with pytest.warns(InputWarning, match="NR has no such PT-RS"):
        block, own = OFDM(prbs=4, ptrs="block5"), OFDM(prbs=4, ptrs=[0, 7, 47], ptrs_values=[1, 2j, -1])
    assert block.ptrs_places.tolist() == [21, 22, 23, 24, 25]
    signals = pnjax.OFDMLink(own, pnjax.Wiener(), "qpsk").reference_signals
    assert signals[13, [0, 7, 47]].tolist() == [1, 2j, -1] and np.count_nonzero(signals[13]) == 3
    for ptrs in ([3, 3], [48], [0.5], [-1], "block48"):
        with pytest.raises(InputError, match="PT-RS"):
            OFDM(prbs=4, ptrs=ptrs)


@slow
@pytest.mark.filterwarnings("ignore:NR has no")
@pytest.mark.parametrize(
    ("waveform", "spec"), [({"ptrs": "block24"}, "de-ici"), ({"dft_spread": True}, "linear")]
)
def test_a_baseline_follows_the_phase_within_a_symbol(waveform, spec):
    waveform = OFDM(120e3, 16, **waveform)
    link = pnjax.OFDMLink(waveform, pnjax.Wiener(2e-4), "nr-16qam", channel_estimate="practical")
    slots = pnjax.transmit_ofdm(KEY, link, 30.0, 16)

    def missed(spec):
        turns = np.exp(1j * (pnjax.receive_ofdm(spec, link, slots.received, None).phase - slots.phase))
        return np.mean(np.angle(turns / turns.mean(axis=1, keepdims=True)) ** 2)

    assert missed(spec) < 0.4 * missed("cpe") < 0.4 * 2e-4 * 256 / 4


@slow
@pytest.mark.parametrize(("spread", "spec"), [(False, "map"), (True, "linear")])
def test_the_gradient_of_the_gmi_reaches_the_points(spread, spec, float64):
    start = pnjax.qam(4).points
    direction = np.array([1, 0.5j, -0.3, 0.2 + 0.4j])

    def information(step):
        points = pnjax.Constellation(start + step * direction)
        link = pnjax.OFDMLink(OFDM(prbs=2, dft_spread=spread), pnjax.Wiener(1e-3), points)
        slots = pnjax.transmit_ofdm(KEY, link, 6.0, 8)
        found = pnjax.receive_ofdm(spec, link, slots.received, slots.noise_variance, rounds=2)
        return pnjax.gmi(found.llrs, slots.bits, points)

    both = jax.jit(jax.value_and_grad(information))
    difference = float(both(0.301)[0] - both(0.299)[0]) / 0.002
    assert both(0.3)[1] == pytest.approx(difference, rel=0.02) and difference < -0.05


def test_the_gmi_is_at_the_best_scaling_whatever_the_llrs_have():
    generator = np.random.default_rng(0)
    bits = generator.integers(0, 2, (500, 4))
    for_the_bit = 3 + generator.laplace(0, 2, bits.shape)
    least = minimize_scalar(lambda scale: np.logaddexp2(0, -scale * for_the_bit[:400]).mean(), (0.1, 2)).fun
    for scale in (1e-4, 1, 1e4):
        found = pnjax.gmi(scale * for_the_bit * (1 - 2 * bits), bits, "16qam", np.arange(500)[:, None] < 400)
        assert found == pytest.approx(4 - 4 * least, abs=1e-4)
    assert pnjax.gmi([np.inf, -np.inf], [0, 1], "qpsk") == 2 and pnjax.gmi([-1.0, 1.0], [0, 1], "qpsk") == 0
    for llrs, sent, message in (([1.0], [0, 1], "shapes"), ([np.nan], [0], "real"), ([1.0], [2], "0 and 1")):
        with pytest.raises(InputError, match=message):
            pnjax.gmi(llrs, sent, "qpsk")


@slow
def test_the_gmi_is_the_sweeps():
    link = paper_link()
    sent = pnjax.transmit(KEY, link, 12.0, 256)
    llrs = pnjax.receive(pnjax.MAP(), link, sent.received, sent.pilots, sent.noise_variance).llrs
    found = pnjax.gmi(llrs, link.constellation.bits[sent.labels], "16qam", ~link.pilot_mask[:, None])
    assert found == pytest.approx(pnjax.run_sweep(link, "map", 12, blocks=256)[0].gmi, abs=2e-3)
