import pickle

import numpy as np
import pandas as pd
import pytest

from streamcast.errors import RecordingError
from streamcast.recordings import from_frame
from tests.support.exports import ACCEL, BOTH, IMU, ROWS, G, T, assert_reads_as, values_of

FRAME = pd.DataFrame(BOTH, columns=IMU)
MOMENTS = pd.date_range("2024-03-31 01:59:59.8", periods=ROWS, freq="10ms", tz="Europe/Berlin")
TIMED = {
    "column": FRAME.assign(t=T, label="walk"),
    "DatetimeIndex": FRAME.set_axis(MOMENTS),
    "TimedeltaIndex": FRAME.set_axis(pd.to_timedelta(T, "s")),
    "float index": FRAME.set_axis(T),
    "named index": FRAME.set_axis(pd.Index(10 * np.arange(ROWS), name="time_ms")),
    "datetime column": FRAME.assign(when=MOMENTS),
    "text": FRAME.assign(when=MOMENTS.strftime("%Y-%m-%dT%H:%M:%S.%f%z")).astype(str),
    "nullable": FRAME.assign(t=T).astype("Float64"),
    "two levels": FRAME.set_axis(T).set_axis(
        pd.MultiIndex.from_product([["acc", "gyr"], list("xyz")]), axis=1
    ),
}


@pytest.mark.parametrize("form", TIMED)
def test_time_from_a_column_or_the_index(form):
    assert_reads_as(pickle.loads(pickle.dumps(from_frame(TIMED[form]))))


def test_names_units_and_rate_can_be_given():
    frame = pd.DataFrame(ACCEL / G)
    recording = from_frame(frame, columns="ax,ay,az", units="g", rate_hz=100)
    assert_reads_as(recording, ACCEL, IMU[:3])
    np.testing.assert_array_equal(frame, ACCEL / G)


def test_a_series_with_missing_values():
    index = pd.date_range("2024-01-01", periods=4, freq="30min")
    recording = from_frame(pd.Series([1, None, 3, 4], index, "Int64", name="price"))
    assert (recording.channels, recording.skipped) == (("price",), {"no readings": 1})
    assert values_of(recording).ravel().tolist() == [1, 3, 4]


@pytest.mark.parametrize("frame", [BOTH, FRAME.iloc[:0], pd.DataFrame()])
def test_what_is_no_table_of_numbers_is_refused(frame):
    with pytest.raises(RecordingError, match=r"^frame: "):
        from_frame(frame)


@pytest.mark.parametrize("orient", ["columns", "index", "split", "records"])
def test_json_as_pandas_writes_it(read, orient):
    frame = pd.DataFrame(BOTH, columns=IMU).assign(t=T)
    assert_reads_as(read(frame.to_json(orient=orient), "walk.json"))


@pytest.mark.parametrize("dates", ["epoch", "iso"])
def test_json_of_a_frame_with_a_time_index(read, dates):
    frame = pd.DataFrame(BOTH, pd.date_range("2026-01-01", periods=len(T), freq="10ms"), IMU)
    labels = frame.index.astype(str) if dates == "iso" else frame.index.as_unit("ms").astype(int)
    assert_reads_as(read(frame.set_axis(labels).to_json(), "walk.json"))
