"""One suite, run over every estimator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pnjax
from pnjax.estimators.registry import ESTIMATORS, parse_estimator
from pnjax.receiver import inputs
from tests.plain import FLICKER, counts, draw, observed, paper_link, rms

RECEIVERS = [name for name, kind in ESTIMATORS.items() if not kind.needs_truth] + ["map:solver=cholesky"]


class MeanPhase(pnjax.Estimator):
    """A user's own: one phase for the whole block."""

    bias: float = 0.0

    def estimate(self, prepared, evidence, previous):
        return pnjax.Fit(jnp.angle(evidence.phasor.sum(axis=0)) + self.bias + jnp.zeros_like(evidence.real))


@pytest.mark.parametrize("name", RECEIVERS)
@pytest.mark.slow
def test_outputs_are_finite_over_the_stated_range(name):
    for oscillator in (
        pnjax.Flicker(1e-12),
        pnjax.Wiener(1e-12),
        pnjax.Flicker(0.1),
        pnjax.PowerLaw(k0=0.05),
    ):
        link = paper_link(oscillator)
        for snr_db in (-10.0, 30.0, 80.0):
            out = pnjax.receive(parse_estimator(name), link, *observed(draw(link, snr_db, 16)))
            assert out.valid.all() and all(np.isfinite(part).all() for part in out), (oscillator, snr_db)


@pytest.mark.parametrize("name", RECEIVERS)
def test_an_unchecked_bad_block_is_flagged_and_spoils_no_other(name, monkeypatch):
    link = paper_link()
    blocks = draw(link, 20.0, 16)

    def run(*arrays):
        return pnjax.receive(parse_estimator(name), link, *arrays, blocks.noise_variance)

    if name == "map":
        run = jax.jit(run)
    else:  # skips the checks as jit does, without a second compilation
        monkeypatch.setattr(inputs, "is_traced", lambda *_: True)
    received, pilots = blocks.received.copy(), blocks.pilots.copy()
    received[3, 50], received[5, 0], pilots[7] = np.nan, np.inf, 0
    clean, spoilt = run(blocks.received, blocks.pilots), run(received, pilots)
    good = ~np.isin(np.arange(16), (3, 5, 7))
    assert np.array_equal(spoilt.valid, good) and not spoilt.converged[~good].any()
    for ours, theirs in zip(clean, spoilt, strict=True):
        assert np.isfinite(theirs).all() and np.array_equal(ours[good], theirs[good])
    assert np.mean(np.abs(clean.symbols - blocks.symbols) > 1e-3) < {
        "pll": 0.2,
        "interp": 0.05,
        "ddpll": 0.05,
    }.get(name, 0.01)


@pytest.mark.parametrize(
    ("name", "spacing"),
    [
        ("bps", None),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [("ep", None), *((name, 20) for name in RECEIVERS)]
        ),
    ],
)
def test_a_block_does_not_depend_on_its_neighbours(name, spacing):
    """Neither on their samples nor on their noise."""
    link = paper_link(order=64) if spacing else pnjax.Link(FLICKER, "64qam", np.zeros(101, bool))
    own, outputs = draw(link, 28.0, 8), []
    for others in (draw(link, snr_db, 8, seed=1) for snr_db in (28.0, 5.0)):
        received, pilots = (
            np.concatenate([getattr(each, part) for each in (own, others)]) for part in ("received", "pilots")
        )
        noise = np.repeat([own.noise_variance, others.noise_variance], 8)[:, None]
        outputs.append(pnjax.receive(parse_estimator(name), link, received, pilots, noise))
    for ours, theirs in zip(*outputs, strict=True):
        np.testing.assert_allclose(ours[:8], theirs[:8], rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_vmap_over_a_leading_axis_gives_the_same_blocks():
    link = paper_link()
    received, pilots, variance = observed(draw(link, 16.0, 16))
    flat = pnjax.receive(pnjax.MAP(), link, received, pilots, variance)
    run = jax.vmap(lambda *arrays: pnjax.receive(pnjax.MAP(), link, *arrays, variance))
    mapped = run(received.reshape(2, 4, 2, 101), pilots.reshape(2, 4, 2, 101))
    assert mapped.llrs.shape == (2, 4, 2, 101, 4)
    assert rms(mapped.phase.reshape(16, 101) - flat.phase) < 1e-4


def test_a_users_estimator_works_in_receive_and_in_a_sweep():
    link = paper_link(pnjax.Wiener(1e-9))
    blocks, estimator = draw(link, 16.0, 16), parse_estimator(f"{__name__}.MeanPhase:bias=0.01")
    out = pnjax.receive(estimator, link, *observed(blocks), rounds=1)
    expected = np.angle((blocks.received * blocks.pilots.conj()).sum(axis=1, keepdims=True)) + 0.01
    assert rms(out.phase - expected) < 1e-5
    swept = counts(link, estimator, 16.0, 16, rounds=1)
    assert np.array_equal(swept.symbol_errors, (np.abs(out.symbols - blocks.symbols) > 1e-3).sum(axis=1))


class Borrower(pnjax.Estimator):
    """A user's own, which builds on EP's `estimate` and gives its belief as a plain pair."""

    def prepare(self, setting):
        return pnjax.EP().prepare(setting)

    def estimate(self, prepared, evidence, previous):
        phase = pnjax.EP().estimate(prepared, evidence, None).phase
        return pnjax.Fit(phase, belief=(phase, jnp.full_like(phase, 1e6)))


def test_a_users_estimator_may_borrow_another_and_state_a_belief():
    link = paper_link(length=21)
    blocks = draw(link, 30.0, 4)
    out = pnjax.receive(Borrower(), link, *observed(blocks), rounds=1)
    assert np.mean(np.abs(out.symbols - blocks.symbols) > 1e-3) < 0.05


def test_ep_with_the_symbols_given_finds_their_phase():
    fit = pnjax.estimate(pnjax.EP(), FLICKER, np.full(300, np.exp(2j)), np.ones(300), 0.1)
    assert rms(fit.phase - 2) < 1e-4


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("mpa", "did you mean 'map'"),
        ("eks:ordr=2", "did you mean 'order'"),
        ("eks:order=two", "whole number"),
        ("eks:order=65", "limit of 64"),
        ("map:solver=colesky", "did you mean 'cholesky'"),
        ("bps:window=10", "odd"),
        ("pll:phase_gain=0.5", "both gains"),
        ("json.JSONDecoder", "not a subclass"),
    ],
)
def test_a_bad_spec_is_refused(spec, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        parse_estimator(spec)
