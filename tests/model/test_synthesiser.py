"""The synthesiser against its makers' figures, a nodal analysis, and the integral taken plainly."""

import dataclasses
import json

import jax
import numpy as np
import pytest

import pnjax

VCO = {1e3: -56, 1e5: -109, 1e7: -149}
SPEC = "synth:output=6G,pfd=50M,fom=-226,flicker=-121,vco=1k:-56/100k:-109/10M:-149"
IDEAL = pnjax.Synthesiser(6e9, 50e6, -226, VCO, 56e6, flicker=-121, loop=150e3, margin=55)
LMX2571 = "output=4.8G,pfd=80M,icp=2.5mA,kv=56MHz/V,c1=390p,c2=4n7,r2=680,r3=800,c3=50pF,r4=800,c4=100p"
LMX2485 = "output=2.44G,pfd=10M,icp=0.4m,kv=55M,c1=2.7n,c2=47n,r2=820,r3=3.9k,c3=270p,r4=5.6k,c4=202p"


def of_parts(parts):
    return pnjax.load_oscillator(f"synth:fom=-226,vco=1k:-56/100k:-109,{parts}", "10M")


@pytest.mark.parametrize(("parts", "loop", "margin"), [(LMX2571, 205.4e3, 39.8), (LMX2485, 11.34e3, 48.3)])
def test_the_makers_loops(parts, loop, margin):
    assert of_parts(parts).crossover() == (pytest.approx(loop, rel=5e-4), pytest.approx(margin, abs=0.06))


def test_the_ideal_loop_has_what_it_was_given_and_the_makers_floor():
    assert IDEAL.crossover() == pytest.approx((150e3, 55), rel=1e-4)
    lmx2594 = pnjax.Synthesiser(15e9, 200e6, -236, {1e4: -150, 1e5: -170}, 1e8, -129, loop=5e6, margin=70)
    assert lmx2594.level_db(np.array(1e4)) == pytest.approx(-105.07, abs=0.01)


@pytest.mark.parametrize("offset", [300.0, 2e4, 3e5, 7e6])
def test_every_term_against_a_nodal_analysis(offset):
    synth = of_parts(f"{LMX2571},mash=3,flicker=-120,reference=100:-130/100k:-160,reference_at=20M")
    s, admittance = 2j * np.pi * offset, np.zeros((4, 4), complex)
    admittance += np.diag(s * np.array([390e-12, 4.7e-9, 50e-12, 100e-12]))
    branches = [(np.eye(4)[a] - np.eye(4)[b], ohms) for a, b, ohms in ((0, 1, 680), (0, 2, 800), (2, 3, 800))]
    admittance += sum(np.outer(nodes, nodes) / ohms for nodes, ohms in branches)
    to_vco = np.linalg.inv(admittance)[3]
    gain = 2.5e-3 * 56e6 * to_vco[0] / (60 * s)
    volts = sum(4 * 1.380649e-23 * 300 / ohms * abs(to_vco @ nodes) ** 2 for nodes, ohms in branches)
    inside = {
        "floor": 10**-22.6 * 80e6 * 60**2,
        "flicker": 1e-12 * 4.8**2 * 1e4 / offset,
        "reference": 240**2 * 10 ** (max(-130 - 10 * np.log10(offset / 100), -160) / 10),
        "MASH": (2 * np.pi) ** 2 / (12 * 80e6) * (2 * np.sin(np.pi * offset / 80e6)) ** 4,
    }
    vco = 10 ** (max(-56 - 26.5 * np.log10(offset / 1e3), -109) / 10)
    outside = {"VCO": vco, "resistors": volts * 56e6**2 / (2 * offset**2)}
    expected = {name: power * abs(gain / (1 + gain)) ** 2 for name, power in inside.items()}
    expected |= {name: power / abs(1 + gain) ** 2 for name, power in outside.items()}
    assert synth.contributions(offset) == pytest.approx(expected, rel=1e-6, abs=0)


def test_its_autocorrelation_is_the_integral_of_its_spectrum():
    offsets = np.geomspace(1, 28e6, 400_001)
    density = 8 * 10 ** (IDEAL.level_db(offsets) / 10) * np.sin(np.pi * offsets / 56e6) ** 2
    expected = [
        np.trapezoid(density * np.cos(2 * np.pi * offsets * lag / 56e6), offsets) for lag in range(40)
    ]
    assert IDEAL.acf(40) == pytest.approx(expected, abs=1e-4 * expected[0])


@pytest.mark.parametrize(("synth", "name"), [(IDEAL, "loop"), (IDEAL, "fom"), (of_parts(LMX2485), "c2")])
def test_a_gradient_is_the_finite_difference(synth, name):
    def changed(factor):
        return dataclasses.replace(synth, **{name: factor * getattr(synth, name)}).acf(8).sum()

    assert jax.jit(jax.grad(changed))(1.0) == pytest.approx(
        (changed(1.0001) - changed(0.9999)) / 2e-4, rel=2e-3
    )


def test_a_spec_a_file_and_a_saved_model_agree(tmp_path):
    (vco := tmp_path / "vco.csv").write_text(
        "Offset (Hz),L (dBc/Hz)\n1e3,-62.0206\n1e5,-115.0206\n1e7,-155.0206\n"
    )
    from_file = pnjax.load_oscillator(
        f"{SPEC.partition('vco')[0]}vco={vco},vco_at=3G,loop=150k,margin=55", "56M"
    )
    assert from_file.acf(4) == pytest.approx(IDEAL.acf(4), rel=1e-4)
    pnjax.save_model(IDEAL, tmp_path / "saved.json")
    assert pnjax.load_oscillator(tmp_path / "saved.json") == IDEAL
    assert pnjax.load_oscillator(f"{SPEC},loop=150k,margin=55", "56M") == IDEAL


@pytest.mark.parametrize(
    "spec", ["flicker:", "1k:-72,1M:-112,", "3gpp-45ghz:", "offset:rms=1e-3,", f"{SPEC},loop=1k,margin=9,"]
)
def test_every_source_takes_a_gain(spec):
    plain, raised = (pnjax.load_oscillator(spec + gain, "2M").acf(3) for gain in ("gain=0", "gain=+3dB"))
    assert raised == pytest.approx(10**0.3 * plain, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("icp=2.5m,kv=56M,c1=390p,c2=4.7n,r2=680,r3=80k,c3=5n", "unstable, with a phase margin of -"),
        ("loop=20M,margin=50", "unstable at a pfd"),
        ("loop=100k,margin=90", "under 90"),
        ("loop=100k", "either loop and margin"),
        ("loop=100k,margin=50,c1=1n", "either loop and margin"),
        ("icp=2.5x,kv=56M,c1=390p,c2=4.7n,r2=680", "icp must be a number"),
        ("loop=100k,margin=50,reference=1k:-140", "reference_at"),
        ("loop=100k,margin=50,mash=1.5", "MASH order"),
    ],
)
def test_a_bad_loop_is_refused(settings, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        pnjax.load_oscillator(f"{SPEC},{settings}", "56M")


def test_the_report_needs_no_symbol_rate_and_shares_out_the_jitter(cli, tmp_path):
    words = "oscillator", f"{SPEC},loop=150k,margin=55", "--carrier", "18G"
    report = json.loads(cli(*words, "--json", "--plot", tmp_path / "a.png")[1])
    offsets = np.geomspace(1e3, 1e8, 100_001)
    variance = 2 * np.trapezoid(10 ** (IDEAL.level_db(offsets) / 10), offsets)
    assert report["rms_jitter"] == pytest.approx(variance**0.5 / (2 * np.pi * 6e9), rel=1e-4, abs=0)
    assert sum(report["shares"].values()) == pytest.approx(1, abs=1e-4) and (tmp_path / "a.png").exists()
    assert "60.7 % of its variance" in cli(*words)[1]
