"""Receivers that are not told the truth, carrier offsets and shaping, against plain float64 code."""

import dataclasses
import json

import jax
import numpy as np
import pytest

import pnjax
from pnjax.experiments.contract import Column
from pnjax.experiments.registry import KINDS
from pnjax.experiments.uncoded import Uncoded
from tests import plain
from tests.plain import FLICKER, counts, draw, paper_link

WITH_OFFSET = FLICKER + pnjax.CarrierOffset(4e-3)


def plain_losses(points, samples, labels, noise_variance, prior=None):
    """The symbol errors and the least information lost at any scaling, of samples without their phase."""
    errors, margins = 0, []
    for sample, label in zip(samples.ravel(), labels.ravel(), strict=True):
        scores = plain.log_posteriors(points.points, sample, noise_variance, 0, prior=prior)
        signs = 1 - 2.0 * points.bits[label]
        errors += scores.argmax() != label
        margins += [*signs * plain.llrs(points.bits, scores)]
    losses = np.logaddexp(0, -np.outer(np.geomspace(0.01, 4, 2000), margins)).sum(axis=1) / np.log(2)
    return errors, losses.min() / samples.size


@pytest.mark.parametrize(
    ("truth", "assumed", "error"),
    [
        (FLICKER, pnjax.Wiener(1e-3), 0),
        (FLICKER, 0.1 * FLICKER, -3),
        (WITH_OFFSET, None, 3),
        (WITH_OFFSET, FLICKER, 0),
    ],
)
def test_map_climbs_the_posterior_that_it_is_told(truth, assumed, error):
    link, noise = paper_link(truth), 10 ** (-(20 + error) / 10)
    (row,) = pnjax.run_sweep(link, "map", 20, blocks=6, rounds=1, assumed_oscillator=assumed, snr_error=error)
    blocks, precision = draw(link, 20.0, 6), plain.prior_precision(assumed or truth, 101)
    phasors = 2 * blocks.received * blocks.pilots.conj() / noise
    phase = np.array(
        [plain.newton(precision, *block) for block in zip(phasors, blocks.phase.astype(float), strict=True)]
    )
    samples = (blocks.received * np.exp(-1j * phase))[:, ~link.pilot_mask]
    errors, loss = plain_losses(link.constellation, samples, blocks.labels[:, ~link.pilot_mask], noise)
    assert row.mse == pytest.approx(np.mean((phase - blocks.phase) ** 2), rel=5e-3)
    assert (row.symbol_errors, 4 - row.gmi) == (pytest.approx(errors, abs=1), pytest.approx(loss, rel=0.02))


@pytest.mark.slow
def test_a_grid_of_beliefs_leaves_the_references_and_the_bounds_alone(cli, tmp_path):
    flags = "--assumed-oscillator true --assumed-oscillator -10dB --snr-error 0,-3"
    flags += " --snr 16 --blocks 200 --no-plots"
    code, out, _ = cli(
        "sweep", *flags.split(), "--estimator", "map", "--estimator", "genie", "--out", tmp_path
    )
    rows = pnjax.load_sweep(tmp_path)
    assert code == 0 and "assumed: -10dB, SNR error -3 dB" in out
    assert [(row.assumed_oscillator, row.snr_error_db) for row in rows[::2]] == [
        ("", 0),
        ("", -3),
        ("-10dB", 0),
        ("-10dB", -3),
    ]
    assert (
        len({row.mse for row in rows[::2]}) == 4
        and len({(row.mse, row.gmi, row.bcrb) for row in rows[1::2]}) == 1
    )
    same = pnjax.run_sweep(
        paper_link(), "map", 16, blocks=200, assumed_oscillator=[FLICKER, FLICKER * 0.1], snr_error=[0, -3]
    )
    assert [(row.scenario, row.mse) for row in same] == [(row.scenario, row.mse) for row in rows[::2]]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [pnjax.EP(), pnjax.EKS(), pnjax.SPA()])
def test_a_sweep_receives_as_a_plain_call_on_the_assumed_link_does(estimator):
    link, assumed = paper_link(WITH_OFFSET), pnjax.Wiener(3e-3)
    blocks, found = (
        draw(link, 16.0, 64),
        counts(link, estimator, 16.0, 64, assumed_oscillator=assumed, snr_error=2),
    )
    out = pnjax.receive(estimator, paper_link(assumed), blocks.received, blocks.pilots, 10**-1.8)
    assert found.squared_error == pytest.approx(
        (plain.wrap(out.phase - blocks.phase) ** 2).sum(axis=1), rel=1e-2
    )


@pytest.mark.slow
def test_a_coded_sweep_decodes_as_a_plain_call_on_the_assumed_link_does():
    link = pnjax.coded_link(pnjax.Wiener(1e-2), pnjax.nr_ldpc(120, 240), "qpsk", 20)
    assumed, sent = (
        dataclasses.replace(link, oscillator=pnjax.Wiener(1e-4)),
        pnjax.transmit_coded(jax.random.key(0), link, 4.0, 64),
    )
    found = counts(
        link, pnjax.EKS(0), 4.0, 64, 1, turbo=1, assumed_oscillator=assumed.oscillator, snr_error=-2
    )
    out = pnjax.receive_coded(pnjax.EKS(0), assumed, sent.received, sent.pilots, 10**-0.2, 1, rounds=1)
    assert (
        np.array_equal(found.frame_errors, (out.bits != sent.bits).any(axis=1))
        and 0 < found.frame_errors.sum() < 64
    )


def test_an_offset_is_in_cycles_a_symbol_or_in_hertz():
    specs = ("flicker+offset:rms=4e-3", None), ("flicker+offset:rms=8k", "2M")
    for source in (pnjax.load_oscillator(*spec) for spec in specs):
        assert source.acf(50) == pytest.approx(FLICKER.acf(50) + (2 * np.pi * 4e-3) ** 2)
    with pytest.raises(pnjax.InputError, match="needs the symbol rate"):
        pnjax.load_oscillator("offset:rms=8k")


def test_shaping_has_its_entropy_at_unit_energy():
    points = pnjax.shaped("64qam", 5)
    shares, powers = points.probabilities, np.abs(points.points) ** 2
    assert (-shares @ np.log2(shares), shares @ powers) == pytest.approx((5, 1), abs=1e-6)
    assert np.corrcoef(np.log(shares), powers)[0, 1] == pytest.approx(-1)
    for shaping, cause in [(7, "entropy of 2 to 6"), ([1, 2], "64 probabilities")]:
        with pytest.raises(pnjax.InputError, match=cause):
            pnjax.shaped("64qam", shaping)
    with pytest.raises(pnjax.InputError, match="uncoded links only"):
        pnjax.coded_link(FLICKER, pnjax.nr_ldpc(120, 240), points, 20)


def test_a_shaped_sweep_detects_with_the_prior_and_counts_the_entropy(cli, tmp_path):
    flags = "--modulation 64qam --shaping 5 --estimator perfect --ebn0 8 --blocks 8 --no-plots --out"
    assert cli("sweep", *flags.split(), tmp_path)[0] == 0
    (row,) = pnjax.load_sweep(tmp_path)
    link = pnjax.redraw_block(tmp_path, row, 0)[0]
    assert link.constellation == pnjax.shaped("64qam", 5) and row.shaping == "5 bits"
    assert (row.ebn0_db, row.snr_db) == pytest.approx((8, 8 + 10 * np.log10(5 * 95 / 101)))
    blocks, data, points = draw(link, row.snr_db, 8), ~link.pilot_mask, link.constellation
    samples = (blocks.received * np.exp(-1j * blocks.phase))[:, data]
    errors, loss = plain_losses(
        points, samples, blocks.labels[:, data], 10 ** (-row.snr_db / 10), points.probabilities
    )
    assert (row.symbol_errors, row.gmi) == (errors, pytest.approx(5 - loss, rel=1e-4))
    power, error = plain.mean_and_error(np.abs(blocks.symbols[:, data].ravel()) ** 2)
    assert power == pytest.approx(1, abs=4 * error)


def test_three_points_carry_log2_of_3_bits():
    link = pnjax.Link(FLICKER, np.exp(2j * np.pi * np.arange(3) / 3), np.zeros(20, bool))
    (row,) = pnjax.run_sweep(link, "perfect", 30, blocks=10)
    assert (row.gmi, row.ebn0_db) == pytest.approx((np.log2(3), 30 - 10 * np.log10(np.log2(3))))


def test_a_new_kind_of_link_brings_its_own_columns(monkeypatch, synthetic, tmp_path, cli):
    class Tagged(pnjax.Link):
        pass

    class Kind(Uncoded):
        def describe(self):
            usual = super().describe()
            usual.readout.columns["rms_error"] = Column("root", "squared_error", 101)
            return usual._replace(labels=usual.labels | {"waveform": "=mine"})

    monkeypatch.setattr("pnjax.experiments.registry.KINDS", {Tagged: Kind} | KINDS)
    (row,) = pnjax.run_sweep(
        Tagged(FLICKER, "qpsk", paper_link().pilot_mask), "map", 10, blocks=99, out=tmp_path
    )
    assert (row.rms_error, row.waveform) == (pytest.approx(row.mse**0.5), "=mine") and [
        row
    ] == pnjax.load_sweep(tmp_path)
    header, line = (tmp_path / "results.csv").read_text().splitlines()
    assert header.endswith("waveform,rms_error") and ",'=mine," in line
    assert all(word in cli("plot", tmp_path)[1] for word in ("=mine", "rms_error"))


def test_the_flags_that_move_an_oscillator_leave_an_offset_and_a_plain_model_alone(cli, synthetic, tmp_path):
    flags = "--oscillator 3gpp-45ghz+offset:rms=1k --symbol-rate 1M --carrier 90G --assumed-oscillator wiener"
    assert cli("sweep", *flags.split(), "--snr", 9, "--blocks", 9, "--no-plots", "--out", tmp_path)[0] == 0
    (scenario,) = json.loads((tmp_path / "sweep.json").read_text())["scenarios"].values()
    moved, offset = scenario["settings"]["link"]["oscillator"]["sources"]
    assert (moved["factor"], offset["rms"], scenario["settings"]["assumed_oscillator"]["variance"]) == (
        4,
        1e-3,
        1e-3,
    )
