"""Records of several sensors or devices in one file, sorted into a table for each."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import orjson

from streamcast.ingest.names import MOTION, Role, meaning_of, split_words
from streamcast.recordings import limits
from streamcast.recordings.table import Row, Table

_PACKED_ROWS = 2048
_KEY_WORDS = {"sensor", "type", "name", "device", "id", "kind", "source", "tag", "mac", "address"}
_KEY_WORDS |= {"设备名称"}  # WitMotion's "device name"


class Group:
    """Rows kept as packed JSON, a tenth of their size as Python objects."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        self._packed: list[bytes] = []
        self._open: list[list[Any]] = []

    def add(self, record: Mapping[str, Any]) -> None:
        if not record.keys() <= self._places.keys():
            for key in record:
                self._places.setdefault(key, len(self._places))
            limits.check_columns(len(self._places))
        self._open.append([record.get(key, "") for key in self._places])
        if len(self._open) == _PACKED_ROWS:
            self._packed.append(orjson.dumps(self._open, default=str))
            self._open = []

    def table(self, name: str, title: str, skipped: Counter[str], delimiter: str = "") -> Table:
        names = list(self._places)
        widths = frozenset(range(1, len(names)))  # rows from before a key first appeared
        return Table(name, title, names, self._rows, "", delimiter, widths, skipped=skipped)

    def _rows(self) -> Iterator[Row]:
        for packed in self._packed:
            yield from orjson.loads(packed)
        yield from self._open


def grouped(records: Iterable[tuple[str, Mapping[str, Any]]]) -> dict[str, Group]:
    groups: dict[str, Group] = {}
    for key, record in records:
        if key not in groups:
            groups[key] = Group()
            limits.check_tables(len(groups))
        groups[key].add(record)
    return groups


def split_table(table: Table) -> list[Table]:
    """Split at a column that says which sensor or device each row is from, if there is one."""
    place = next((p for p in range(len(table.names)) if _is_key(table, p)), None)
    if place is None:
        return [table]
    skipped = table.skipped.copy()

    def records() -> Iterator[tuple[str, dict[str, Any]]]:
        for row in table.rows():
            fault, fitted = table.fault_of(row), table.fitted(row)
            if fault is None and fitted:
                yield str(fitted[place]).strip(), dict(zip(table.names, fitted, strict=True))
            elif fault != "":
                skipped[fault or "wrong number of fields"] += 1

    groups = grouped(records())
    return [
        group.table(key, f"{table.title} {key}" if not _names_motion(key) else key, skipped,
                    table.delimiter)
        for key, group in groups.items()
    ]  # fmt: skip


def _names_motion(key: str) -> bool:
    return meaning_of("x", key).role is not Role.AXIS


def _is_key(table: Table, place: int) -> bool:
    words = set(split_words(table.names[place]))
    if not words or not words <= _KEY_WORDS or len(set(table.names)) < len(table.names):
        return False
    keys = [row[place] for row in table.head]
    has_bare_axes = any(meaning_of(name).role is Role.AXIS for name in table.names)
    if has_bare_axes and any(meaning_of("x", key).role in MOTION for key in set(keys)):
        return True
    changes = sum(before != after for before, after in pairwise(keys))
    return (
        len(set(keys)) <= 32
        and changes > 2 * len(set(keys))
        and not words <= {"id", "type", "kind"}
    )
