"""A real Dask scheduler with two worker processes, all on loopback."""

import os
import signal
import socket

import psutil
import pytest

import pnjax
from pnjax.errors import InputError
from pnjax.sweep import worker
from pnjax.sweep.api import run_sweep
from pnjax.sweep.runners.cluster import ClusterRunner, local_cluster
from pnjax.sweep.store.merging import load_sweep

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as client:
        yield client


def test_every_port_is_on_loopback(client):
    processes = [psutil.Process(pid) for pid in [os.getpid(), *client.run(os.getpid).values()]]
    listening = [
        connection.laddr.ip
        for process in processes
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert len(processes) == 3
    assert set(listening) == {"127.0.0.1"}


@pytest.mark.parametrize("rule", [{"min_errors": 3000}, {"relative_width": 0.2}])
@pytest.mark.slow
def test_stop_rules_end_with_the_counts_of_a_local_run(client, link, rule):
    expected = run_sweep(link, "map", [14, 18], blocks=50_000, **rule)
    assert all(row.blocks < 50_000 for row in expected)
    assert run_sweep(link, "map", [14, 18], blocks=50_000, client=client, **rule) == expected


@pytest.mark.slow
def test_the_command_joins_a_cluster(client, cli, link, tmp_path):
    command = f"sweep --snr 16 --blocks 999 --scheduler {client.scheduler.address} --no-plots --out"
    code, *_ = cli(*command.split(), tmp_path)
    assert code == 0
    assert load_sweep(tmp_path)[0].symbol_errors == run_sweep(link, "map", 16, blocks=999)[0].symbol_errors


def test_a_workers_address_is_not_taken_for_the_schedulers(client, cli):
    code, _, message = cli("sweep", "--scheduler", next(iter(client.nthreads())))
    assert (code, "a Worker answers there" in message) == (2, True)


@pytest.mark.slow
def test_a_worker_compiles_once_for_every_snr_seed_and_batch(client, link):
    def programs():
        from pnjax.experiments.runner import count_batch

        return count_batch._cache_size()

    run_sweep(link, "map", [12, 13, 15], blocks=5000, seed=1, client=client)
    assert max(client.run(programs).values()) == 1


@pytest.mark.slow
def test_batches_are_as_large_as_the_workers_ask(client, link, monkeypatch):
    def ask_for(granule):
        from pnjax.sweep.runners.local import Counter

        Counter.usual_limits = getattr(Counter, "usual_limits", Counter.size_limits)
        Counter.size_limits = (lambda *_: (granule, granule)) if granule else Counter.usual_limits

    sizes, submit = [], ClusterRunner.submit
    monkeypatch.setattr(ClusterRunner, "submit", lambda *given: sizes.append(given[1].runs) or submit(*given))
    monkeypatch.setattr("pnjax.experiments.runner.Simulator.__init__", None)  # the client plans for no device
    client.run(ask_for, 4096)
    try:
        run_sweep(link, "map", 16, blocks=8192, client=client)
    finally:
        client.run(ask_for, None)
    assert sizes == [[], [range(4096)], [range(4096, 8192)]]


def test_a_worker_on_another_version_is_refused(client, link, tmp_path):
    def set_version(version):
        __import__("pnjax").__version__ = version

    stranger = next(iter(client.nthreads()))
    client.run(set_version, "0.0.1", workers=[stranger])
    try:
        with pytest.raises(InputError, match=f"{stranger} has pnjax 0.0.1.*install {pnjax.__version__}"):
            run_sweep(link, "map", 16, blocks=100, client=client, out=tmp_path / "new")
        # One that joins after the start is caught by its first batch.
        late = client.submit(worker.count_batch, pnjax.__version__, "name", b"", b"", workers=[stranger])
        with pytest.raises(InputError, match=r"has pnjax 0\.0\.1"):
            late.result()
    finally:
        client.run(set_version, pnjax.__version__)
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_a_worker_killed_midway_changes_no_count(client, link, tmp_path, monkeypatch):
    monkeypatch.setattr(ClusterRunner, "batch_seconds", 0.02)
    victim, *_ = client.run(os.getpid).values()
    killed_at = []

    def kill_once(progress):
        if progress.blocks > 5000 and not killed_at:
            os.kill(victim, signal.SIGKILL)
            killed_at.append(progress.share_done)

    rows = run_sweep(link, "map", 16, blocks=50_001, client=client, out=tmp_path, progress=kill_once)
    assert killed_at[0] < 0.9
    assert victim not in client.run(os.getpid, on_error="ignore").values()
    assert rows == run_sweep(link, "map", 16, blocks=50_001) == load_sweep(tmp_path)


@pytest.mark.parametrize("listening", [False, True])
@pytest.mark.slow
def test_an_unreachable_scheduler_is_one_clear_line(cli, tmp_path, monkeypatch, listening):
    monkeypatch.setattr("pnjax.sweep.runners.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        code, _, message = cli("sweep", "--scheduler", address, "--out", tmp_path / "new")
    assert (code, message.count("\n")) == (2, 1)
    assert f"cannot reach a Dask scheduler at '{address}'" in message
    assert not (tmp_path / "new").exists()
