import pytest

from pnjax.model.constellations import qam
from pnjax.model.link import Link, uniform_pilots
from pnjax.model.oscillators import Flicker
from tests.sweep.synthetic import SyntheticSimulator


@pytest.fixture
def link():
    return Link(Flicker(), qam(16), uniform_pilots(101, 20))


@pytest.fixture
def synthetic(monkeypatch):
    """Sweeps run on synthetic counts. The class returned lists every launch."""

    class Simulator(SyntheticSimulator):
        launches = []  # noqa: RUF012

    monkeypatch.setattr("pnjax.sweep.runners.local.Simulator", Simulator)
    monkeypatch.setattr("pnjax.sweep.run.mean_bounds", lambda link, snr_db: (2.0**-snr_db, 3.0**-snr_db))
    return Simulator
