"""Numbers and times as devices print them."""

import math
import re
from datetime import UTC, datetime

NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf|ovf)\b)"
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d(?:\.\d+)?)")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")


def read_number(text: str) -> float:
    """A number, or a time in seconds. NaN for a missing value or a bare date; else ValueError.

    >>> [read_number(text) for text in ("1e2", "ovf", "10:15:02.5", "1970-01-02T00:00:00Z")]
    [100.0, nan, 36902.5, 86400.0]
    """
    try:
        return float(text)
    except ValueError:
        text = text.strip(' "')
    # Arduino prints "ovf" for a float past 32 bits.
    if text.lower() in ("", "ovf", "null") or _DATE.fullmatch(text):
        return math.nan
    if clock := _TIME_OF_DAY.fullmatch(text):
        return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
    if ":" not in text:
        return float(text)
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
