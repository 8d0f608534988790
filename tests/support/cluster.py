"""A real Dask scheduler and worker processes, on loopback and without dashboards."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

DEADLINE_S = 120


@dataclass
class Cluster:
    address: str
    client: object

    def worker_pids(self):
        """Each worker's process id, by its address."""
        return self.client.run(os.getpid)

    def kill_worker(self, pid):
        """As a crash would. Its nanny then starts a new worker, with a new address and id."""
        assert pid in self.worker_pids().values()
        os.kill(pid, signal.SIGKILL)

    def wait_for_workers(self, count):
        self.client.wait_for_workers(count, timeout=DEADLINE_S)


@contextmanager
def dask_cluster(folder: Path, workers=2, threads=1) -> Iterator[Cluster]:
    """The workers run in `folder`, so the client's relative paths mean nothing to them."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(folder),
            memory_limit=0,
            preload=[f"import os; os.chdir({str(folder)!r})"],
        ) as local,
        distributed.Client(local, set_as_default=False, timeout=DEADLINE_S) as client,
    ):
        cluster = Cluster(local.scheduler_address, client)
        cluster.wait_for_workers(workers)
        yield cluster
