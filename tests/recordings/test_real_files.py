"""Public recordings and exports, where STREAMCAST_DATA has them."""

import csv

import pytest

from streamcast.recordings import find_recordings, open_recording


def test_exports_hold_their_known_rows_and_first_readings(real_data):
    with open(real_data / "exports" / "EXPECTED.tsv", encoding="utf-8") as file:
        known = list(csv.DictReader(file, delimiter="\t"))
    assert known
    for row in known:
        columns = "t,ax,ay,az,gx,gy,gz" if row["path"].startswith("axivity/2") else None
        units = "g,deg/s" if columns else None
        path = f"{real_data}/exports/{row['path']}"
        recording = open_recording(path, columns=columns, units=units)
        assert recording.rows == int(row["data_rows"]), path
        for sensor, key in (("a", "first_accel_ms2"), ("g", "first_gyro_rads")):
            if "," in row[key]:
                first = [recording.first[sensor + axis] for axis in "xyz"]
                expected = [float(part) for part in row[key].split(",")]
                assert first == pytest.approx(expected, rel=2e-3, abs=1e-5), path


def test_recordings_and_series_open_without_a_doubt(real_data):
    for path in find_recordings([real_data / "recordings", real_data / "series"]):
        recording = open_recording(path)
        assert recording.rate_hz
        assert recording.warnings() == []
