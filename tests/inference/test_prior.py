"""The linear-cost prior, through the genie and the bound, against dense float64 code."""

import jax
import numpy as np
import pytest

import pnjax
from pnjax.estimators.contract import Setting
from pnjax.estimators.references import Genie
from pnjax.inference.evidence import Observations
from pnjax.inference.prior.fit import BOUND, REFERENCE, TRACKING, fit_prior
from pnjax.inference.prior.realisation import Realisation, model_acf
from pnjax.model.transmit import Draw
from pnjax.receiver.api import prepare
from tests import links, plain
from tests.oscillators import HARD, SHARP_PEAK, SPUR, random_oscillator
from tests.plain import FLICKER, draw, paper_link

slow = pytest.mark.slow
track_with_genie = jax.jit(Genie().track)


def cases(quick, seeds):
    named = {**HARD, **{f"random{seed}": random_oscillator(seed) for seed in seeds}}
    return [
        pytest.param(value, id=name, marks=() if name in quick else slow) for name, value in named.items()
    ]


def parts(array):
    return array.real.T, array.imag.T


@pytest.mark.parametrize("oscillator", cases(["spur"], range(12)))
def test_the_genie_is_within_five_percent_of_the_exact_one(oscillator):
    link = paper_link(oscillator, order=256, length=201)
    blocks, precision = draw(link, 31.0, 128), plain.prior_precision(oscillator, 201)
    prior, _ = prepare(Genie(), Setting.of(link, "cpu", uniform_noise=True), np.dtype("float32"))
    truth = Draw(parts(blocks.received), parts(blocks.symbols), blocks.phase.T, blocks.labels.T)
    noise = blocks.noise_variance.reshape(1, 1)
    frame = Observations(
        link.for_compiled_code("float32"), truth.received, parts(blocks.pilots), noise, None, truth
    )
    ours = np.asarray(track_with_genie(prior, frame).belief.mean).T

    symbols, scale = blocks.symbols.astype(complex), 2 / float(blocks.noise_variance)
    each = zip(
        scale * blocks.received * symbols.conj(), scale * np.abs(symbols) ** 2, blocks.phase, strict=True
    )
    exact = np.array([plain.genie_phase(precision, *block) for block in each])
    found, expected = (
        plain.qam_ser(link.constellation, 2 / scale, phase - blocks.phase) for phase in (ours, exact)
    )
    assert prior.caveat is None and found == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("oscillator", cases(["sharp peak"], (0, 1, 3, 10)))
def test_the_long_block_bound_is_within_three_percent_at_every_position(oscillator):
    assert links.worst_bound_error(oscillator) < 0.03


def test_an_autoregression_is_realised_with_its_own_poles():
    poles = 0.98 * np.exp([0.4j, -0.4j])
    acf = pnjax.AR(-np.poly(poles)[1:].real, 1e-5).acf(400)
    model = Realisation.of(acf, 8).model(2)
    assert np.sort_complex(np.linalg.eigvals(model.transition)) == pytest.approx(
        np.sort_complex(poles), abs=1e-4
    )
    assert model_acf(model, 400) == pytest.approx(acf, abs=1e-4 * acf[0])


def test_an_oscillator_gets_only_the_states_that_it_needs():
    def states(oscillator):
        model = fit_prior(oscillator, 101, TRACKING, pnjax.qam(256)).model
        return np.count_nonzero(np.diag(model.initial))  # the rest are idle

    assert states(FLICKER) <= 3 and states(SPUR) <= 3 < states(random_oscillator(0))


@pytest.mark.parametrize("goal", [TRACKING, REFERENCE, BOUND])
@pytest.mark.parametrize("length", [2, 3, 4, 9])
def test_the_shortest_blocks_have_a_prior(goal, length):
    assert np.isfinite(fit_prior(SHARP_PEAK, length, goal).model.noise).all()


def comb(tones):
    lags = np.arange(3000)
    frequencies = np.random.default_rng(0).uniform(0.01, 0.49, tones)
    return pnjax.Tabulated(
        1e-4 * np.cos(2 * np.pi * np.outer(lags, frequencies)).sum(axis=1) + 1e-6 * (lags == 0)
    )


def test_a_poor_fit_says_how_poor():
    caveat = fit_prior(comb(60), 501, TRACKING, pnjax.qam(256)).caveat
    assert "only loosely" in caveat and "% too high" in caveat
    with pytest.warns(pnjax.InputWarning, match=r"the bound may be off by \d+%"):
        jax.eval_shape(lambda: pnjax.bcrb(comb(60), np.ones(2061), 0.01))


def test_a_traced_spur_is_not_smoothed_over_in_silence():
    with pytest.warns(pnjax.InputWarning, match="follows no spur"):
        jax.eval_shape(lambda level: fit_prior(SPUR * level, 101, TRACKING), 1.0)
