"""Jobs on an existing Dask cluster. Files travel with their job, so no disk need be shared."""

import os
import warnings
import zlib
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, TypeVar

from streamcast.errors import RecordingError, SettingsError, StreamcastError
from streamcast.evaluation.jobs import Job
from streamcast.recordings.finding import may_hold_readings, split_part

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
CONNECT_S = 10
FIRST_WORKER_S = 60
Parcel = dict[str, bytes]
"""Compressed files, by their path from the folder that holds the recording."""


def connect(address: str) -> "Client":
    """A client of a cluster that can run streamcast, or one line that says why not."""
    try:
        from distributed import Client
    except ImportError:
        raise SettingsError(
            "--scheduler needs the dask extra: pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SettingsError(
            f"no Dask scheduler answers at {address!r} ({str(error).partition(chr(10))[0]}): "
            "check that it runs, and give it as tcp://HOST:PORT"
        ) from None
    try:
        _check_workers(client, address)
    except BaseException:
        client.close()
        raise
    return client


def _check_workers(client: "Client", address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_S)
    except TimeoutError:
        raise SettingsError(
            f"the scheduler at {address} has no workers: start one with `dask worker {address}`"
        ) from None

    def installed() -> str:  # nested, so that it travels by value and needs no streamcast there
        from importlib.metadata import distributions

        return next((each.version for each in distributions(name="streamcast")), "none")

    for worker, version in client.run(installed).items():
        if version != installed():
            raise SettingsError(
                f"the Dask worker {worker} has streamcast version {version}: "
                f"install {installed()} there, as here"
            )


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        self._client = connect(address)
        self._executor = self._client.get_executor(pure=False)

    def slots(self) -> int:
        """One job waits behind each that runs. More would only fill the scheduler with files."""
        threads = 0
        if self._client.status == "running":
            with suppress(OSError):  # the scheduler has just gone, as `submit` will find
                threads = sum(self._client.nthreads().values())
        return 2 * max(threads, 1)

    def submit(self, key: int, job: Job[T]) -> "Future[T | StreamcastError]":
        outcome: Future[T | StreamcastError] = Future()

        def finish(future: "Future[tuple[T | StreamcastError, bytes]]") -> None:
            try:
                result, output = future.result()
                if job.output is not None and output:
                    job.output.write_bytes(zlib.decompress(output))
            except BaseException as cause:  # a cancellation is not an Exception
                outcome.set_exception(cause)
            else:
                outcome.set_result(result)

        if self._client.status != "running":
            outcome.set_result(RecordingError("the connection to the Dask scheduler was lost"))
            return outcome
        try:
            packed = _pack(job)
        except OSError as error:
            outcome.set_result(RecordingError(error.strerror or str(error)))
            return outcome
        with warnings.catch_warnings():
            # Dask suggests scattering, but scattered data would die with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._executor.submit(_run_unpacked, *packed).add_done_callback(finish)
        return outcome

    def take_progress(self) -> dict[int, float]:
        return {}

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()


def _pack(job: Job[T]) -> tuple[Job[T], Parcel]:
    """The job, with its source as a path within the parcel."""
    if not isinstance(job.source, Path):
        return job, {}
    whole, part = split_part(Path(os.path.abspath(job.source)))
    files = [whole]
    if whole.is_dir():
        files = [path for path in whole.rglob("*") if path.is_file()]
        files = [path for path in files if may_hold_readings(str(path.relative_to(whole)))]
    source = Path(f"{whole.name}!{part}" if part else whole.name)
    return replace(job, source=source), {
        path.relative_to(whole.parent).as_posix(): zlib.compress(path.read_bytes(), 1)
        for path in files
    }


def _run_unpacked(job: Job[T], parcel: Parcel) -> tuple[T | StreamcastError, bytes]:
    with TemporaryDirectory(prefix="streamcast-") as scratch:
        inputs, output = Path(scratch, "in"), Path(scratch, "out")
        for name, packed in parcel.items():
            (inputs / name).parent.mkdir(parents=True, exist_ok=True)
            (inputs / name).write_bytes(zlib.decompress(packed))
        source = inputs / job.source if isinstance(job.source, Path) else job.source
        result = replace(job, source=source, output=job.output and output).run(lambda _: None)
        if isinstance(result, StreamcastError) and isinstance(source, Path):
            result = type(result)(str(result).replace(str(source), job.name))
        return result, zlib.compress(output.read_bytes(), 1) if output.exists() else b""
