import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import solve_toeplitz, toeplitz

import pnjax
from pnjax.inference.kalman import fitted_dynamics
from pnjax.model.autoregression import from_reflections, levinson, to_reflections
from pnjax.model.oscillators import increment_acf
from tests.plain import FLICKER


def integral(spectrum, lag, edges):
    def density(f):
        return 8 * spectrum(f) * np.sin(np.pi * f) ** 2

    pieces = itertools.pairwise(edges)
    return sum(quad(density, a, b, weight="cos", wvar=2 * np.pi * lag, limit=400)[0] for a, b in pieces)


def test_flicker_has_the_reference_values():
    acf = FLICKER.acf(101)
    assert acf[0] == pytest.approx(1e-3)
    assert acf[[1, 2, 10, 100]] / acf[0] == pytest.approx([0.892539, 0.831698, 0.705300, 0.526747], abs=2e-6)


@pytest.mark.parametrize(("cutoff", "lag"), [(1e-6, 3), (1e-4, 5000), (1e-2, 40), (1e-6, 90_000)])
def test_flicker_matches_quadrature_at_any_lag(cutoff, lag):
    oscillator = pnjax.PowerLaw(k3=1.0, cutoff=cutoff)
    edges = [0, *np.geomspace(cutoff / 100, 1, 30), *range(2, 200)]
    expected = integral(lambda f: 1 / (f**3 + cutoff**3), lag, edges)
    acf = oscillator.acf(lag + 1)
    assert acf[lag] == pytest.approx(expected, abs=1e-6 * acf[0])


def test_power_law_terms_have_their_closed_forms():
    rate = 1e6
    assert pnjax.PowerLaw(k0=1e-12, symbol_rate=rate).acf(3) == pytest.approx([2e-6, -1e-6, 0])
    assert pnjax.PowerLaw(k2=3.0, symbol_rate=rate).acf(2) == pytest.approx([4 * np.pi**2 * 3 / rate, 0])
    at_zero = -8 * np.pi**2 * 50 / rate**2 * (np.euler_gamma - 1.5 + np.log(2 * np.pi * 1e-6))
    assert pnjax.PowerLaw(k3=50.0, symbol_rate=rate).acf(1)[0] == pytest.approx(at_zero, rel=1e-6)


def test_sources_add_and_scale():
    table = pnjax.Tabulated([2e-4, 1e-4])
    total = sum([FLICKER, 3 * pnjax.Wiener(1e-5), table])
    assert total.acf(4) == pytest.approx(FLICKER.acf(4) + np.array([2.3e-4, 1e-4, 0, 0]))


def test_a_trace_matches_quadrature():
    trace = pnjax.Measured([1e3, 1e4, 1e5], [-70, -100, -105], symbol_rate=1e6)

    def spectrum(f):
        return 1e6 * 10 ** (np.interp(np.log10(f), [-3, -2, -1], [-70, -100, -105]) / 10)

    expected = [integral(spectrum, lag, [1e-3, 1e-2, 1e-1, 0.5]) for lag in (0, 1, 10, 200)]
    assert trace.acf(201)[[0, 1, 10, 200]] == pytest.approx(expected, abs=1e-5 * expected[0])


def test_levinson_has_the_reference_values():
    first, second = levinson(FLICKER.acf(2)), levinson(FLICKER.acf(3))
    assert [*first[0], first[1]] == pytest.approx([0.892539, 2.03374e-4], rel=1e-5)
    assert [*second[0], second[1]] == pytest.approx([0.738618, 0.172453, 1.97326e-4], rel=1e-5)


def test_levinson_solves_the_normal_equations_at_order_32():
    acf = FLICKER.acf(33)
    assert levinson(acf)[0] == pytest.approx(solve_toeplitz(acf[:-1], acf[1:]), abs=1e-10)


@given(st.lists(st.floats(-0.9, 0.9), min_size=1, max_size=6))
def test_an_ar_model_comes_back_from_its_autocorrelation(reflections):
    coefficients = from_reflections(reflections)
    assert to_reflections(coefficients) == pytest.approx(reflections, abs=1e-8)
    found, variance = levinson(pnjax.AR(coefficients, 1e-4).acf(len(reflections) + 3))
    assert found == pytest.approx([*coefficients, 0, 0], abs=1e-6)
    assert variance == pytest.approx(1e-4)


@given(st.floats(-12, -3), st.floats(-12, -3), st.floats(-12, -3), st.floats(-9, -1))
def test_any_power_law_is_positive_definite(k0, k2, k3, cutoff):
    oscillator = pnjax.PowerLaw(10**k0, 10**k2, 10**k3, cutoff=10**cutoff)
    assert np.linalg.eigvalsh(toeplitz(oscillator.acf(60))).min() > 0


@pytest.mark.parametrize("oscillator", [FLICKER, pnjax.Wiener(), pnjax.PowerLaw(k0=1e-4, k2=1e-7, k3=1e-9)])
def test_the_state_space_fit_keeps_the_phase_differences_variance(oscillator):
    def variances(acf):
        return np.cumsum(2 * np.cumsum(acf) - acf[0])

    acf = oscillator.acf(100)
    assert variances(fitted_dynamics(acf).acf(100)) == pytest.approx(variances(acf), rel=0.1)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: pnjax.Tabulated([1.0, 2.0]), "not positive semi-definite"),
        (lambda: increment_acf(pnjax.Tabulated([1.0, 0.9]), 101), "not positive semi-definite"),
        (lambda: pnjax.Tabulated([1.0, np.nan]), "NaN"),
        (lambda: pnjax.Wiener(-1.0), "0 or more"),
        (lambda: pnjax.Flicker(cutoff=0.0), "cutoff"),
        (lambda: pnjax.AR([1.1], 1e-3), "not stable"),
        (lambda: increment_acf(pnjax.Wiener(0.0), 101), "outside the limits"),
        (lambda: FLICKER.acf(10**9), "limit"),
        (lambda: pnjax.Measured([2.0, 1.0], [-80, -90], 1e6), "ascending"),
    ],
)
def test_a_bad_oscillator_is_refused(build, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        build()
