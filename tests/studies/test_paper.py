"""The experiments against the library's own receiver, and the claims on made-up measurements."""

import itertools

import jax
import numpy as np
import pytest

from pnjax.estimators.eks import EKS
from pnjax.model.transmit import transmit
from pnjax.plots.paper import plot_paper_ser
from pnjax.receiver.api import receive
from pnjax.studies.paper import design as paper
from pnjax.studies.paper.claims import claims_of
from pnjax.studies.paper.curves import known_phase_ser, ser_points
from pnjax.studies.paper.design import QUICK, Case
from pnjax.studies.paper.measure import Measurements
from pnjax.studies.paper.receiver import PaperReceiver
from pnjax.studies.paper.tables import claim_rows

BLOCKS = 4000
# Each method's MSE over the bound, by pilot density, in a world where the paper is right.
RIGHT_MSE = {
    paper.DCT_FIT: {100: 1.1, 21: 2, 6: 3},
    paper.WHITE_EKS: {100: 1.1, 21: 2, 6: 3},
    paper.EKS_1: {6: 1.4},
    paper.EKS_5: {6: 1.2},
}


def made_up(mse, ser, iterations):
    """Measurements whose means are these functions of the method and the case."""
    generator, found = np.random.default_rng(0), Measurements(QUICK)
    for case in QUICK.newton_cases:
        found.bounds[case] = np.full(paper.BLOCK_LENGTH, 0.01)
        whole, part = divmod(iterations(case) - 1, 1)
        found.newton_steps[case] = whole + (generator.random(BLOCKS) < part)
        for method in QUICK.estimators:
            found.mse[method, case] = 0.01 * mse(method, case) * generator.gamma(20, 1 / 20, BLOCKS)
    found.errors_by_position = np.tile(found.mse[paper.OUR_MAP, paper.BY_POSITION][:, None], 101)
    for method, case in itertools.product(paper.SER_METHODS, QUICK.ser_cases + QUICK.wiener_cases):
        found.symbol_errors[method, case] = generator.binomial(80, ser(method, case), BLOCKS)
    return found


def right_mse(method, case):
    return RIGHT_MSE.get(method, {}).get(case.density, 1)


def right_ser(method, case):
    if method == paper.OUR_MAP or case.oscillator == paper.WIENER:
        return 0.02
    return 0.06 if (method, case.density) == (paper.EKS_1, 6) else 0.03


def right_iterations(case):
    return 3.5 if case == Case(21, 10) else paper.QUOTED_ITERATIONS.get(case, 4)


def test_every_claim_holds_where_the_paper_is_right():
    assert {claim.verdict for claim in claims_of(made_up(right_mse, right_ser, right_iterations))} == {
        "holds"
    }


def test_every_claim_fails_where_the_paper_is_wrong():
    def mse(method, case):
        is_poor = case.density == 100 or method in (paper.EKS_1, paper.EKS_6)
        return 2 if method == paper.OUR_MAP else (6 if method == paper.EKS_6 else 4) if is_poor else 2

    def ser(method, case):
        if method == paper.OUR_MAP:
            return 0.001 if case.oscillator == paper.WIENER else 0.1
        return 0.06 if (method, case.density) == (paper.EKS_1, 21) else 0.03

    rows = claim_rows(claims_of(made_up(mse, ser, lambda case: 7)))
    assert {row.verdict for row in rows} == {"does not hold"}
    assert all(row.fails_at for row in rows)


def test_a_claim_that_fails_at_one_point_names_it():
    def mse(method, case):
        return 1.5 if (method, case) == (paper.EKS_1, Case(21, 5)) else right_mse(method, case)

    (row,) = [row for row in claim_rows(claims_of(made_up(mse, right_ser, right_iterations))) if row.fails_at]
    assert (row.claim, row.verdict) == ("The AR(1) EKS reaches MAP at 21 % pilots", "holds in part")
    place, value = row.fails_at.split(": ")
    assert (place, float(value)) == ("21 % 5 dB", pytest.approx(1.5, abs=0.04))


def test_a_point_without_errors_is_undecided_and_drawn_as_a_limit():
    found = made_up(right_mse, lambda method, case: 0.01 * (case.snr_db < 20), right_iterations)
    (claim,) = [claim for claim in claims_of(found) if "Wiener" in claim.statement]
    assert claim.outcome("6 % 20 dB") == "undecided"
    points = ser_points(found, 6)
    (axes,) = plot_paper_ser(points, 6).axes
    assert all(max(curve.lines[0].get_xdata()) == 18 for curve in axes.containers)
    assert [[20, points[-1].ser_high]] in [line.get_xydata().tolist() for line in axes.lines]


def test_the_known_phase_curve_is_that_of_a_nearest_point_detector():
    generator, levels = np.random.default_rng(0), np.array([-3, -1, 1, 3]) / np.sqrt(10)
    sent = generator.integers(4, size=(200_000, 2))
    received = levels[sent] + generator.normal(0, np.sqrt(10**-1.4 / 2), sent.shape)
    ser = (np.abs(received[..., None] - levels).argmin(axis=-1) != sent).any(axis=1).mean()
    assert known_phase_ser(14) == pytest.approx(ser, abs=4 * np.sqrt(ser / len(sent)))


@pytest.mark.slow
def test_the_loop_with_pilots_as_data_decides_as_the_library_does():
    link, estimator = Case(6, 14).link, EKS(order=1)
    blocks = transmit(jax.random.key(0), link, 14, 32)
    expected = receive(estimator, link, blocks.received, blocks.pilots, blocks.noise_variance, rounds=3)
    receiver = PaperReceiver(estimator, link)

    def disagreement(rounds):
        return (receiver.run(blocks, rounds)[1] != expected.labels)[:, ~link.pilot_mask].mean()

    assert disagreement(3) < 4e-4 < 2e-3 < disagreement(2)
