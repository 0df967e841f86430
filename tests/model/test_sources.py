import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pnjax
from tests.oscillators import HARD
from tests.plain import FLICKER, mean_and_error, paper_link

KEY = jax.random.key(0)
MIXED = (
    2 * pnjax.PowerLaw(k0=1e-4, k2=1e-7, k3=1e-9) + pnjax.CarrierOffset(1e-4) + pnjax.AR([1.2, -0.8], 1e-5)
)


def difference_variance(oscillator, lag):
    acf = oscillator.acf(lag)
    return np.sum((2 * lag - 2 * np.arange(lag)) * acf) - lag * acf[0]


@pytest.mark.parametrize(
    ("oscillator", "length"),
    [(MIXED, 300), (MIXED, 3000), (HARD["spur"], 3000), (pnjax.CarrierOffset(0.01), 3000)],
)
def test_the_phase_has_the_oscillators_covariance(oscillator, length):
    phase = np.asarray(pnjax.draw_phase(KEY, oscillator, length, 1000), float)
    assert phase.shape == (1000, length)
    for lag in (1, 2, 30, length - 1):
        mean, error = mean_and_error(((phase[:, lag:] - phase[:, :-lag]) ** 2).mean(axis=1))
        assert mean == pytest.approx(difference_variance(oscillator, lag), abs=4 * error)


def test_an_offset_is_a_straight_line_of_gaussian_slope():
    phase = np.asarray(pnjax.draw_phase(KEY, pnjax.CarrierOffset(0.01), 300, 1000), float)
    slopes = (phase[:, -1] - phase[:, 0]) / (299 * 2 * np.pi)
    assert np.abs(np.diff(phase, 2)).max() < 1e-4 and np.std(slopes) == pytest.approx(0.01, rel=4 / 2000**0.5)


def test_a_lone_source_is_drawn_as_transmit_draws_it():
    sent = np.asarray(pnjax.transmit(KEY, paper_link(), 10, 3).phase)
    np.testing.assert_allclose(pnjax.draw_phase(KEY, FLICKER, 101, 5)[:3], sent, atol=1e-5)


@pytest.mark.parametrize("length", [50, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 1500))])
def test_tracing_the_key_and_the_oscillator_changes_nothing(length):
    keys = jax.random.split(KEY, 2)
    traced = jax.jit(jax.vmap(lambda key, source: pnjax.draw_phase(key, source, length), (0, None)))(
        keys, MIXED
    )
    np.testing.assert_allclose(traced[1], pnjax.draw_phase(keys[1], MIXED, length), atol=2e-3)


@pytest.mark.slow
def test_the_gradient_matches_a_finite_difference(float64):
    def spread(values):
        source = pnjax.Flicker(values[0], values[1]) + values[2] * HARD["spur"] + pnjax.Wiener(0.0)
        return jnp.var(pnjax.draw_phase(KEY, source, 200, 2), axis=1).sum()

    values = np.array([1e-3, 1e-4, 3.0])
    steps = [
        (spread(values + step) - spread(values - step)) / (2 * step.sum()) for step in np.diag(1e-4 * values)
    ]
    assert jax.grad(spread)(values) == pytest.approx(np.array(steps), rel=1e-4)


def test_a_traced_tone_that_cannot_be_drawn_exactly_is_not_silent():
    tone = pnjax.Tabulated(1e-3 * np.cos(0.0123 * np.arange(1500)))
    with pytest.warns(pnjax.InputWarning, match="close over it"):
        jax.jit(lambda source: pnjax.draw_phase(KEY, source, 1500))(tone).block_until_ready()
        jax.effects_barrier()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0, FLICKER, 9), "key"),
        ((KEY, "flicker", 9), "oscillator"),
        ((KEY, FLICKER, 0), "length"),
        ((KEY, FLICKER, 9, 1.5), "blocks"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        pnjax.draw_phase(*arguments)


def test_a_phase_that_float32_cannot_hold_is_refused():
    oscillator, key = pnjax.CarrierOffset(1e-2) + pnjax.Wiener(1e-6), jax.random.key(0)
    link = pnjax.Link(oscillator, "qpsk", pnjax.uniform_pilots(2**20, 8))
    for call in (lambda: pnjax.draw_phase(key, oscillator, 2**20), lambda: pnjax.transmit(key, link, 50.0)):
        with pytest.raises(pnjax.InputError, match="use float64"):
            call()
    second_differences = np.diff(np.asarray(pnjax.draw_phase(key, oscillator, 2**14, 16), float), 2)
    assert second_differences.var() == pytest.approx(2e-6, rel=0.03)
