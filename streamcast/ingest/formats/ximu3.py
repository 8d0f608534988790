"""x-IMU3 inertial messages. The binary ones end in a line feed, which is escaped inside them."""

import struct

from streamcast.ingest.notes import Notes
from streamcast.ingest.readings import ACCEL, GYRO
from streamcast.ingest.tables import Tables, header
from streamcast.ingest.units import DEG_S, MICROSECONDS, G, Units

INERTIAL = header("ximu3", ("t", *GYRO, *ACCEL), Units(G, DEG_S, MICROSECONDS), fixed=True)
_FRAME = struct.Struct("<xQ6f")
_INERTIAL_MARK = b"\xc9"
_LONGEST_FRAME = 2 * _FRAME.size
_MAX_STEP_US = 2_000_000
_OTHER_FRAMES_TO_LOSE_SYNC = 200


class Ximu3Reader:
    """There is no checksum, so it takes two frames with stamps close together to start."""

    def __init__(self, tables: Tables, notes: Notes) -> None:
        self._tables, self._notes = tables, notes
        self.synced = False
        self._partial = b""
        self._first: list[float] | None = None
        self._others = 0

    def feed(self, data: bytes) -> None:
        *frames, partial = (self._partial + data).split(b"\n")
        self._partial = partial[: _LONGEST_FRAME + 1]
        for frame in frames:
            if frame[:1] == _INERTIAL_MARK:
                self._read(frame.replace(b"\xdb\xdc", b"\n").replace(b"\xdb\xdd", b"\xdb"))
            elif self.synced:
                self._others += 1
                self.synced = self._others < _OTHER_FRAMES_TO_LOSE_SYNC

    def flush(self) -> None:
        self._partial = b""

    def _read(self, frame: bytes) -> None:
        if len(frame) != _FRAME.size:
            self._notes.drop("malformed", self.synced)
            return
        row = list(_FRAME.unpack(frame))
        if not self.synced:
            first, self._first = self._first, row
            if first is None or not 0 < row[0] - first[0] < _MAX_STEP_US:
                return
            self.synced = True
            self._tables.add_row(INERTIAL, first)
        self._others = 0
        self._tables.add_row(INERTIAL, row)
