"""Device names come from outside. These rules make them safe in a topic and as a file's name."""

import hashlib
import re
from collections.abc import Sequence

from paho.mqtt.client import topic_matches_sub

MAX_NAME_LENGTH = 64

_OWN_INPUT = re.compile(r"streamcast/([^/]*)/imu")
_OWN_OUTPUT = re.compile(r"streamcast/(_status/[^/]*|[^/]*/(forecast|score|flat))")
_SENSOR_LEVEL = re.compile(
    r"(linear_?|total_?)?acc(el(erometer|eration)?)?|gyr(o(scope)?)?|gravity|magnetic_field|gps"
    r"|(accelerometer|gyroscope)_?uncalibrated",
    re.IGNORECASE,
)


def source_of(topic: str, filters: Sequence[str]) -> str | None:
    """The sender that a topic stands for, or None if it is not input.

    It is what the filter's wildcards matched, or else the whole topic. A sender's sensors may each
    have a topic of their own.

    >>> [source_of(t, ["gym/+/raw", "android/#"]) for t in ("gym/bo/raw", "android/gyroscope")]
    ['bo', 'android']
    """
    pattern = next((f for f in filters if topic_matches_sub(f, topic)), None)
    if pattern is None or _OWN_OUTPUT.fullmatch(topic):
        return None
    if own := _OWN_INPUT.fullmatch(topic):
        return safe_name(own[1])
    levels, wanted = topic.split("/"), pattern.split("/")
    if len(levels) > 1 and _SENSOR_LEVEL.fullmatch(levels[-1]):
        levels.pop()
    wanted += wanted[-1:] * (len(levels) - len(wanted))
    matched = [level for level, want in zip(levels, wanted, strict=False) if want in ("+", "#")]
    return safe_name("-".join(matched or levels))


def safe_name(name: str) -> str:
    """The name itself if it can be one level of a topic, and otherwise a likeness unique to it.

    >>> safe_name("left foot"), safe_name("a/+")
    ('left foot', 'a__-fdc3fcf4')
    """
    fits = 0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and name != "_status"
    return name if fits and not set(name) & set("/+#") else _likeness(name)


def file_stem(name: str) -> str:
    """Distinct for distinct names, even where the file system ignores case."""
    return name if re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name) else _likeness(name, joint="~")


def _likeness(name: str, joint: str = "-") -> str:
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:8]
    return re.sub(r"[^A-Za-z0-9]", "_", name[:40]) + joint + digest
