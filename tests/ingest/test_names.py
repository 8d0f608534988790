import pytest

from streamcast.ingest.names import Role, meaning_of

CHANNELS = {
    "ax": "aX|AcX|accx|ACCEL_X|xAccel|acc[x]|gFx|imu_ax|Accélération x|AccelerometerAccelerationX",
    "ay": "aᵧ (m/s²)|a_RS_S_y [m s^-2]|field.linear_acceleration.y|FreeAcc_Y|y-axis (g)|加速度Y",
    "gz": "gz|GyZ|wz|ωᶻ|Rotation Z|angular_velocity.z|AsZ(°/s)|MOTIONROTATIONRATEZ(RAD/S)",
    None: "max|way|day|x|Mag_X|Angle X(°)|Quat_x|angular_acceleration_x|b_a_RS_S_x [m s^-2]|"
    "Gyro bias X|Rotation Vector X|SpeedX(mm/s)|Absolute acceleration (m/s^2)|gFTotal",
}


@pytest.mark.parametrize(
    ("name", "channel"), [(n, c) for c, names in CHANNELS.items() for n in names.split("|")]
)
def test_channels(name, channel):
    assert meaning_of(name).channel == channel


@pytest.mark.parametrize(
    ("name", "title", "role"),
    [
        ("gx (m/s^2)", "", Role.GRAVITY),
        ("motionGravityX(G)", "", Role.GRAVITY),
        ("accelerationIncludingGravity.x", "", Role.ACCEL),
        ("X (m/s^2)", "Linear Accelerometer", Role.LINEAR),
        ("X (m/s^2)", "Acceleration (without g)", Role.LINEAR),
        ("x", "Magnetometer", Role.OTHER),
        ("x", "A-bench_Gyroscope_25Hz", Role.GYRO),
        ("x", "a walk", Role.AXIS),
        ("x", "Raw Data", Role.AXIS),
        ("ax", "user_3_acc", Role.ACCEL),
        ("X (g)", "light jog", Role.ACCEL),
        ("X (rad/s)", "Raw Data", Role.GYRO),
        ("%time", "", Role.TIME),
        ("PacketCounter", "", Role.COUNTER),
        ("count", "", Role.OTHER),
        ("temp", "", Role.OTHER),
    ],
)
def test_roles(name, title, role):
    assert meaning_of(name, title).role is role


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Time since start in ms ", "ms"),
        ("timeUs", "µs"),
        ("millis", "ms"),
        ("seconds_elapsed", "s"),
        ("t [ns]", "ns"),
        ("acc_x_mg", "mg"),
        ("ax / m/s^2", "m/s²"),
        ("gyro_x_rad_s", "rad/s"),
        ("w_RS_S_x", None),
        ("Timestamps", None),
        ("time (01:00)", None),
    ],
)
def test_units_in_names(name, unit):
    found = meaning_of(name).unit
    assert (found and found.name) == unit
