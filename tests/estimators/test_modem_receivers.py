"""`ddpll` and `interp` against plain float64 loops."""

import numpy as np
import pytest

import pnjax
from tests.plain import counts, draw, mean_and_error, observed, paper_link, rms, wrap

LOCKED = pnjax.Measured([1e3, 1e4, 1e6, 14e6], [-72, -84, -112, -130], 28e6)
slow = pytest.mark.slow


def plain_loop(sent, points, loop, phase, frequency):
    natural = 2 * loop.bandwidth / (loop.damping + 1 / (4 * loop.damping))
    errors, track = [0.0] * loop.delay, []
    for sample, pilot in zip(sent.received.T.astype(complex), sent.pilots.T, strict=True):
        turned = sample * np.exp(-1j * phase)
        decided = np.where(pilot != 0, pilot, points[np.abs(turned[:, None] - points).argmin(axis=1)])
        errors.append((turned * decided.conj()).imag)
        track.append(phase)
        frequency = frequency + natural**2 * errors[0]
        phase = phase + 2 * loop.damping * natural * errors.pop(0) + frequency
    return np.transpose(track)


@pytest.mark.parametrize(("modulation", "delay"), [("64qam", 3), pytest.param("8psk", 0, marks=slow)])
def test_the_loop_is_the_plain_one(modulation, delay):
    link = pnjax.Link(LOCKED + pnjax.CarrierOffset(1e-3), modulation, pnjax.uniform_pilots(201, 20))
    sent, loop = draw(link, 26.0, 16), pnjax.DDPLL(0.03, 1.0, delay)
    found = np.asarray(pnjax.receive(loop, link, *observed(sent)).phase, float)
    points, frequency = link.constellation.points, found[:, 1] - found[:, 0]
    if not delay:  # the first step holds the first error too
        frequency -= np.diff(plain_loop(sent, points, loop, found[:, 0], 0.0))[:, 0]
    assert rms(found - plain_loop(sent, points, loop, found[:, 0], frequency)) < 1e-4
    assert rms(found - sent.phase) < 0.03


@pytest.mark.parametrize(("length", "bandwidth"), [(21, 0.003), pytest.param(101, 0.03, marks=slow)])
def test_a_sweep_of_short_blocks_gives_the_figures_of_an_endless_stream(length, bandwidth):
    loop, long = pnjax.DDPLL(bandwidth, 1.0, 4), paper_link(LOCKED, 64, 12_001)
    sent = draw(long, 25.0, 48, seed=1)
    errors = wrap(plain_loop(sent, long.constellation.points, loop, sent.phase[:, 0], 0.0) - sent.phase)
    expected, spread = mean_and_error((errors[:, 2000:] ** 2).mean(axis=1))
    found, own = mean_and_error(
        counts(paper_link(LOCKED, 64, length), loop, 25.0, 16_384).squared_error / length
    )
    assert found == pytest.approx(expected, abs=4 * np.hypot(spread, own))


@slow
@pytest.mark.parametrize(
    ("name", "choices"), [("ddpll:bandwidth", (0.003, 0.01, 0.03)), ("interp:taps", (1, 3, 7))]
)
def test_each_tunes_itself_and_its_llrs_allow_for_its_error(name, choices):
    link, specs = (
        paper_link(LOCKED, 64, 401),
        [name.partition(":")[0], *(f"{name}={each}" for each in choices)],
    )
    tuned, *told = pnjax.run_sweep(link, specs, 23, blocks=1024)
    assert tuned.mse < 1.02 * min(row.mse for row in told) < 0.85 * max(row.mse for row in told)
    sent = draw(link, 23.0, 256)
    out = pnjax.receive(pnjax.DDPLL() if "ddpll" in name else pnjax.Interp(), link, *observed(sent))
    sizes = np.abs(np.asarray(out.llrs))[:, ~link.pilot_mask]
    wrong = ((out.llrs < 0) != link.constellation.bits[sent.labels])[:, ~link.pilot_mask]
    found, error = mean_and_error((wrong - 1 / (1 + np.exp(np.minimum(sizes, 50)))).sum(axis=(1, 2)))
    assert abs(found) < 4 * error and wrong.sum() > 200


@pytest.mark.parametrize(
    "mask", [pnjax.uniform_pilots(95, 20), np.arange(120) % 25 > 21], ids=["single", "runs"]
)
def test_interpolation_is_the_plain_one_and_knows_its_error(mask):
    link = pnjax.Link(LOCKED, "16qam", mask)
    sent, places = draw(link, 25.0, 4096), np.flatnonzero(mask)
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    sums = np.array([(sent.received * sent.pilots.conj())[:, run].sum(axis=1) for run in runs], complex)
    angles = np.unwrap([np.angle(sums[max(n - 1, 0) : n + 2].sum(axis=0)) for n in range(len(runs))], axis=0)
    expected = np.array([np.interp(np.arange(len(mask)), [*map(np.mean, runs)], own) for own in angles.T])
    assert rms(pnjax.receive(pnjax.Interp(3), link, *observed(sent)).phase - expected) < 1e-5
    plan = pnjax.Interp(3).prepare(pnjax.Setting.of(link, uniform_noise=True))
    errors = (wrap(expected - sent.phase) ** 2).mean(axis=0)
    assert (plan.blur + plan.noise * sent.noise_variance)[0] == pytest.approx(
        errors, rel=5 * (2 / 4096) ** 0.5
    )


@slow
def test_a_slow_loop_starts_on_the_carriers_offset():
    steady, loop = pnjax.Wiener(1e-8), pnjax.DDPLL(5e-4, 4.0)
    links = (paper_link(each, 16) for each in (steady, steady + pnjax.CarrierOffset(1e-2)))
    without, offset = (pnjax.run_sweep(link, loop, 20, blocks=2048)[0].mse for link in links)
    assert offset == pytest.approx(without, rel=0.15)


@slow
@pytest.mark.parametrize("spec", ["ddpll", "interp"])
def test_each_works_with_a_code(spec):
    link = pnjax.coded_link(LOCKED, pnjax.nr_ldpc(300, 360, bits_per_symbol=4), "nr-16qam", pilots=20)
    low, high = pnjax.run_sweep(link, spec, [10, 15], blocks=256, turbo=2)
    assert low.fer > 0.5 and high.fer < 0.02 < 2 * high.ser


def test_a_bandwidth_in_hertz_is_that_share_of_the_symbol_rate(cli):
    words = (
        "sweep",
        "--oscillator",
        "laser:linewidth=1k",
        "--symbol-rate",
        "10M",
        "--snr",
        "14",
        "--blocks",
        "64",
    )
    text = cli(*words, "--estimator", "ddpll:bandwidth=300kHz", "--estimator", "ddpll:bandwidth=0.03")[1]
    first, second = (
        line.split()[1:] for line in text.splitlines() if line.startswith("ddpll") and "blocks" in line
    )
    assert first == second


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("ddpll:bandwidth=0.1,delay=40", "unstable"),
        ("ddpll:bandwidth=0.05,damping=0.1,delay=12", "unstable"),
        ("ddpll:bandwidth=300k", "needs a symbol rate"),
        ("ddpll:damping=0", "above 0"),
        ("interp:taps=4", "odd"),
    ],
)
def test_a_bad_option_is_refused(spec, cause):
    with pytest.raises(pnjax.InputError, match=cause):
        pnjax.run_sweep(paper_link(), spec, 10, blocks=1)
