"""Splitting against closed forms, one for each way of failing."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import pnjax
from pnjax.device.launches import Placement
from pnjax.device.target import Target
from pnjax.estimators.contract import Fit, JointEstimator
from pnjax.estimators.references import Perfect
from pnjax.estimators.registry import parse_estimator
from pnjax.experiments.uncoded import Uncoded
from pnjax.numerics.node import traced
from pnjax.rare.moves import Level
from pnjax.rare.rates import BELOW_REACH, MIXED, rare_rates
from pnjax.rare.splitter import LONGEST_BLOCK, Splitter
from pnjax.rare.stage import Stage, run_stage
from tests.plain import counts

K, RUN = 20, 14
QAM16 = pnjax.qam(16)


class Flawed(JointEstimator):
    """Knows the phase, and has flaws whose error rates are known. All share one compiled program."""

    needs_pilots, needs_truth = False, True

    slip_at: float = traced(np.inf)
    """Where the phase has walked this far from its start, the whole block is a quarter turn out."""
    run_turn: float = traced(0.0)
    """The turn at the end of a run of inner points."""

    def prepare(self, setting):
        return None

    def track(self, prepared, frame):
        phase, (real, imag) = frame.truth.phase, frame.truth.symbols
        inner = jnp.cumsum(jnp.pad(real**2 + imag**2 < 0.3, ((RUN, 0), (0, 0))), axis=0)
        slipped = jnp.abs(phase[-1] - phase[0]) > self.slip_at
        return Fit(phase + slipped * np.pi / 2 + (inner[RUN:] - inner[:-RUN] == RUN) * self.run_turn)


def link_of(constellation=QAM16, length=K, oscillator=None):
    return pnjax.Link(oscillator or pnjax.Wiener(1e-3), constellation, np.arange(length) == 0)


def splitter_of(estimator, link=None, platform=None, **options):
    return Splitter(
        Uncoded(link or link_of(), estimator, **options),
        Placement(jax.devices()[:1], target=platform and Target(platform, busy=2**15)),
    )


def noise_ser(snr_db):
    one_axis = 1.5 * stats.norm.sf(np.sqrt(10 ** (snr_db / 10) / 5))
    return 2 * one_axis - one_axis**2


def slip_ser(limit):
    return 2 * stats.norm.sf(limit / np.sqrt((K - 1) * 1e-3))


RUN_SER = (K - RUN) / (K - 1) * 4.0**-RUN


def assert_near(rate, truth):
    """Within 3.3 standard errors, of an interval narrow enough for that to mean something."""
    error = (rate.high - rate.low) / 3.92
    assert error < 0.2 * truth and abs(rate.value - truth) < 3.3 * error


@pytest.mark.slow
def test_noise_at_1e_15_in_float32():
    rates = rare_rates(splitter_of(Flawed()).replicates(0, 25.1, range(4)))
    assert rates.verdict == MIXED and 1e-15 < noise_ser(25.1) < 2e-15
    assert_near(rates.ser, noise_ser(25.1))
    assert_near(rates.ber, noise_ser(25.1) / 4)


@pytest.mark.parametrize(
    ("estimator", "truth"),
    [(Flawed(slip_at=0.8), slip_ser(0.8)), (Flawed(run_turn=np.pi / 2), RUN_SER)],
    ids=["slips", "runs of symbols"],
)
def test_a_floor_that_gives_no_warning_is_found_under_the_noise(estimator, truth):
    assert truth > 100 * noise_ser(24)
    assert_near(rare_rates(splitter_of(estimator).replicates(0, 24, range(8))).ser, truth)


@pytest.mark.slow
def test_three_ways_of_failing_in_like_shares_add_up():
    parts = noise_ser(22.65), slip_ser(0.83), RUN_SER
    assert max(parts) < 2 * min(parts)
    rates = rare_rates(splitter_of(Flawed(0.83, np.pi / 2)).replicates(0, 22.65, range(40)))
    assert rates.verdict == MIXED and rates.ser.high - rates.ser.low < 0.3 * sum(parts)
    assert_near(rates.ser, sum(parts))


def test_a_replicate_is_its_seed_and_number_and_redraws_a_failing_block():
    splitter = splitter_of(Flawed())
    first, second = splitter.replicates(3, 18, [0, 7])
    assert splitter_of(Flawed()).replicates(3, 18, [7]) == [second]
    assert len({first.ser, second.ser, splitter.replicates(4, 18, [7])[0].ser}) == 3
    assert first.runs == second.runs + splitter.plan(3, 18).runs

    block = jax.device_get(splitter.failing_block(3, 18, 7))
    samples = (block.received * np.exp(-1j * block.phase))[0, 1:]
    decided = np.abs(samples[:, None] - QAM16.points).argmin(axis=1)
    np.testing.assert_allclose(block.symbols[0, 1:], QAM16.points[block.labels[0, 1:]], atol=1e-6)
    assert (decided != block.labels[0, 1:]).any() and block.noise_variance == np.float32(10**-1.8)
    # Its noise is the link's, and not that of a higher tempering.
    assert np.median(np.abs(samples - block.symbols[0, 1:]) ** 2) < 2 * block.noise_variance


def test_the_ends_of_the_range():
    splitter = splitter_of(Flawed())
    assert_near(rare_rates(splitter.replicates(0, 0, range(4))).ser, noise_ser(0))
    rates = rare_rates(splitter.replicates(0, 120, [0]))
    assert rates.verdict == BELOW_REACH and rates.ser.value == 0 < rates.ser.high < 1e-15
    with pytest.raises(pnjax.InputError, match="no failing block"):
        splitter.failing_block(0, 120, 0)


def test_links_without_a_rate_or_too_long_are_refused():
    with pytest.raises(pnjax.InputError, match="every symbol is a pilot"):
        splitter_of(Flawed(), pnjax.Link(pnjax.Flicker(), QAM16, np.ones(K)))
    with pytest.raises(pnjax.InputError, match="blocks of up to"):
        splitter_of(Flawed(), link_of(length=LONGEST_BLOCK + 1))


@pytest.mark.parametrize("name", ["perfect", pytest.param("map", marks=pytest.mark.slow)])
def test_a_stage_lowers_cleanly_for_cuda(name):
    splitter = splitter_of(parse_estimator(name), platform="gpu")
    stage = Stage(jax.tree.map(np.float32, Level(2.0, 1.0)), np.uint32(1), np.int32(4), splitter._orbits)
    arguments = splitter.programs[0], splitter.model_at(20), stage, splitter._first_chains(20, 1, 0, [0])
    with splitter.settings():
        text = jax.export.export(run_stage, platforms=["cuda"])(*arguments).mlir_module()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert splitter.granule > 1 and "callback" not in text and "f64" not in text
    assert products and all("HIGHEST" in line for line in products)


@pytest.mark.slow
def test_replicates_side_by_side_on_a_device_are_those_run_alone():
    alone, together = (
        splitter_of(Flawed(), platform=kind).replicates(0, 16, [2, 5]) for kind in ("cpu", "gpu")
    )
    np.testing.assert_allclose(
        [replicate.ser for replicate in alone], [replicate.ser for replicate in together], rtol=1e-5
    )


@pytest.mark.slow
def test_a_replicate_is_the_same_on_any_number_of_devices():
    code = """if True:
        import jax, pnjax
        from pnjax.estimators.references import Perfect
        from pnjax.device.launches import Placement
        from pnjax.experiments.uncoded import Uncoded
        from pnjax.rare.splitter import Splitter
        jax.config.update("jax_num_cpu_devices", 2)
        link = pnjax.Link(pnjax.Flicker(), pnjax.qam(4), [1, 0])
        one, two = (Splitter(Uncoded(link, Perfect()), Placement(jax.devices()[:n])) for n in (1, 2))
        assert two.granule == 2 and one.replicates(0, 14, range(3)) == two.replicates(0, 14, range(3))
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_psk_in_float64():
    snr = 10**2.2
    truth = integrate.quad(
        lambda x: np.exp(-snr * (np.sin(np.pi / 8) / np.sin(x)) ** 2), 0, 7 * np.pi / 8, epsabs=0
    )
    splitter = splitter_of(Perfect(), link_of(pnjax.psk(8), 6), precision="float64")
    assert_near(rare_rates(splitter.replicates(0, 22, range(6))).ser, truth[0] / np.pi)


@pytest.mark.slow
def test_a_block_too_long_for_a_dense_walk():
    link = link_of(length=1100, oscillator=pnjax.Flicker())
    assert_near(rare_rates(splitter_of(Perfect(), link).replicates(0, 19, range(4))).ser, noise_ser(19))


@pytest.mark.slow
def test_a_real_receiver_agrees_with_counting():
    link = pnjax.Link(pnjax.Flicker(), QAM16, pnjax.uniform_pilots(21, 20))
    found = counts(link, pnjax.EKS(), 21, 12 * 2**16)
    rates = rare_rates(splitter_of(pnjax.EKS(), link).replicates(0, 21, range(6)))
    for rate, errors, bits in zip(rates[:2], (found.symbol_errors, found.bit_errors), (1, 4), strict=True):
        shares = errors / (link.num_data * bits)
        error = np.hypot(shares.std() / np.sqrt(len(shares)), (rate.high - rate.low) / 3.92)
        assert error < 0.12 * rate.value and abs(rate.value - shares.mean()) < 3.3 * error


@pytest.mark.slow
def test_shaping_and_a_wrong_snr_agree_with_counting():
    link, told = (
        pnjax.Link(pnjax.Flicker(), pnjax.shaped(QAM16, 3.3), pnjax.uniform_pilots(21, 5)),
        {"snr_error": -3},
    )
    shares = counts(link, pnjax.EKS(), 18, 2**18, 1, **told).symbol_errors / link.num_data
    rate = rare_rates(splitter_of(pnjax.EKS(), link, rounds=1, **told).replicates(0, 18, range(6))).ser
    error = np.hypot(shares.std() / np.sqrt(len(shares)), (rate.high - rate.low) / 3.92)
    assert error < 0.12 * rate.value and abs(rate.value - shares.mean()) < 3.3 * error


@pytest.mark.slow
def test_threads_give_the_replicates_that_one_does():
    experiment = Uncoded(pnjax.Link(pnjax.Flicker(), pnjax.qam(4), pnjax.uniform_pilots(21, 20)), Perfect())
    alone, shared = (Splitter(experiment, Placement(threads=threads)) for threads in (1, 2))
    assert shared.granule == 2 and shared.replicates(0, 12.0, range(3)) == alone.replicates(0, 12.0, range(3))
