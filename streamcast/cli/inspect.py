"""`streamcast inspect`: say what was understood of a recording."""

import json
import logging
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcast.cli import options
from streamcast.logs import printable

if TYPE_CHECKING:
    from streamcast.recordings import Recording

_log = logging.getLogger(__name__)


def inspect(
    path: Annotated[str, typer.Argument(help="A file, a folder, a zip, or - for standard input.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    rate: options.Rate = None,
    columns: options.Columns = None,
    units: options.Units = None,
    format: options.Format = None,
    config: options.ConfigFile = None,
) -> None:
    """Say what was understood of a file, a folder or a zip."""
    from streamcast.config import load_config
    from streamcast.recordings import open_recording

    flags = {"rate": rate, "columns": columns, "units": units, "format": format}
    settings = load_config(flags, config)
    recording = open_recording(
        path,
        columns=settings.columns,
        units=settings.units,
        rate_hz=settings.rate_hz,
        format=settings.format,
    )
    for line in recording.warnings():
        _log.warning("%s", line)
    summary = _summary(recording)
    if as_json:
        print(json.dumps(summary, allow_nan=False))
    else:
        print("\n".join(map(printable, _lines(summary, recording.notes))))


def _summary(recording: "Recording") -> dict[str, Any]:
    first = recording.first
    return {
        "rows": recording.rows,
        "rate_hz": _rounded(recording.rate_hz),
        "duration_s": _rounded(recording.duration_s),
        "channels": list(recording.channels),
        "first": {name: first.get(name) for name in recording.channels},
        "accel_norm": recording.accel_norm,
        "skipped": dict(recording.skipped),
    }


def _rounded(measured: float | None) -> float | None:
    """Six digits, so that the rounding error of large stamps does not show."""
    return None if measured is None else float(f"{measured:.6g}")


def _lines(summary: dict[str, Any], notes: tuple[str, ...]) -> list[str]:
    skipped, norm = sum(summary["skipped"].values()), summary["accel_norm"]
    first = (f"{name} {value:.5g}" for name, value in summary["first"].items() if value is not None)
    facts = {
        "rows": f"{summary['rows']:,}" + (f", and {skipped:,} skipped" if skipped else ""),
        "rate": f"{summary['rate_hz']:.5g} Hz" if summary["rate_hz"] else "unknown: pass --rate",
        "duration": summary["duration_s"] and _duration(summary["duration_s"]),
        "channels": " ".join(summary["channels"]),
        "first": ", ".join(first),
        "|accel|": norm is not None and f"{norm:.3g} m/s² (median)",
    }
    return [*(f"{key:<9} {fact}" for key, fact in facts.items() if fact), "", *notes]


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds:.4g} s"
