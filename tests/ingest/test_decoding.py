"""Every format gives the motion that was sent, whole or byte by byte, and junk loses nothing."""

import json
import random

import numpy as np
import pytest

from streamcast.errors import SettingsError
from streamcast.ingest.decoding import MAX_PAYLOAD_BYTES, ByteDecoder, MessageDecoder
from streamcast.ingest.readings import ACCEL, GYRO, IMU_CHANNELS
from streamcast.settings import StreamSettings
from tests.support import live_formats as forms
from tests.support.clocks import Output
from tests.support.examples import code_blocks
from tests.support.live_formats import COARSEST_STEP, MESSAGES, STREAMS, G, joined, payloads, text

MOTION = forms.MOTION[:400]


class Decoded:
    def __init__(self, decoder, readings):
        self.readings, self.drops = readings, dict(decoder.drops)
        self.notices = "\n".join(decoder.take_notices())

    def columns(self):
        """Each channel's values and stamps in seconds."""
        found = {}
        for batch in self.readings:
            stamps = np.zeros(len(batch.values)) if batch.stamps is None else batch.stamps
            for name, column in zip(batch.channels, batch.values.T, strict=True):
                found.setdefault(name, []).extend(
                    zip(stamps.tolist(), column.tolist(), strict=True)
                )
        return found

    def values(self):
        return np.concatenate([batch.values for batch in self.readings])


def from_bytes(data, size=None, **settings):
    decoder, size = ByteDecoder(StreamSettings(**settings)), size or len(data)
    parts = [data[start : start + size] for start in range(0, len(data), size)]
    readings = [batch for part in parts for batch in decoder.feed(part, 0.0)]
    return Decoded(decoder, readings + decoder.flush())


def from_messages(messages, topic="a", **settings):
    decoder = MessageDecoder(StreamSettings(**settings))
    messages = [m if isinstance(m, bytes) else payloads([m])[0] for m in messages]
    named = [pair for message in messages for pair in decoder.decode(topic, message, 0.0)]
    decoded = Decoded(decoder, [readings for _, readings in named])
    decoded.devices = [device for device, _ in named]
    return decoded


def assert_is_the_motion(decoded, motion=MOTION):
    out = Output(decoded.readings, 100)
    assert (out.clock.channels, out.gaps, out.drops) == (IMU_CHANNELS, [], {})
    np.testing.assert_allclose(out.values, motion, rtol=0, atol=COARSEST_STEP)


@pytest.mark.parametrize("form", MESSAGES)
def test_each_kind_of_message_gives_the_motion(form):
    decoded = from_messages(MESSAGES[form](MOTION))
    assert_is_the_motion(decoded)
    assert decoded.notices.count("the input is") == 1
    assert set(decoded.drops) <= {"not_motion"}
    assert set(decoded.devices) == {"a"}


@pytest.mark.parametrize("form", STREAMS)
def test_each_serial_format_gives_the_motion(form):
    decoded = from_bytes(STREAMS[form](MOTION), 64)
    assert_is_the_motion(decoded)
    assert decoded.notices.count("the input is") == 1
    assert "baud" not in decoded.notices


@pytest.mark.parametrize("form", STREAMS)
def test_bytes_give_the_same_readings_whole_or_one_by_one(form):
    data = STREAMS[form](MOTION[:130])
    assert from_bytes(data).columns() == from_bytes(data, 1).columns() != {}


@pytest.mark.parametrize("form", STREAMS)
def test_a_stream_recovers_from_random_bytes(form):
    data, noise = STREAMS[form](MOTION), random.Random(form).randbytes
    middle = len(data) // 2
    noisy = noise(3000) + b"\n" + data[:middle] + noise(3000) + data[middle:]
    clean, found = from_bytes(data).columns(), from_bytes(noisy, 50).columns()
    assert found.keys() == clean.keys()
    for channel in IMU_CHANNELS:
        assert found[channel][:150] == clean[channel][:150]
        assert found[channel][-150:] == clean[channel][-150:]


def mutated(data, rng, count):
    data = bytearray(data)
    for _ in range(count):
        at = rng.randrange(len(data))
        spliced = data[(start := rng.randrange(len(data))) : start + rng.randrange(30)]
        junk = rng.choice(
            [rng.randbytes(1), b"", b"e308", b"nan", b"[", b'"', b":", b"\n", spliced]
        )
        data[at : at + rng.randrange(3)] = junk
    return bytes(data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", STREAMS)
def test_damaged_bytes_raise_nothing_in_decoder_or_clock(form):
    rng = random.Random(form)
    for count in (30, 1000):
        decoded = from_bytes(mutated(STREAMS[form](MOTION[:200]), rng, count), 97)
        assert not np.isinf(Output(decoded.readings).values).any()


def reshaped(value, rng):
    """Valid JSON, with one part swapped for something of another type."""
    if isinstance(value, dict | list) and value and rng.random() < 0.85:
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = reshaped(value[key], rng)
        return value
    return rng.choice(
        [None, True, "x", "", "inf", 1e308, -1e308, 10**30, [], {}, [[1]], [1, 2, 3], {"x": []}]
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", MESSAGES)
def test_damaged_messages_raise_nothing_in_decoder_or_clock(form):
    rng = random.Random(form)
    good = payloads(MESSAGES[form](MOTION[:200]))
    bad = [mutated(rng.choice(good), rng, 2) for _ in range(150)]
    bad += [rng.randbytes(rng.randrange(200)) for _ in range(50)]
    if good[0][0] in b"{[":
        bad += payloads(reshaped(json.loads(rng.choice(good)), rng) for _ in range(200))
    rng.shuffle(bad)
    for messages in (good + bad, bad + good):
        decoded = from_messages(messages)
        assert decoded.drops
        assert not np.isinf(Output(decoded.readings).values).any()


ROW = '{"t":%s,"ax":%s,"ay":0,"az":9.8,"gx":0,"gy":0,"gz":0}'


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        *((bad, "malformed") for bad in (b"", b"\xff\x00", "null", "{", "[]", "[" * 50_000)),
        *((ROW % bad, "malformed") for bad in ((1, "NaN"), (1, '"x"'), ('"noon"', 0))),
        ('{"t":[1,2],"ax":[1]}', "malformed"),
        ("1" * (MAX_PAYLOAD_BYTES + 1), "oversized"),
        ("1" * 20_000, "oversized"),
        ('{"a":' * 10 + "1" + "}" * 10, "too_deep"),
        ({f"k{n}": 1 for n in range(65)}, "too_many_channels"),
        ({f"k{n}": 1 for n in range(10_000)}, "too_many_channels"),
        ({"t": 1, "\x1b[2Jname": 1}, "unknown_columns"),
        ({"status": "online"}, "unknown_columns"),
        ({"battery": 80}, "not_motion"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_bad_message_is_counted_and_loses_nothing_else(payload, cause):
    messages = forms.own_columns(MOTION)
    decoded = from_messages([*messages[:20], payload, *messages[20:]])
    assert decoded.drops == {cause: 1}
    assert_is_the_motion(decoded)


def test_a_message_of_junk_is_given_up_on_early():
    lines = "\n".join(f"word{n} more" for n in range(50_000))
    assert from_messages([lines]).drops["malformed"] < 200
    assert (
        from_messages([[{f"k{n}": "x"} for n in range(20_000)]]).drops.get("unknown_columns") < 200
    )


def test_the_json_examples_in_the_manual_are_the_same_samples():
    first, *others = (from_messages([block]) for block in code_blocks("docs/formats.md", "json"))
    assert first.values().shape == (2, 3)
    assert [str(other.columns()) for other in others] == [str(first.columns())] * 2


def test_one_bad_cell_loses_one_row():
    rows = [{"t": 0, "ax": 1}, {"t": 1, "ax": "x"}, 5, {"t": 2, "ax": "2.5"}]
    for message in (rows, {"t": [0, 1, 2], "ax": [1, "x", "2.5"]}):
        assert from_messages([message]).values().ravel().tolist() == [1, 2.5]


def test_our_own_json_is_in_si_units_unless_told_otherwise():
    message = {"t": 0, "ax": 0, "ay": 0, "az": 1}
    plain = from_messages([message])
    assert plain.values().tolist() == [[0, 0, 1]]
    assert "add --units g" in plain.notices
    assert from_messages([message], units="g").values().tolist() == [[0, 0, G]]


def test_a_series_that_is_not_motion_keeps_its_names():
    message = {"time": "1970-01-01T00:30:00Z", "price": 41.5, "demand": 7, "region": "NSW"}
    assert from_messages([message]).columns() == {"price": [(1800, 41.5)], "demand": [(1800, 7)]}


def test_columns_and_units_override_what_is_recognised():
    data = text(
        MOTION, lambda n, row: f"7,{joined(row[3:] * 1000)},{joined(row[:3] * 100)},{n * 10}", "\n"
    )
    assert_is_the_motion(from_bytes(data, columns="_,gx,gy,gz,ax,ay,az,t", units="cm/s2,mrad/s,ms"))
    message = {"when": 5, "p": 1, "q": 2}
    assert from_messages([message], columns="t=when,gz=q", units="rad/s").columns() == {
        "gz": [(5, 2)]
    }


def test_columns_that_do_not_fit_are_reported():
    decoded = from_bytes(forms.with_header(MOTION), columns="ax=Nope")
    assert decoded.drops["unknown_columns"] == len(MOTION)
    assert "'Nope'" in decoded.notices


def test_a_given_format_shuts_out_the_others():
    assert_is_the_motion(from_bytes(forms.witmotion(MOTION), format="witmotion"))
    decoded = from_bytes(forms.with_header(MOTION), format="teleplot")
    assert (decoded.readings, decoded.drops["other_format"]) == ([], len(MOTION))
    with pytest.raises(SettingsError, match="choose from json"):
        ByteDecoder(StreamSettings(format="morse"))


@pytest.mark.parametrize(
    ("banner", "channels", "scale"),
    [("Acceleration in g's", ACCEL, G), ("Gyroscope in degrees/second", GYRO, forms.DEGREE)],
)
def test_the_arduino_examples_are_told_apart_by_their_banner(banner, channels, scale):
    start = f"Started\r\nAccelerometer sample rate = 104.00 Hz\r\n\r\n{banner}\r\nX\tY\tZ\r\n"
    decoded = from_bytes(text(MOTION, lambda _, row: joined(row[:3], "\t"), start))
    assert {batch.channels for batch in decoded.readings} == {channels}
    assert np.allclose(decoded.values(), MOTION[:, :3] * scale)


def test_gyro_first_columns_are_told_by_where_gravity_is():
    assert_is_the_motion(from_bytes(text(MOTION, lambda _, row: joined(np.roll(row, 3)), "\n")))


def test_a_label_may_stand_for_three_axes():
    line = "Acc: {}, {}, {} m/s2\nGyro = {} {} {}"
    assert_is_the_motion(from_bytes(text(MOTION, lambda _, row: line.format(*row))))


def test_half_a_first_line_is_dropped():
    decoded = from_bytes(b"9871,0,9.8\n" + b"0.5,0,9.8\n" * 100)
    assert (set(decoded.values()[:, 0]), decoded.drops) == ({0.5}, {"malformed": 1})


def test_arduino_words_for_bad_numbers_are_missing_values():
    decoded = from_bytes(b"t,ax,ay,az\n0.0,ovf,nan,9.8\n0.1,1,,9.8\n", units="m/s2")
    assert np.isnan(decoded.values()).tolist() == [[True, True, False], [False, True, False]]


def test_a_line_without_end_is_capped_and_dropped():
    decoder = ByteDecoder(StreamSettings())
    for _ in range(100):
        decoder.feed(b"1.5," * 2500, 0.0)
    assert len(decoder._partial) < 20_000
    assert_is_the_motion(Decoded(decoder, decoder.feed(forms.with_header(MOTION), 0.0)))
    assert decoder.drops["oversized"] == 1


def test_unreadable_input_gets_one_hint():
    assert from_bytes(random.Random(0).randbytes(20_000), 64).notices.count("--baud") == 1
    assert from_bytes(b"sensor not found\n" * 999, 64).notices.count("sensor not found") > 0
    notices = from_messages([b"\x1b[2Jhello"] * 50).notices
    assert notices.count("no samples") == 1
    assert "\x1b" not in notices


def test_a_reopened_port_keeps_the_header_and_forgets_half_a_line():
    decoder = ByteDecoder(StreamSettings(units="m/s2"))
    decoder.feed(b"az,t\n9.8,1\n9.", 0.0)
    decoder.reset()
    assert Decoded(decoder, decoder.feed(b"7,2\n9.6,3\n", 0.0)).columns() == {"az": [(3, 9.6)]}


def test_a_slow_board_is_not_kept_waiting():
    decoder = ByteDecoder(StreamSettings())
    rows = [batch for n in range(12) for batch in decoder.feed(b"0.0,0.0,1.0\n", n / 2)]
    assert [(batch.arrival_s, batch.values[0, 2]) for batch in rows] == [
        (n / 2, G) for n in range(12)
    ]


def test_witmotion_example_frame_and_bad_checksum():
    frame = bytes.fromhex("55 51 00 00 00 00 00 08 C4 09 7B")
    decoded = from_bytes(frame * 10 + frame[:-1] + b"\0" + frame * 10)
    assert decoded.values().tolist() == [[0, 0, G]] * 19  # the last may yet get its rotation
    assert decoded.drops == {"malformed": 1}


def test_ros_leaves_out_what_is_not_supplied():
    message = forms.ros_2(MOTION[:1])[0] | {"angular_velocity_covariance": [-1] + [0] * 8}
    message["linear_acceleration"]["y"] = None
    (readings,) = from_messages([message]).readings
    assert (readings.channels, np.isnan(readings.values).tolist()) == (
        ACCEL,
        [[False, True, False]],
    )


def test_influx_points_of_several_devices_are_kept_apart():
    lines = "imu,dev=left ax=1 1\nimu,dev=right ax=2 1"
    assert from_messages([lines], units="m/s2").devices == ["a", "right"]


def without(messages, *names):
    return [m | {"payload": [e for e in m["payload"] if e["name"] not in names]} for m in messages]


def renamed(messages, name, scale=1):
    """With the total acceleration under `name`, in place of its two parts."""
    messages = without(messages, "accelerometer", "gravity")
    for message, batch in zip(messages, forms.in_tens(MOTION), strict=True):
        message["payload"] += [
            {
                "name": name,
                "time": forms.EPOCH_NS + n * 10**7,
                "values": forms.xyz(MOTION[n, :3] / scale),
            }
            for n in batch
        ]
    return messages


def test_sensor_logger_batches_and_entries_may_come_out_of_order():
    messages = forms.sensor_logger(MOTION)
    messages[20], messages[21] = messages[21], messages[20]
    for message in messages:
        random.Random(0).shuffle(message["payload"])
    assert_is_the_motion(from_messages(messages))


@pytest.mark.parametrize(
    ("name", "scale"), [("totalacceleration", 1), ("accelerometeruncalibrated", G)]
)
def test_sensor_logger_takes_another_source_of_gravity(name, scale):
    assert_is_the_motion(from_messages(renamed(forms.sensor_logger(MOTION), name, scale)))


def test_sensor_logger_says_when_gravity_is_missing():
    decoded = from_messages(without(forms.sensor_logger(MOTION), "gravity"))
    assert "switch Gravity on" in decoded.notices
    assert len(decoded.columns()["ax"]) == len(MOTION)


def test_sensor_logger_reads_a_watch():
    def entry(n, row):
        parts = {"acceleration": row[:3] / G - 0.5, "gravity": [0.5] * 3, "rotationRate": row[3:]}
        values = {
            name + axis: part[i] for name, part in parts.items() for i, axis in enumerate("XYZ")
        }
        return {"name": "wrist motion", "time": n * 10**7, "values": values}

    message = {"messageId": 0, "payload": [entry(n, row) for n, row in enumerate(MOTION)]}
    assert_is_the_motion(from_messages([message]))


def test_phones_that_share_a_topic_are_separate_devices():
    pairs = zip(*(forms.sensor_logger(MOTION, phone) for phone in ("p1", "p2")), strict=True)
    messages = [message for pair in pairs for message in pair]
    assert set(from_messages(messages, "sensor-logger").devices) == {"p1", "p2"}
    assert set(from_messages(messages, "left").devices) == {"left", "p2"}


def test_a_new_sensor_logger_recording_starts_after_a_gap():
    later = forms.sensor_logger(MOTION, session="s-2", start_ns=forms.EPOCH_NS + 4 * 10**9)
    out = Output(from_messages(forms.sensor_logger(MOTION) + later).readings)
    assert (out.gaps, len(out.values)) == ([400], 800)
