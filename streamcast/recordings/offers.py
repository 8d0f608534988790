"""What a table offers: its sensors or other series, each with its clock, from its first rows."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from streamcast.arrays import Floats
from streamcast.errors import RecordingError
from streamcast.ingest.columns import Column, Layout, find_layout
from streamcast.ingest.names import QUALIFIERS, SENSOR_WORDS, Role, split_unit, split_words
from streamcast.ingest.readings import ACCEL, GYRO, MAX_CHANNELS
from streamcast.ingest.units import FASTEST_RAD_S, guess_accel_unit
from streamcast.recordings.account import Account, Request
from streamcast.recordings.cells import decimal_mark, is_missing, is_number, read_numbers
from streamcast.recordings.table import Table, is_value
from streamcast.recordings.timing import (
    JUDGED_ROWS,
    Timing,
    as_clock,
    find_timings,
    has_dates,
    label_of,
)

_NAME_THEM = "name them in order, as in --columns t,ax,ay,az,gx,gy,gz (_ skips one)"


@dataclass(frozen=True, eq=False)
class Offer:
    """The axes of one sensor, or the columns of a series that is not motion."""

    table: Table
    columns: tuple[Column, ...]
    timing: Timing | None
    mark: str
    """The decimal mark."""

    @property
    def role(self) -> Role:
        role = self.columns[0].meaning.role
        return Role.OTHER if role is Role.AXIS else role

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(column.channel for column in self.columns)

    @property
    def label(self) -> str:
        return ", ".join(map(label_of, self.columns))

    @cached_property
    def head(self) -> Floats:
        return _head_numbers(self.table, [column.index for column in self.columns], self.mark)

    @cached_property
    def start(self) -> Floats:
        """The rows that units are judged by: those of the first second, before any forecast."""
        rows = JUDGED_ROWS
        if self.timing is not None:
            rows = self.timing.rows_in_first_second(self.table, self.mark)
        filled = np.flatnonzero(np.isfinite(self.head).any(axis=1))
        return self.head[filled[0] :][:rows] if len(filled) else self.head[:0]

    @property
    def rank(self) -> tuple[bool, int, int, bool]:
        """Lower is better, among offers of one role."""
        title = set(split_words(self.table.title))
        meaning = self.columns[0].meaning
        aside = len(title & QUALIFIERS - {"total", "raw"} - set(meaning.words))
        is_dead = not np.nan_to_num(self.head).any()
        return is_dead, -len(self.columns), meaning.rank + 2 * aside, not title & SENSOR_WORDS


def find_offers(table: Table, request: Request, account: Account) -> list[Offer]:
    if not table.head:
        raise RecordingError("has no rows of numbers")
    if table.doubt and not request.columns:
        raise RecordingError(f"{table.doubt}; {_NAME_THEM}")
    layout = find_layout(table.names, request.columns, table.title)
    motion = [column for sensor in layout.sensors for column in sensor]
    used = (*motion, *layout.clocks, *(() if motion and not layout.chosen else layout.others))
    cells = (row[column.index] for row in table.head[:JUDGED_ROWS] for column in used)
    mark = request.units.decimal_mark or decimal_mark(cells, table.delimiter)
    if not request.columns:
        layout = _completed(layout, table, mark, account)

    clocks = list(layout.clocks)
    if not any(clock.meaning.role is Role.TIME for clock in clocks):
        taken = {column.index for column in used} if request.columns else set()
        unnamed = find_layout(table.names).others + layout.clocks
        clocks += [
            as_clock(c) for c in unnamed if c.index not in taken and has_dates(table, c.index)
        ]
    timings = find_timings(table, clocks, mark)
    if not timings and layout.time:
        check_numbers(table, [layout.time])
        account.doubts.append(f"{label_of(layout.time)} holds no running time, so it is not used")
    offers = [Offer(table, sensor, _own(timings, sensor), mark) for sensor in layout.sensors]
    series = tuple(column for column in layout.others if _is_numeric(table, column.index))
    if layout.chosen and (text := [c for c in layout.others if c not in series]):
        raise RecordingError(f"{label_of(text[0])} holds no numbers; leave it out of --columns")
    if series and (layout.chosen or not offers):
        _check_series(series)
        offers.append(Offer(table, series, timings[0] if timings else None, mark))
    if not offers:
        raise RecordingError("has no columns of numbers but the time; name them with --columns")
    if not layout.chosen:
        _tell_of_unused(table, layout, offers, account)
    return offers


def check_numbers(table: Table, columns: Iterable[Column]) -> None:
    """A few bad cells are missing values. Many are a way of writing that is not understood."""
    for column in columns:
        cells = [row[column.index] for row in table.head]
        odd = [cell for cell in cells if not is_missing(cell) and not is_value(cell)]
        if len(odd) > max(3, len(cells) // 4):
            raise RecordingError(
                f"{label_of(column)} holds {odd[0][:40]!r} and more that cannot be read; "
                "keep bare numbers in the cells, or leave the column out with --columns"
            )


def _tell_of_unused(table: Table, layout: Layout, offers: list[Offer], account: Account) -> None:
    """Speak of columns that look wanted: in a sensor's unit, or with digits, in a plain series."""
    if layout.sensors:
        offered = {"gyro" if offer.role is Role.GYRO else "accel" for offer in offers}
        units = {column: split_unit(column.name)[1] for column in layout.others}
        wanted = {"accel", "gyro"} - offered
        unused = [column for column, unit in units.items() if unit and unit.quantity in wanted]
        reason = "their axes are not known"
    else:
        used = {column.index for column in offers[0].columns}
        used |= {column.index for column in offers[0].timing.columns} if offers[0].timing else set()
        first = table.head[0]
        unused = [
            c for c in layout.others if c.index not in used and re.search(r"\d", first[c.index])
        ]
        reason = "they do not hold bare numbers"
    if unused:
        names = ", ".join(map(label_of, unused))
        account.doubts.append(f"columns left out because {reason}: {names}; see --columns")


def _check_series(series: tuple[Column, ...]) -> None:
    names = [column.name for column in series]
    if len(names) > MAX_CHANNELS:
        raise RecordingError(
            f"has {len(names)} channels, over the limit of {MAX_CHANNELS}; choose with --columns"
        )
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise RecordingError(f"has two columns called {twice!r}; {_NAME_THEM}")


def _own(timings: list[Timing], sensor: tuple[Column, ...]) -> Timing | None:
    """The clock named after this sensor, as gyroTimestamp is for gyroRotationX, else the best."""
    owner = sensor[0].meaning.words[:1]
    named = (t for t in timings if t.meaning.words[:1] == owner and t.meaning.role is Role.TIME)
    return next(named, timings[0] if timings else None)


def _head_numbers(table: Table, places: list[int], mark: str) -> Floats:
    return np.column_stack([read_numbers([row[p] for row in table.head], mark) for p in places])


def _is_numeric(table: Table, place: int) -> bool:
    cells = [row[place] for row in table.head if not is_missing(row[place])]
    return 2 * sum(map(is_number, cells)) > len(cells)


def _completed(layout: Layout, table: Table, mark: str, account: Account) -> Layout:
    """Where the names do not say what the columns are, see whether the numbers do."""
    if not any(table.names):
        names = _names_from_numbers(table, mark)
        account.doubts.append(
            f"there is no header, so the columns are taken as {','.join(names)}; "
            "--columns overrules that"
        )
        return replace(find_layout(table.names, ",".join(names)), chosen=False)
    axes = [column for column in layout.others if column.meaning.role is Role.AXIS]
    if len(axes) == 3 and not layout.sensors:
        start = _head_numbers(table, [column.index for column in axes], mark)[:JUDGED_ROWS]
        if guess_accel_unit(start):
            account.doubts.append(
                "x, y and z show gravity, so they are taken as acceleration; "
                "--columns overrules that"
            )
            return find_layout(table.names, title="accelerometer")
    return layout


def _names_from_numbers(table: Table, mark: str) -> list[str]:
    """Accept only the plain cases: a rising time, then one series, or gravity and perhaps turns."""
    width = len(table.names)
    numbers = _head_numbers(table, list(range(width)), mark)[:JUDGED_ROWS]
    steps = np.diff(numbers, axis=0)
    names = ["_"] * width
    rising = [p for p in range(width) if len(steps) and np.mean(steps[:, p] > 0) > 0.9]
    clock = next((p for p in range(width) if has_dates(table, p) or p in rising), None)
    if clock is not None and width > 1:
        names[clock] = "t"
    rest = [p for p in range(width) if _is_numeric(table, p) and "t" not in names[p:]]
    if len(rest) == 1 and width <= 2:
        names[rest[0]] = "value"
        return names
    triples = [rest[:3], rest[3:]] if len(rest) == 6 else [rest] if len(rest) == 3 else []
    gravity = [triple for triple in triples if guess_accel_unit(numbers[:, triple])]
    turns = [triple for triple in triples if triple not in gravity]
    if len(gravity) != 1 or not all(_may_be_turns(numbers[:, triple]) for triple in turns):
        raise RecordingError(f"has no header to say what its {width} columns are; {_NAME_THEM}")
    for place, channel in zip(gravity[0] + (turns[0] if turns else []), ACCEL + GYRO, strict=False):
        names[place] = channel
    return names


def _may_be_turns(numbers: Floats) -> bool:
    """A gyroscope swings about zero, unlike a compass, a thermometer or a battery."""
    middle, spread = np.abs(np.median(numbers, axis=0)), np.ptp(numbers, axis=0)
    return bool((middle < np.maximum(spread, FASTEST_RAD_S / 20)).all())
