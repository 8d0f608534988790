"""Small invented recordings, written in the layouts of real apps and loggers."""

import math

import numpy as np

G = 9.80665
DEG = math.pi / 180
ROWS = 60
T = np.arange(ROWS) / 100
ACCEL = np.column_stack([np.sin(31 * T), 0.5 + np.cos(47 * T), 9.7 + np.sin(59 * T) / 2]).round(4)
GYRO = np.column_stack([np.cos(37 * T) / 2, np.sin(41 * T) - 0.1, np.cos(53 * T) / 4]).round(4)
GRAVITY = np.tile([0.0, 0.5, 9.7939], (ROWS, 1))
BOTH = np.hstack([ACCEL, GYRO])
IMU = ("ax", "ay", "az", "gx", "gy", "gz")


def table(header, *columns, delimiter=",", end="\n", trailer=""):
    """Text with a row for each item of the columns. An array of vectors gives three cells."""
    lines = [header] if header else []
    for row in zip(*columns, strict=True):
        cells = [cell for item in row for cell in np.atleast_1d(item).tolist()]
        written = (f"{cell:.14g}" if isinstance(cell, float) else str(cell) for cell in cells)
        lines.append(delimiter.join(written) + trailer)
    return end.join(lines) + end


def same(text):
    return [text] * ROWS


def times(form):
    """`form` with {s} and {ms} filled in for each row."""
    return [form.format(s=int(t), ms=round(t % 1 * 1000)) for t in T]


PLAIN = table("t,ax,ay,az,gx,gy,gz", T, BOTH)


def values_of(recording):
    """The channels side by side, for a recording whose sensors have as many rows each."""
    return np.hstack([track.values for track in recording.tracks])


def assert_reads_as(recording, values=BOTH, channels=IMU, rate_hz=100):
    assert recording.channels == channels
    np.testing.assert_allclose(values_of(recording), values, atol=1e-6)
    if rate_hz is None:
        assert recording.rate_hz is None
    else:
        assert math.isclose(recording.rate_hz, rate_hz, rel_tol=1e-3)
