import numpy as np
import pytest

from pnjax.errors import InputError
from pnjax.model.standards import STANDARDS, standard


def level(name, offsets):
    return standard(name, 1e8).level_db(np.asarray(offsets, dtype=float))


def test_tr_38803_against_separately_computed_values():
    assert level("3gpp-29.55ghz", 1e6) == pytest.approx(-99.39, abs=0.005)
    np.testing.assert_allclose(standard("3gpp-29.55ghz", 1e8).acf(2), [3.801e-4, 2.839e-5], rtol=1e-3)


@pytest.mark.parametrize("name", ["3gpp-45ghz", "3gpp-70ghz"])
def test_tr_38803_scales_with_its_carrier_close_in(name):
    expected = 20 * np.log10(STANDARDS[name].carrier / 29.55e9)
    assert level(name, 1e3) - level("3gpp-29.55ghz", 1e3) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("name", "plateau", "ratio"),
    [
        ("3gpp-set-a", -79.4, 0.1 * 0.2 * 8 / (1.8 * 2.2 * 40)),
        ("3gpp-set-b", -70, 0.005 * 0.4 * 0.6 / (0.02 * 6 * 10)),
    ],
)
def test_the_two_sets_run_from_their_plateau_to_their_floor(name, plateau, ratio):
    np.testing.assert_allclose(level(name, [1, 1e11]), [plateau, plateau + 20 * np.log10(ratio)], atol=1e-3)


def test_the_dvb_s2_masks_differ_at_100_khz_only():
    offsets = 10.0 ** np.arange(2, 8)
    np.testing.assert_allclose(level("dvb-s2-typical", offsets), [-25, -50, -73, -93, -103, -114])
    np.testing.assert_allclose(level("dvb-s2-critical", offsets), [-25, -50, -73, -85, -103, -114])


def test_an_unknown_standard_names_the_nearest():
    with pytest.raises(InputError, match="did you mean 'dvb-s2-typical'"):
        standard("dvbs2-typical", 1e6)
