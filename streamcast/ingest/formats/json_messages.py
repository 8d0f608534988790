"""Tells the kinds of JSON message apart, and reads the two that carry one event each."""

from collections.abc import Callable
from typing import Any

import numpy as np
import orjson

from streamcast.ingest.formats.records import RecordReader, sender_of
from streamcast.ingest.formats.sensor_logger import SensorLoggerReader
from streamcast.ingest.notes import Notes
from streamcast.ingest.readings import ACCEL, GYRO
from streamcast.ingest.tables import MAX_FAULTS_PER_MESSAGE, Tables, Unreadable, header
from streamcast.ingest.units import M_S2, NANOSECONDS, RAD_S, SECONDS, Units

_ANDROID = {
    f"android.sensor.{sensor}": header(
        "sensorspot", ("t", *channels), Units(M_S2, RAD_S, NANOSECONDS), fixed=True
    )
    for sensor, channels in (("accelerometer", ACCEL), ("gyroscope", GYRO))
}
_ROS_SENSORS = {"linear_acceleration": ACCEL, "angular_velocity": GYRO}
_ROS_UNITS = Units(M_S2, RAD_S, SECONDS)


class JsonReader:
    def __init__(self, tables: Tables, notes: Notes, keep_all: bool) -> None:
        self._tables, self._notes = tables, notes
        self._records = RecordReader(tables, notes, keep_all)
        self._sensor_logger = SensorLoggerReader(tables, notes)

    def read(self, text: bytes | str) -> None:
        try:
            message = orjson.loads(text)  # which refuses NaN, and nesting without end
        except orjson.JSONDecodeError:
            raise Unreadable from None
        sender = None
        if type(message) is dict:
            if "ax" in message or not (batch := _wrapped_batch(message)):
                self._read_object(message)
                return
            sender = sender_of(message)
            message = batch
        objects = [item for item in message if type(item) is dict]
        if not objects:
            raise Unreadable
        self._notes.drop("malformed", len(message) - len(objects))
        faults = 0
        for item in objects:
            try:
                self._read_object(item if sender is None else {"device": sender} | item)
            except Unreadable as fault:
                if (faults := faults + 1) > MAX_FAULTS_PER_MESSAGE:
                    raise
                self._notes.drop(fault.cause)

    def _read_object(self, message: dict[str, Any]) -> None:
        try:
            self._reader_of(message)(message)
        except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError):
            raise Unreadable from None  # some part has not the shape that its format gives it

    def _reader_of(self, message: dict[str, Any]) -> Callable[[dict[str, Any]], None]:
        if "ax" in message:
            return self._records.read
        if "messageId" in message or type(message.get("payload")) is list:
            return self._sensor_logger.read
        if type(kind := message.get("type")) is str and kind.startswith("android."):
            return self._read_android
        if "op" in message and "msg" in message:  # rosbridge's wrapper
            return lambda wrapper: self._read_ros(wrapper["msg"])
        if "header" in message and "linear_acceleration" in message:
            return self._read_ros
        return self._records.read

    def _read_android(self, event: dict[str, Any]) -> None:
        found = _ANDROID.get(event["type"])
        if found is None:
            raise Unreadable("not_motion")
        x, y, z = map(float, event["values"])
        self._tables.add_row(found, [float(event["timestamp"]), x, y, z])

    def _read_ros(self, imu: dict[str, Any]) -> None:
        stamp = imu["header"]["stamp"]
        ros_2 = "sec" in stamp
        time = stamp["sec" if ros_2 else "secs"] + stamp["nanosec" if ros_2 else "nsecs"] / 1e9
        names: tuple[str, ...] = ("t",)
        row = [float(time)]
        for sensor, channels in _ROS_SENSORS.items():
            supplied = (imu.get(f"{sensor}_covariance") or [0])[0] != -1
            if supplied and sensor in imu:
                names += channels
                row += [np.nan if (v := imu[sensor][axis]) is None else float(v) for axis in "xyz"]
        self._tables.add_row(header("ros", names, _ROS_UNITS, fixed=True), row)


def _wrapped_batch(message: dict[str, Any]) -> list[Any]:
    """The list in `{"samples": [{…}, {…}]}`, or none."""
    for key in ("samples", "data", "readings"):
        if type(batch := message.get(key)) is list and batch and type(batch[0]) is dict:
            return batch
    return []
