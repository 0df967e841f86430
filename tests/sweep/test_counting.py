from pnjax.estimators.references import Perfect
from pnjax.experiments.runner import Simulator
from pnjax.experiments.uncoded import Uncoded


def test_the_batch_follows_the_memory_that_the_device_reports(link, monkeypatch):
    def largest_batch(memory):
        monkeypatch.setattr("pnjax.experiments.runner.free_bytes", lambda devices: memory)
        return Simulator(Uncoded(link, Perfect())).capacity

    assert largest_batch(None) > largest_batch(2**21) == 2 * largest_batch(2**20)
