import numpy as np
import pytest

from pnjax.errors import InputError
from pnjax.learning.power_law_fit import fit_power_law
from pnjax.model.oscillators import Flicker, PowerLaw, Wiener
from pnjax.model.spectra import Measured
from pnjax.model.standards import standard
from pnjax.studies.oscillator_report import report_oscillator, rms_phase, white_loss
from pnjax.studies.simulated_spectrum import simulated_spectrum


@pytest.mark.parametrize("k", [(1e-15, 1e-4, 0.1), (0, 3.0, 0), (1e-12, 0, 20.0)])
def test_the_fit_finds_a_power_law_that_spans_140_db(k):
    offsets = np.geomspace(10, 5e7, 300)
    trace = Measured(offsets, 10 * np.log10(k[0] + k[1] / offsets**2 + k[2] / offsets**3), 1e8)
    fit = fit_power_law(trace, 1e8, (10, 5e7))
    np.testing.assert_allclose([fit.model.k0, fit.model.k2, fit.model.k3], k, rtol=0.01)
    assert fit.rms_residual_db < 0.01


def test_the_residual_shows_what_a_power_law_cannot_follow():
    rising = Measured([1e3, 1e5], [-120, -100], 1e6)
    fit = fit_power_law(rising, 1e6, (1e3, 1e5))
    assert (fit.model.k0, fit.model.k2, fit.model.k3) == pytest.approx((1e-11, 0, 0), rel=1e-2, abs=0)
    assert (fit.rms_residual_db, fit.max_residual_db) == pytest.approx((20 / np.sqrt(12), 10), rel=1e-2)


def test_rms_phase_against_the_closed_form():
    expected = np.sqrt(2 * (1e-12 * (1e5 - 1e2) + 0.5 * (1e-2 - 1e-5)))
    assert rms_phase(PowerLaw(k0=1e-12, k2=0.5, symbol_rate=1e6), 1e6, (1e2, 1e5)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("spacing", "snr_db", "bound", "ratio"), [(5, 10, 1.0795e-2, 2.990), (20, 20, 6.1455e-3, 1.537)]
)
def test_the_white_loss_against_separately_computed_values(spacing, snr_db, bound, ratio):
    loss = white_loss(Flicker(), spacing, snr_db)
    assert (loss.bound, 10 ** (loss.loss_db / 10)) == pytest.approx((bound, ratio), rel=1e-3)
    assert 0 < loss.tuned_loss_db < loss.loss_db


def test_a_white_receiver_loses_nothing_on_white_noise():
    loss = white_loss(Wiener(1e-3), 5, 20)
    assert (loss.loss_db, loss.tuned_loss_db) == pytest.approx((0, 0), abs=1e-6)


def test_a_band_outside_the_trace_is_refused():
    with pytest.raises(InputError, match="within the 1000 to 500000"):
        report_oscillator(Measured([1e3, 1e6], [-80, -120], 1e6), 1e6, band=(10, 1e5))


@pytest.mark.parametrize(
    "oscillator",
    [Flicker(), standard("3gpp-29.55ghz", 1e8), Measured([10, 1e3, 1e4, 1e5], [-90, -130, -146, -150], 1e6)],
    ids=["flicker", "3gpp", "quiet trace"],
)
@pytest.mark.slow
def test_simulated_phase_has_the_model_spectrum_within_1_db_over_three_decades(oscillator):
    frequencies, spectrum = simulated_spectrum(oscillator)
    inside = frequencies < 0.2  # higher up, what flicker has beyond half the symbol rate folds back
    assert frequencies[inside][-1] / frequencies[0] > 1e3
    errors_db = 10 * np.log10(spectrum / oscillator.spectrum(frequencies))
    assert np.abs(errors_db[inside]).max() < 1
