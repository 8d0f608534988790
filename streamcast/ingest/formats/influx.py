"""InfluxDB line protocol: `imu,dev=left ax=0.12,ay=-0.03 1767225600010000000`."""

import re

from streamcast.ingest.readings import MAX_COLUMNS
from streamcast.ingest.tables import MAX_SENDER_LENGTH, SENDER_KEYS, Tables, Unreadable, header

_NAME = r"(?:[^\\,= ]|\\.)++"
_VALUE = r'(?:"(?:[^\\"]|\\.)*+"|[^", ]++)'
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_POINT = re.compile(
    rf"({_NAME})((?:,{_NAME}={_NAME})*+) ({_NAME}={_VALUE}(?:,{_NAME}={_VALUE})*+)(?: (-?\d+))?"
)
_DEVICE_TAG = re.compile(rf",(?:dev|{'|'.join(SENDER_KEYS)})=({_NAME})")
_NOT_A_NUMBER = ('"', "t", "T", "f", "F")


def maybe_read_influx(line: str, tables: Tables) -> bool:
    """Take the line if it is a point. Its time may have any precision."""
    point = _POINT.fullmatch(line)
    if not point or ":" in point[1]:
        return False
    measurement, tags, fields, time = point.groups()
    found = [(key, text) for key, text in _FIELD.findall(fields) if text[0] not in _NOT_A_NUMBER]
    if not 0 < len(found) <= MAX_COLUMNS:
        raise Unreadable
    names = [key.replace("\\", "")[:200] for key, _ in found]
    try:
        row = [float(text.rstrip("iu")) for _, text in found]
    except ValueError:
        raise Unreadable from None
    if time:
        names, row = ["timestamp", *names], [float(time), *row]
    device = _DEVICE_TAG.search(tags)
    tables.add_row(
        header("influx", tuple(names), title=measurement[:200]),
        row,
        device=device[1].replace("\\", "")[:MAX_SENDER_LENGTH] if device else None,
    )
    return True
