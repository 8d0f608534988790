"""Where jobs run: in this process, on all cores or on Dask. The results do not depend on it."""

import os
import signal
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any, Protocol, TypeVar

import loky
import psutil

from streamcast.errors import RecordingError, SettingsError, StreamcastError
from streamcast.evaluation.cluster import ClusterWorkers
from streamcast.evaluation.jobs import Job, OnProgress

T = TypeVar("T")
POLL_S = 0.1


class Workers(Protocol):
    def slots(self) -> int:
        """How many jobs to have under way at once."""

    def submit(self, key: int, job: Job[T]) -> "Future[T | StreamcastError]":
        """The future raises only if the worker was lost."""

    def take_progress(self) -> dict[int, float]:
        """The share done of jobs under way, by key, as far as it was told since the last call."""


class Executor:
    """Runs jobs on the workers, or in this process if there are none."""

    def __init__(self, workers: Workers | None) -> None:
        self._workers = workers

    def run(self, jobs: Sequence[Job[T]], progress: OnProgress) -> Iterator[T | StreamcastError]:
        """Each job's result or the reason it has none, in the order of the jobs."""
        if self._workers is None:
            for done, job in enumerate(jobs):
                yield job.run(partial(_report_part, progress, done, len(jobs)))
        else:
            yield from _run_on(self._workers, jobs, progress)
        progress(1)


@contextmanager
def open_executor(workers: int | None, scheduler: str | None, most_jobs: int) -> Iterator[Executor]:
    """`workers` of None means every core that this process may use."""
    if workers is not None and workers < 1:
        raise SettingsError(f"workers must be 1 or more, not {workers}")
    count = min(workers or loky.cpu_count(), most_jobs)
    if scheduler is not None:
        with closing(ClusterWorkers(scheduler)) as cluster:
            yield Executor(cluster)
    elif count > 1:
        with closing(LocalWorkers(count)) as local:
            yield Executor(local)
    else:
        yield Executor(None)


def _report_part(progress: OnProgress, done: int, total: int, share: float) -> None:
    progress((done + share) / total)


def _run_on(
    workers: Workers, jobs: Sequence[Job[T]], progress: OnProgress
) -> Iterator[T | StreamcastError]:
    # Largest first, so that no worker is left alone with a long one at the end.
    waiting = deque(sorted(range(len(jobs)), key=lambda key: -jobs[key].size()))
    running: dict[Future[T | StreamcastError], int] = {}
    finished: dict[int, T | StreamcastError] = {}
    shares = [0.0] * len(jobs)
    lost: set[int] = set()
    for turn in range(len(jobs)):
        while turn not in finished:
            while waiting and len(running) < workers.slots():
                key = waiting.popleft()
                running[workers.submit(key, jobs[key])] = key
            done, _ = wait(running, POLL_S, FIRST_COMPLETED)
            for future in done:
                key = running.pop(future)
                if (cause := future.exception()) is None:
                    finished[key], shares[key] = future.result(), 1
                elif key in lost:
                    finished[key], shares[key] = _lost_twice(cause), 1
                else:
                    lost.add(key)
                    waiting.appendleft(key)
            for key, share in workers.take_progress().items():
                shares[key] = max(shares[key], share)
            progress(sum(shares) / len(jobs))
        yield finished.pop(turn)


def _lost_twice(cause: BaseException) -> StreamcastError:
    return RecordingError(
        f"its worker was lost twice ({type(cause).__name__}); if memory ran out, use fewer workers"
    )


class LocalWorkers:
    """Processes from loky, which unlike multiprocessing never runs the caller's script again.

    Each process has a pool to itself, because a death breaks every job of its pool.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._pools: list[loky.ProcessPoolExecutor] = []
        self._idle: deque[loky.ProcessPoolExecutor] = deque()
        self._progress = loky.backend.get_context().Queue()

    def slots(self) -> int:
        return self._count

    def submit(self, key: int, job: Job[T]) -> "Future[T | StreamcastError]":
        pool = self._idle.pop() if self._idle else self._new_pool()
        outcome: Future[T | StreamcastError] = Future()

        def finish(future: "Future[T | StreamcastError]") -> None:
            if (cause := future.exception()) is not None:
                outcome.set_exception(cause)
            else:
                self._idle.append(pool)  # before anyone hears that its slot is free
                outcome.set_result(future.result())

        try:
            pool.submit(_run_in_worker, key, job).add_done_callback(finish)
        except loky.BrokenProcessPool as cause:  # it died while idle
            outcome.set_exception(cause)
        return outcome

    def take_progress(self) -> dict[int, float]:
        shares = {}
        while not self._progress.empty():
            key, shares[key] = self._progress.get()
        return shares

    def close(self) -> None:
        for pool in self._pools:
            pool.shutdown(kill_workers=True)

    def _new_pool(self) -> loky.ProcessPoolExecutor:
        pool = loky.ProcessPoolExecutor(
            1, initializer=_start_worker, initargs=(self._progress, os.getpid())
        )
        self._pools.append(pool)
        return pool


_worker_progress: Any = None  # a queue can reach a process only as it starts


def _start_worker(progress: Any, parent: int) -> None:
    global _worker_progress
    _worker_progress = progress
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent ends its workers
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end its workers, and they would wait for ever."""
    with suppress(psutil.NoSuchProcess):
        psutil.Process(parent).wait()
    os._exit(1)


def _run_in_worker(key: int, job: Job[T]) -> T | StreamcastError:
    return job.run(lambda share: _worker_progress.put((key, share)))
