import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

from pnjax.errors import InputError, InputWarning
from pnjax.formats.oscillators.loader import load_oscillator
from pnjax.formats.saved.models import save_model
from pnjax.model.oscillators import AR, Flicker, PowerLaw, Tabulated, Wiener

RATE = 1e6
TABLE = "1k:-80,10k:-100,1M:-130"
FLAT = "1:-100,10M:-100"
VERSION_1 = Path(__file__).parent / "fixtures" / "model_v1.json"


def acf(spec, rate=RATE, **options):
    return load_oscillator(spec, rate, **options).acf(12)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("flicker", Flicker(1e-3, 1e-6)),
        ("Flicker: variance=2e-3, cutoff=1e-5", Flicker(2e-3, 1e-5)),
        ("wiener:variance=0.0001e+1+flicker", Wiener(1e-3) + Flicker()),
        ("wiener:variance=+1e-4 + wiener:variance=2e-4", Wiener(3e-4)),
        ("powerlaw:k0=1e-13,k2=0.1,k3=1e+2", PowerLaw(1e-13, 0.1, 100, RATE)),
        ("ar:coefficients=0.7,-0.1,variance=1e-4", AR([0.7, -0.1], 1e-4)),
        ("tabulated:1e-3,-4e-4", Tabulated([1e-3, -4e-4])),
        ("tabulated:acf=[1e-3, 4e-4]", Tabulated([1e-3, 4e-4])),
        ("laser:linewidth=1 kHz", Wiener(2 * np.pi * 1e-3)),
    ],
)
def test_named_specs(spec, expected):
    np.testing.assert_allclose(acf(spec), expected.acf(12), rtol=1e-12)


def test_an_inline_table_integrates_as_its_definition_says():
    def integrand(f, lag):
        level = np.interp(np.log(f), np.log([1e3, 1e4, 1e6]), [-80, -100, -130])
        return 8 * 10 ** (level / 10) * np.sin(np.pi * f / RATE) ** 2 * np.cos(2 * np.pi * f * lag / RATE)

    offsets = np.geomspace(1e3, RATE / 2, 20_000)
    expected = [integrate.trapezoid(integrand(offsets, lag), offsets) for lag in range(12)]
    np.testing.assert_allclose(acf(TABLE), expected, atol=1e-4 * expected[0])


def test_a_pole_zero_spec_has_the_levels_of_its_formula():
    oscillator = load_oscillator("polezero:level=-70,zeros=1M,poles=1k,10k,pole_exponents=2,1", RATE)
    assert oscillator.level_db(np.array(1e4)) == pytest.approx(-70 + 10 * np.log10(1.0001 / 101 / 2))


def test_adjustments_scale_the_noise():
    plain = acf(TABLE)
    np.testing.assert_allclose(acf(TABLE, both_ends=True), 2 * plain)
    np.testing.assert_allclose(acf(TABLE, carrier="10 GHz", trace={"measured_at": 1e9}), 100 * plain)
    np.testing.assert_allclose(acf(f"{TABLE},measured_at=1G,carrier=3G+{TABLE}"), 10 * plain)
    np.testing.assert_allclose(acf("3gpp-set-a", carrier=60e9), 4 * acf("3gpp-set-a"))


def test_a_floor_grows_with_the_bandwidth():
    assert acf(FLAT)[0] == pytest.approx(2 * 1e-10 * RATE, rel=1e-3)
    assert acf(FLAT, bandwidth="2M")[0] == pytest.approx(8 * 1e-10 * RATE, rel=1e-3)


def test_holding_the_last_level_is_reported():
    with pytest.warns(InputWarning, match=r"-130.0 dBc/Hz, is held up to 5 MHz"):
        load_oscillator(TABLE, 1e7)


def test_paths_may_hold_the_signs_of_the_grammar(tmp_path):
    path = tmp_path / "tx+rx 1e+3: a=b,c.csv"
    path.write_text("1000,-80,-90\n10000,-100,-110\n1e6,-130,-140\n")
    np.testing.assert_allclose(acf(path, trace=1), acf(TABLE))
    np.testing.assert_allclose(
        acf(f"{path}:pick=2+wiener+{path}", trace="1"), 1.1 * acf(TABLE) + acf("wiener")
    )


@pytest.mark.parametrize("content", ["1e-3\n4e-4\n", "lag;R\n0;0,001\n1;0,0004\n", '{"acf": [1e-3, 4e-4]}'])
def test_an_autocorrelation_from_a_file(tmp_path, content):
    (tmp_path / "r.txt").write_text(content)
    np.save(tmp_path / "r.npy", [1e-3, 4e-4])
    for spec in (f"tabulated:file={tmp_path}/r.txt", f"tabulated:{tmp_path}/r.npy"):
        assert acf(spec)[:3].tolist() == [1e-3, 4e-4, 0]


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("fliker", {}, "did you mean 'flicker'"),
        ("3gpp-45", {}, "did you mean '3gpp-45ghz'"),
        ("flicker:varience=1", {}, "did you mean 'variance'"),
        ("flicker:1e-3", {}, "key=value"),
        ("flicker:variance=nan", {}, "finite number"),
        ("flicker:variance=1,variance=2", {}, "twice"),
        ("wiener:variance=-1", {}, "variance"),
        ("flicker+", {}, "missing"),
        ("ar:variance=1", {}, "needs its coefficients"),
        ("tabulated:1,2", {}, "not positive semi-definite"),
        ("missing.csv", {}, "no file missing.csv"),
        ("1k:-80,10k", {}, "offset:level"),
        ("1k:-80", {}, "two or more"),
        ("1k:80,1M:130", {}, "--trace levels=unsigned"),
        (TABLE, {"rate": None}, "--symbol-rate"),
        ("laser:linewidth=1k", {"rate": None}, "--symbol-rate"),
        (TABLE, {"rate": 0}, "must be positive"),
        (TABLE, {"carrier": 1e9}, "--trace measured_at="),
        (TABLE, {"trace": "units=kHz"}, "did you mean 'unit'"),
        ("flicker", {"remove_spurs": True}, "--remove-spurs has no effect"),
        ("flicker", {"bandwidth": 1e5}, "--bandwidth has no effect"),
    ],
)
def test_bad_specs(spec, options, message):
    with pytest.raises(InputError, match=message):
        acf(spec, **options)


def test_a_saved_model_comes_back_exactly(tmp_path):
    oscillator = load_oscillator(f"flicker+ar:coefficients=0.5,variance=1e-5+{TABLE}+3gpp-set-b", RATE) * 2
    save_model(oscillator, tmp_path / "model.json")
    np.testing.assert_array_equal(acf(tmp_path / "model.json", rate=None), oscillator.acf(12))
    with pytest.raises(InputError, match=r"saved for a symbol rate of 1e\+06"):
        acf(tmp_path / "model.json", rate=2e6)


def test_a_version_1_model_still_opens():
    others = acf(f"flicker+{TABLE}+polezero:level=-80,poles=10k+powerlaw:k0=1e-12,k2=1")
    by_hand = 2 * 1e-5 * (np.arange(12) == 0) + 1e-4 * 0.5 ** np.arange(12) + np.pad([1e-4, 2e-5], (0, 10))
    np.testing.assert_allclose(acf(VERSION_1), others + by_hand, rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2.*upgrade pnjax"),
        ({"version": None}, "unknown version"),
        ({"oscillator": {"kind": "Wiener", "colour": 1}}, "damaged"),
        ({"oscillator": 3}, "holds no oscillator"),
    ],
)
def test_bad_saved_models(tmp_path, change, message):
    (tmp_path / "model.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(InputError, match=message):
        acf(tmp_path / "model.json")


@pytest.mark.parametrize(("rms", "cycles"), [("1e-3", 1e-3), ("2k", 2e-3), ("2000", 2e-3), ("0.1Hz", 1e-7)])
def test_an_offset_has_one_unit_whatever_the_rate(rms, cycles):
    assert load_oscillator(f"offset:rms={rms}", 1e6).rms == pytest.approx(cycles)
    if rms == "1e-3":
        assert load_oscillator(f"offset:rms={rms}").rms == cycles
    else:
        with pytest.raises(InputError, match=r"in Hz.*symbol rate"):
            load_oscillator(f"offset:rms={rms}")
