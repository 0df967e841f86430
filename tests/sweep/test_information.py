"""The GMI, against a float64 search over the scaling of the same LLRs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import pnjax
from pnjax.experiments.contract import Column
from pnjax.experiments.metrics import count_symbol_errors
from pnjax.receiver.detection import Decisions
from pnjax.sweep.statistics.information import gmi
from pnjax.sweep.statistics.tally import Tally
from tests.plain import FLICKER, draw, observed, paper_link

LENGTH = 50
COLUMN = Column("shortfall", "information_loss", LENGTH, 1.0)


def best_gmi(margins, bits):
    def loss(log_scaling):
        return bits * np.logaddexp(0, -np.exp(log_scaling) * margins).mean() / np.log(2)

    return bits - optimize.minimize_scalar(loss, bounds=(-25, 6), options={"xatol": 1e-4}).fun


@jax.jit
def counted(llrs, noise):
    """Of BPSK that sent only zeros."""
    decisions, sent = Decisions((llrs < 0).astype(jnp.int32), [llrs]), jnp.zeros(llrs.shape, jnp.int32)
    return count_symbol_errors(decisions, sent, np.ones(LENGTH, bool), jnp.ones(llrs.shape[1], bool), noise)


def figures(counts):
    blocks = range(len(counts["flagged"]))
    return gmi(Tally.of(jax.device_get(counts), blocks, "symbol_errors"), COLUMN, LENGTH)


def llrs_of(rng, variance, assumed, slipping, blocks=400):
    signs = np.where(rng.random(blocks) < slipping, -1, 1)
    return (4 / assumed * (signs + np.sqrt(variance / 2) * rng.normal(size=(LENGTH, blocks)))).astype(
        np.float32
    )


@pytest.mark.parametrize("seed", range(24))
def test_the_gmi_is_that_of_the_best_scaling(seed):
    rng = np.random.default_rng(seed)
    variance, slipping = 10 ** rng.uniform(-6 if seed % 2 else -1, 1), rng.choice([0, 0.01, 0.2, 0.6])
    llrs = llrs_of(rng, variance, assumed := variance * 10 ** rng.uniform(-0.5, 1.2), slipping)
    found = figures(counted(llrs, (variance, assumed)))
    assert found["gmi"] == pytest.approx(best_gmi(llrs.astype(float), 1), abs=3e-3 if slipping else 3e-4)
    assert 0 <= found["gmi_low"] <= found["gmi"] <= found["gmi_high"] <= 1


@pytest.mark.parametrize(("variance", "slipping", "blocks"), [(1.0, 0, 16), (1.0, 0, 400), (1e-3, 0.02, 400)])
def test_its_interval_covers(variance, slipping, blocks):
    rng, trials = np.random.default_rng(0), 200
    population = llrs_of(rng, variance, variance / 2, slipping, 20_000)
    truth, counts = (
        best_gmi(population.astype(float), 1),
        jax.device_get(counted(population, (variance, variance / 2))),
    )
    drawn = (rng.integers(20_000, size=blocks) for _ in range(trials))
    found = [figures({name: values[some] for name, values in counts.items()}) for some in drawn]
    covered = sum(each["gmi_low"] <= truth <= each["gmi_high"] for each in found)
    assert covered >= 0.95 * trials - 2 * np.sqrt(0.05 * 0.95 * trials)
    assert (
        np.mean([each["gmi_high"] - each["gmi_low"] for each in found]) < 1.5 / np.sqrt(blocks) + 5 * slipping
    )


@pytest.mark.filterwarnings("ignore:.*aliases")
def test_a_sweep_whose_blocks_slip_has_the_gmi_of_its_llrs():
    link = paper_link(FLICKER + pnjax.CarrierOffset(1e-2))
    (row,), sent = pnjax.run_sweep(link, "map", 30, blocks=256), draw(link, 30.0, 256)
    llrs = np.asarray(pnjax.receive(pnjax.MAP(), link, *observed(sent)).llrs, float)
    margins = ((1 - 2 * link.constellation.bits[np.asarray(sent.labels)]) * llrs)[:, ~link.pilot_mask]
    assert np.logaddexp(0, -margins).mean() > 1
    assert (row.gmi, row.gmi_scaling) == (pytest.approx(best_gmi(margins, 4), abs=0.01), "best")
