"""Batches on a Dask cluster. Dask reruns what a lost worker held, and each batch is collected once."""

from __future__ import annotations

import asyncio
import logging
import os
import pickle
import queue
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING

import jax

import pnjax
from pnjax.errors import InputError, note
from pnjax.numerics.checks import whole_number
from pnjax.sweep import worker
from pnjax.sweep.plan import Workloads
from pnjax.sweep.runners.driver import Batch, BatchResult
from pnjax.sweep.statistics.stopping import MAX_BLOCKS
from pnjax.sweep.store.record import PointKey

if TYPE_CHECKING:
    from distributed import Client, Future

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 5
WAIT_SECONDS = 0.5
RECOUNT_WORKERS_SECONDS = 2.0


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError:
        raise InputError("clusters need Dask; install the cluster extra, pnjax[cluster]") from None
    return distributed


async def _greet(address: str) -> None:
    """Dask's own timeout ends once a port accepts, so a silent port would hold it for ever."""
    distributed = _distributed()
    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, connection_args=security) as peer:
        try:
            identity = await asyncio.wait_for(peer.identity(), CONNECT_SECONDS)
        except TimeoutError:
            raise OSError(f"no answer in {CONNECT_SECONDS} s") from None
    if identity["type"] != "Scheduler":
        raise OSError(f"a {identity['type']} answers there")


@contextmanager
def joined_cluster(address: str) -> Iterator[Client]:
    """A client of the scheduler at `address`."""
    distributed = _distributed()
    try:
        asyncio.run(_greet(address))
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r} ({error}); "
            "check that it is running and that the address is like tcp://HOST:8786"
        ) from None
    try:
        yield client
    finally:
        client.close()


@contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    """A client of new worker processes. Every port is on loopback."""
    workers = whole_number("the number of workers", workers, 1, 1024)
    distributed = _distributed()
    # Workers that share a GPU must not each reserve, or size their tiles by, most of its memory.
    environment = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    if not any(name.endswith("CLIENT_MEM_FRACTION") for name in os.environ):
        environment["XLA_PYTHON_CLIENT_MEM_FRACTION"] = str(0.75 / workers)
    if cache := jax.config.values["jax_compilation_cache_dir"]:
        environment |= {"JAX_COMPILATION_CACHE_DIR": cache, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=None,
            # Without a dashboard the scheduler still serves HTTP, by default on a fixed port.
            scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            env=environment,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _require_same_version(client: Client) -> None:
    def installed_version() -> str | None:  # nested, so that it is sent whole and runs without pnjax
        try:
            return str(__import__("pnjax").__version__)
        except ImportError:
            return None

    if client.run_on_scheduler(installed_version) is None:
        raise InputError("the Dask scheduler has no pnjax, which it needs to read tasks; install it there")
    versions = client.run(installed_version, on_error="ignore")
    for address, found in versions.items():
        if found != pnjax.__version__:
            raise worker.version_error(f"the worker at {address}", found, pnjax.__version__)
    if not versions:
        note("the cluster has no workers yet; waiting for one")


class ClusterRunner:
    batch_seconds = 1.0

    def __init__(self, client: Client, workloads: Workloads) -> None:
        self._lost_worker = _distributed().KilledWorker
        if not isinstance(client, _distributed().Client):
            raise InputError(f"client is a {type(client).__name__}; give a distributed.Client")
        _require_same_version(client)
        self._client, self._workloads = client, workloads
        self._payloads: dict[tuple[str, str], Future] = {}
        self._under_way: set[Future] = set()
        self._granules: dict[tuple[str, str, str], int | None] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._threads, self._threads_counted_at = 0, -RECOUNT_WORKERS_SECONDS
        self.environments: list[dict[str, str]] = []

    @contextmanager
    def _losses_reported(self) -> Iterator[None]:
        cure = "what was counted is kept, so run the same command again"
        try:
            yield
        except self._lost_worker:
            raise ConnectionError(f"workers keep dying on one batch (out of memory?); {cure}") from None
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise ConnectionError(f"lost the Dask scheduler; {cure}") from None
            raise

    def slots(self) -> int:
        if time.monotonic() - self._threads_counted_at >= RECOUNT_WORKERS_SECONDS:
            with self._losses_reported():
                self._threads = sum(self._client.nthreads().values())
            self._threads_counted_at = time.monotonic()
        return 2 * max(self._threads, 1)

    def size_limits(self, point: PointKey, method: str) -> tuple[int, int] | None:
        """A batch may go to any worker, so it is large enough for the one that takes most at a time."""
        if (kind := (point.scenario, point.estimator, method)) not in self._granules:
            self._granules[kind] = None
            self.submit(Batch(point, [], method))
        return None if (granule := self._granules[kind]) is None else (granule, MAX_BLOCKS)

    def submit(self, batch: Batch) -> None:
        import cloudpickle

        name = batch.point.scenario, batch.point.estimator
        with self._losses_reported():
            if name not in self._payloads:
                pickled = cloudpickle.dumps(self._workloads[name])
                key = f"pnjax-workload-{uuid.uuid4().hex}"
                self._payloads[name] = self._client.submit(worker.unchanged, pickled, key=key)
            payload = self._payloads[name]
            arguments = pnjax.__version__, payload.key, payload, pickle.dumps(batch)
            future = self._client.submit(worker.count_batch, *arguments, pure=False)
        self._under_way.add(future)
        future.add_done_callback(self._finished.put)

    def collect(self) -> BatchResult | None:
        try:
            future = self._finished.get(timeout=WAIT_SECONDS)
        except queue.Empty:
            return None
        with self._losses_reported():
            report: worker.Report = future.result()
        point, runs, method = report.counted.batch
        kind = point.scenario, point.estimator, method
        self._granules[kind] = max(self._granules[kind] or 0, report.granule)
        self.batch_seconds = max(self.batch_seconds, report.batch_seconds)
        self._under_way.remove(future)
        future.release()
        if report.environment not in self.environments:
            self.environments.append(report.environment)
        return report.counted if runs else None

    def close(self) -> None:
        """Withdraw unfinished work from a cluster that lives on."""
        for future in [*self._under_way, *self._payloads.values()]:
            future.release()
