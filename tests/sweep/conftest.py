import pytest

from pnjax.experiments.uncoded import Uncoded
from pnjax.model.constellations import qam
from pnjax.model.link import Link, uniform_pilots
from pnjax.model.oscillators import Flicker
from pnjax.sweep.methods import METHODS
from tests.sweep.synthetic import SyntheticSimulator


@pytest.fixture
def link():
    return Link(Flicker(), qam(16), uniform_pilots(101, 20))


@pytest.fixture
def synthetic(monkeypatch, on_the_cpu):
    """Sweeps run on synthetic counts. The class returned lists every launch."""

    class Simulator(SyntheticSimulator):
        launches = []  # noqa: RUF012

    monkeypatch.setitem(METHODS, "count", METHODS["count"]._replace(runner=Simulator))
    monkeypatch.setattr(Uncoded, "bounds", lambda self, snr_db: (2.0**-snr_db, 3.0**-snr_db))
    return Simulator
