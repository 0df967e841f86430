"""Whole sweeps in a GPU's forms, run on the CPU, against the CPU's own forms.

The card is so small that its large tile, its narrowing loops and its sums on the device all come into play.
"""

import dataclasses

import jax
import numpy as np
import pytest

import pnjax
from pnjax.device.forms import by_device
from pnjax.device.target import Target, aimed_at
from pnjax.experiments.runner import Simulator
from pnjax.studies.paper.design import QUICK, WHITE_EKS, Case
from pnjax.studies.paper.measure import _Experiments
from tests.plain import paper_link

NR = pnjax.coded_link(pnjax.Wiener(1e-3), pnjax.nr_ldpc(120, 240, bits_per_symbol=4), "nr-16qam", pilots=10)
ANTENNAS = {"channel": pnjax.tdl("a", 300e-9), "channel_estimate": "practical", "layers": 2, "rx_antennas": 2}
OFDM = pnjax.OFDMLink(pnjax.OFDM(120e3, 4), pnjax.Wiener(1e-4), mcs=10, **ANTENNAS)
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("link", "estimator", "snr_db", "tile", "options"),
    [
        pytest.param(paper_link(length=22), "eks", 5, 512, {}, id="eks"),
        pytest.param(paper_link(), "map", 14, 512, {}, id="map", marks=slow),
        pytest.param(paper_link(order=64, length=41), "ep", 22, 512, {}, id="ep-beam", marks=slow),
        pytest.param(paper_link(length=1201), "map", 14, 128, {"rounds": 1}, id="windows", marks=slow),
        pytest.param(
            paper_link(length=21), "map:solver=kalman", 3, 256, {"rounds": 1}, id="kalman", marks=slow
        ),
        pytest.param(paper_link(order=4, length=21), "grid", 6, 256, {}, id="grid", marks=slow),
        pytest.param(paper_link(length=21), "dct", 14, 256, {"rounds": 1}, id="dct", marks=slow),
        pytest.param(NR, "spa", 8, 256, {"rounds": 1, "turbo": 3}, id="coded", marks=slow),
        pytest.param(OFDM, "map", 9, 128, {"turbo": 2}, id="ofdm", marks=slow),
    ],
)
def test_a_sweep_counts_the_same(link, estimator, snr_db, tile, options, monkeypatch):
    def sweep(**more):
        return pnjax.run_sweep(link, estimator, snr_db, blocks=2 * tile - 3, **options, **more)[0]

    expected = sweep()
    # This spares compiling the small tile, which differs only in narrowing no loop.
    monkeypatch.setattr(Simulator, "program_for", lambda runner, _: runner.programs[-1])
    with aimed_at(Target("gpu", 2**34, busy=64)):
        found = sweep(batch_size=tile)
    assert (found.blocks, found.flagged_blocks) == (expected.blocks, expected.flagged_blocks)
    assert expected.symbol_errors > 200
    # Rounding may tip a symbol on a boundary, or a frame on the edge of decoding.
    for column in ("symbol_errors", "bit_errors", "slips", "frame_errors"):
        assert (getattr(found, column) or 0) == pytest.approx(getattr(expected, column) or 0, rel=2e-3, abs=2)
    for column, tolerance in {"mse": 2e-3, "gmi": 1e-4, "mean_passes": 1e-2, "mean_iterations": 2e-2}.items():
        assert (getattr(found, column) or 0) == pytest.approx(getattr(expected, column) or 0, rel=tolerance)


@slow
def test_the_paper_takes_more_blocks_a_call_and_keeps_the_same(monkeypatch):
    sizes = {
        "mse_blocks": 70,
        "ser_blocks": 40,
        "most_ser_blocks": 900,
        "min_errors": 300,
        "batch_blocks": 32,
    }
    case, calls = Case(6, 15), []

    def measured():
        experiments = _Experiments(dataclasses.replace(QUICK, **sizes), 0)
        experiments.mse(WHITE_EKS, case)
        experiments.ser(WHITE_EKS, case)
        return experiments.found.mse[WHITE_EKS, case], experiments.found.symbol_errors[WHITE_EKS, case]

    def transmit(*given, **named):
        return calls.append(given[-1]) or pnjax.transmit(*given, **named)

    mse, errors = measured()
    monkeypatch.setattr("pnjax.studies.paper.measure.transmit", transmit)
    with aimed_at(Target("gpu", busy=2**16)):
        found = measured()
    assert calls == [512, 512] and len(mse) == 96 and errors[:-32].sum() < 300 <= errors.sum()
    assert found[0] == pytest.approx(mse, rel=0.02) and np.abs(found[1] - errors).sum() <= 2


def test_a_jitted_function_is_traced_again_for_another_target(on_the_cpu):
    function = jax.jit(lambda: by_device(cpu=1, gpu=2))
    with aimed_at(Target("gpu")):
        on_a_card = function()
    assert (function(), on_a_card) == (1, 2)
