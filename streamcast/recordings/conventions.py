"""The units of producers that do not write them down, and how to tell their files."""

import re
from dataclasses import dataclass

from streamcast.ingest.units import DEG_S, M_S2, MILLI_G, RAD_S, G, Unit
from streamcast.recordings.table import Table


@dataclass(frozen=True, slots=True)
class Convention:
    producer: str
    mark: str
    """A pattern in the preamble, or in the names of the filled columns after it."""
    accel: Unit | None
    gyro: Unit
    takes_gravity_out: bool = False
    """Its plain "accelerometer" is without gravity."""


CONVENTIONS = (
    Convention("Sensor Logger", r"\bseconds_elapsed\b", M_S2, RAD_S, takes_gravity_out=True),
    Convention("Physics Toolbox", r"\bgfx\b", None, RAD_S),
    Convention("Core Motion", r"accelerometeraccelerationx|motionrotationratex", G, RAD_S),
    Convention("ActiGraph", r"created by actigraph", G, DEG_S),
    # Both Xsens programs use the same names, but only MT Manager starts with // lines.
    Convention("Xsens MT Manager", r"\A//.*\bacc_x\b", M_S2, RAD_S),
    Convention("Xsens DOT", r"\A(?!//).*sampletimefine", M_S2, DEG_S),
    Convention("ROS", r"\blinear_acceleration\.x\b", M_S2, RAD_S),
    Convention("OpenLog Artemis", r"\bimu_degc\b", MILLI_G, DEG_S),
)


def convention_of(table: Table) -> Convention | None:
    filled = [name for at, name in enumerate(table.names) if any(row[at] for row in table.head)]
    text = f"{table.preamble}\n{','.join(filled)}".lower()
    return next((c for c in CONVENTIONS if re.search(c.mark, text, re.DOTALL)), None)
