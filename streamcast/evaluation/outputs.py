"""Files that replay and tune write. They are checked before the work, and touched only after."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from streamcast.errors import SettingsError
from streamcast.recordings.finding import may_hold_readings


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path]) -> None:
    """`outputs` are by flag. None may be unwritable, an input or another of the outputs."""
    taken = {_identity(path): "an input" for path in inputs}
    for flag, path in outputs.items():
        if path is None:
            continue
        holders = path.resolve().parents if path.exists() and may_hold_readings(path.name) else ()
        for each in (path, *holders):
            if use := taken.get(_identity(each)):
                inside = "is" if each is path else "is part of"
                raise SettingsError(f"{flag} {path} {inside} {use}: choose another name")
        taken[_identity(path)] = f"also the file for {flag}"
        _check_writable(flag, path)


@contextmanager
def writing(path: Path, mode: str = "wb") -> Iterator[IO[Any]]:
    try:
        with path.open(mode) as file:
            yield file
    except OSError as error:
        raise SettingsError(f"cannot write {path}: {error.strerror}") from error


def _identity(path: Path) -> object:
    """The same for two names of one file, links included."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _check_writable(flag: str, path: Path) -> None:
    if path.is_fifo():
        return  # its reader would take a trial for the whole of the output
    existed = os.path.lexists(path)
    try:
        path.open("ab").close()
    except OSError as error:
        raise SettingsError(
            f"cannot write {flag} {path}: {error.strerror}; choose a file in a writable folder"
        ) from error
    if not existed:
        path.unlink()
