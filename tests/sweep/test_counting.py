from pnjax.estimators.references import Perfect
from pnjax.sweep.runners.local import Counter, Workload
from pnjax.sweep.scenario import block_shape


def test_the_batch_follows_the_memory_that_the_device_reports(link, monkeypatch):
    def largest_batch(memory):
        monkeypatch.setattr("pnjax.sweep.batch.free_bytes", lambda devices: memory)
        return Counter(Workload(link, Perfect(), block_shape(link), 3, "float32", "cpu", None)).size_limits[1]

    assert largest_batch(None) > largest_batch(2**22) == 2 * largest_batch(2**21)
