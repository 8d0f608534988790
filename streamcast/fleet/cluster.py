"""`--scheduler`: members as long-lived Dask tasks, one on each worker.

The scheduler only starts the tasks and says which workers there are. The leader speaks to each
task on its worker's own port, so that neither samples nor credentials pass through the scheduler.
"""

import asyncio
import threading
import uuid
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

from streamcast.errors import StreamcastError
from streamcast.evaluation.cluster import connect
from streamcast.fleet.link import Link, WorkerLostError

if TYPE_CHECKING:
    from distributed import Worker
    from distributed.comm import Comm

T = TypeVar("T")

CENSUS_EVERY_S = 1.0
DIAL_S = 30.0

_DOORS: dict[str, Future["_Channel"]] = {}
"""On a worker: where each task will find its connection to the leader."""


class Cluster:
    """Takes in workers as they join, up to `most` of them."""

    elastic = True

    def __init__(self, address: str, most: int | None) -> None:
        self._address, self._most = address, most
        self._client = connect(address)
        self._places: list[str] = []
        self._closing = threading.Event()
        self._count_workers()
        threading.Thread(target=self._keep_counting, name="census", daemon=True).start()

    @property
    def places(self) -> list[str]:
        if self._client.status == "closed":
            raise StreamcastError(f"the Dask scheduler at {self._address} has gone; start it again")
        return self._places

    def dial(self, place: str) -> "_Channel":
        client, key = self._client, f"streamcast-run-{uuid.uuid4().hex}"
        try:
            client.run(_open_door, key, workers=[place])
        except (OSError, ValueError) as error:
            raise WorkerLostError(f"it does not answer the scheduler ({error})") from error
        except ImportError as error:
            raise StreamcastError(f"cannot run on {place}: {error}; install it there") from error
        task = client.submit(_serve_as_task, key, key=key, workers=[place])
        try:
            return client.sync(self._knock, place, key, task.release)
        except OSError as error:
            raise StreamcastError(
                f"cannot reach the Dask worker at {place}; run this where the workers' ports can "
                "be reached, or give them a --contact-address"
            ) from error

    def close(self) -> None:
        self._closing.set()
        self._client.close()

    async def _knock(self, place: str, key: str, on_close: Callable[[], object]) -> "_Channel":
        from distributed import comm

        opened = await comm.connect(place, DIAL_S, **self._client.connection_args)
        await opened.write({"op": key, "reply": False})
        return _Channel(opened, on_close)

    def _keep_counting(self) -> None:
        while not self._closing.wait(CENSUS_EVERY_S):
            with suppress(Exception):  # `places` tells if the scheduler has gone for good
                self._count_workers()

    def _count_workers(self) -> None:
        workers = self._client.nthreads()
        kept = [place for place in self._places if place in workers]
        self._places = [*kept, *sorted(workers.keys() - kept)][: self._most]


class _Channel:
    """A Dask connection, made on its event loop and used from other threads."""

    def __init__(self, comm: "Comm", on_close: Callable[[], object]) -> None:
        self._comm, self._loop, self._on_close = comm, asyncio.get_running_loop(), on_close

    def send(self, data: bytes) -> None:
        self._await(self._comm.write(data))

    def receive(self) -> bytes:
        return self._await(self._comm.read())

    def close(self) -> None:
        with suppress(RuntimeError):  # the loop has ended, and the connection with it
            self._loop.call_soon_threadsafe(self._comm.abort)
            self._on_close()

    def _await(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return asyncio.run_coroutine_threadsafe(work, self._loop).result()
        except (CancelledError, RuntimeError) as error:
            work.close()
            raise ConnectionAbortedError from error


def _open_door(key: str, dask_worker: "Worker") -> None:
    """On the worker: have the connection that names `key` handed to the task of that name."""
    loop, left = asyncio.get_running_loop(), asyncio.Event()
    entered: Future[_Channel] = Future()

    async def admit(comm: "Comm") -> None:
        del dask_worker.handlers[key]
        entered.set_result(_Channel(comm, lambda: loop.call_soon_threadsafe(left.set)))
        await left.wait()

    dask_worker.handlers[key], _DOORS[key] = admit, entered


def _serve_as_task(key: str) -> None:
    from distributed import get_worker, secede

    secede()  # so that the worker's thread stays free for other jobs, such as a replay
    link = Link(lambda: _DOORS.pop(key).result(2 * DIAL_S))
    try:
        from streamcast.fleet.member import serve

        serve(link)
    finally:
        link.close()
        get_worker().handlers.pop(key, None)
