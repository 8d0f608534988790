"""How many 100 Hz six-channel streams with full 10-minute histories one core serves.

`streamcast run --state` has one core to itself. Mosquitto, the simulated devices and a subscriber
share another. Lag runs from publishing a hop's samples to hearing its forecast, and a forecast
that never comes is infinitely late. A count holds if its p99 lag is under one hop.

It takes about three minutes, on Linux with two idle cores:

    python -m benchmarks.capacity
"""

import math
import os
import random
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import orjson
import psutil

from benchmarks.soak_rig import Rig, Walker, require
from streamcast.ingest.readings import IMU_CHANNELS

RATE_HZ, HOP_ROWS, HOP_S, HISTORY_S = 100, 10, 0.1, 600
FIRST_COUNT = 40
SETTLE_S, TRIAL_S, TRIALS = 6, 20, 6
FLEET, HEADROOM = 10_000, 0.7


class Device:
    def __init__(self, number: int) -> None:
        self.name, self.walker = f"d{number}", Walker(RATE_HZ, seed=number + 1)
        chance = random.Random(number)
        self.phase_s = chance.uniform(0, HOP_S)
        self.walker.take(HOP_ROWS * chance.randrange(1000))  # each at its own activity

    def messages(self, seconds: float) -> list[tuple[int, bytes]]:
        """Each with the count of samples at its end."""
        walker = self.walker
        payloads = (walker.message(walker.take(HOP_ROWS)) for _ in range(round(seconds / HOP_S)))
        return [(walker.count, payload) for payload in payloads]


@dataclass
class Trial:
    count: int
    lags_s: np.ndarray
    daemon_cores: float
    broker_cores: float
    bytes_in: float
    bytes_out: float

    def lag_s(self, percentile: int) -> float:
        return float(np.percentile(self.lags_s, percentile, method="higher"))

    @property
    def holds(self) -> bool:
        return self.lag_s(99) < HOP_S


def play(rig: Rig, devices: list[Device], seconds: float) -> dict[tuple[str, int], tuple]:
    """Send in real time. Gives each message's time and size, by its device and sample count."""
    schedule = sorted(
        (hop * HOP_S + device.phase_s, device.name, *message)
        for device in devices
        for hop, message in enumerate(device.messages(seconds))
    )
    sent, began_s = {}, time.perf_counter()
    for due_s, name, count, payload in schedule:
        time.sleep(max(began_s + due_s - time.perf_counter(), 0))
        sent[name, count] = (began_s + due_s, len(payload))
        rig.send(name, payload)
    return sent


def await_calm(rig: Rig) -> None:
    while psutil.Process(rig.daemon.pid).cpu_percent(0.3) > 25:
        pass


def run_trial(rig: Rig, devices: list[Device]) -> Trial:
    play(rig, devices, SETTLE_S)  # a new device takes in its history now
    await_calm(rig)
    rig.drain()
    processes = [psutil.Process(child.pid) for child in (rig.daemon, rig.broker.process)]
    before = [sum(process.cpu_times()[:2]) for process in processes]
    sent = play(rig, devices, TRIAL_S)
    await_calm(rig)
    cores = [(sum(p.cpu_times()[:2]) - s) / TRIAL_S for p, s in zip(processes, before, strict=True)]
    heard, sizes = {}, []
    for heard_s, name, payload in rig.drain():
        forecast = orjson.loads(payload)
        require(forecast["history_s"] > HISTORY_S - 1, f"{name} has only part of a history")
        heard[name, round(forecast["t"] * RATE_HZ) + 1] = heard_s
        sizes.append(len(payload))
    lags_s = np.array([heard.get(key, np.inf) - due_s for key, (due_s, _) in sent.items()])
    bytes_in = np.mean([size for _, size in sent.values()])
    return Trial(len(devices), lags_s, *cores, bytes_in, np.mean(sizes or [0]))


def search(rig: Rig) -> list[Trial]:
    """Bisect between what has held and what would take a whole core."""
    devices: list[Device] = []
    trials: list[Trial] = []
    count, held, failed = FIRST_COUNT, 0, None
    print("streams  median ms  p99 ms  daemon's core")
    while len(trials) < TRIALS and count > held:
        devices += map(Device, range(len(devices), count))
        trials.append(trial := run_trial(rig, devices[:count]))
        lags = f"{trial.lag_s(50) * 1e3:9.1f}  {trial.lag_s(99) * 1e3:6.1f}"
        print(f"{count:7}  {lags}  {trial.daemon_cores:13.0%}", flush=True)
        held, failed = (count, failed) if trial.holds else (held, count)
        count = (held + (failed or round(1.1 * count / trial.daemon_cores))) // 2
    return trials


def print_tables(best: Trial, process_mb: float, device_mb: float, snapshot_mb: float) -> None:
    """The measured and the derived table of docs/scaling.md."""
    broker_share = best.broker_cores / best.count
    cores = math.ceil(FLEET / (HEADROOM * best.count))
    gbit_per_byte = FLEET / HOP_S * 8e-9
    print_table(
        ("Measured", "Symbol", "Value"),
        ("Streams on one core", "*n*", best.count),
        ("Median lag at that count", "", f"{best.lag_s(50) * 1e3:.0f} ms"),
        ("p99 lag at that count", "", f"{best.lag_s(99) * 1e3:.0f} ms"),
        ("Memory of a process with no device", "*p*", f"{process_mb:.0f} MB"),
        ("Memory of a stream", "*m*", f"{device_mb:.1f} MB"),
        ("Snapshot of a stream", "*s*", f"{snapshot_mb:.1f} MB"),
        ("Message of ten samples", "*i*", f"{best.bytes_in / 1e3:.2f} kB"),
        ("Forecast", "*f*", f"{best.bytes_out / 1e3:.1f} kB"),
        ("Mosquitto's work for a stream", "*b*", f"{broker_share:.2%} of a core"),
    )
    memory_gb = (cores * process_mb + FLEET * device_mb) / 1e3
    storage_mb, brokers = FLEET * snapshot_mb, math.ceil(FLEET * broker_share / HEADROOM)
    in_gbit, out_gbit = best.bytes_in * gbit_per_byte, best.bytes_out * gbit_per_byte
    print_table(
        ("On paper", "From", "Value"),
        ("Cores, one worker each", "*c* = 10,000 / (0.7 *n*)", cores),
        ("Memory", "*c p* + 10,000 *m*", f"{memory_gb:.0f} GB"),
        ("Shared storage", "10,000 *s*", f"{storage_mb / 1e3:.0f} GB"),
        ("Writes, at a snapshot in 10 min", "10,000 *s* / 600 s", f"{storage_mb / 600:.0f} MB/s"),
        ("Samples, into the brokers and out", "100,000 *i* / s", f"{in_gbit:.2f} Gbit/s"),
        ("Forecasts, in and to each subscriber", "100,000 *f* / s", f"{out_gbit:.0f} Gbit/s"),
        ("Mosquitto processes, one core each", "10,000 *b* / 0.7", brokers),
    )


def print_table(head: tuple[str, ...], *rows: tuple[object, ...]) -> None:
    print()
    for row in (head, ["---"] * len(head), *rows):
        print("|", " | ".join(map(str, row)), "|")


def main() -> None:
    cores = sorted(os.sched_getaffinity(0))
    require(len(cores) > 1, "this needs two cores")
    sys.setswitchinterval(0.0005)  # or sending and hearing would delay each other
    os.sched_setaffinity(0, cores[:1])
    with TemporaryDirectory() as scratch, Rig(Path(scratch)) as rig:
        past, state, walker = rig.folder / "past.csv", rig.folder / "state", Walker(RATE_HZ)
        header = ",".join(["t", *IMU_CHANNELS]).encode() + b"\n"
        past.write_bytes(header + walker.lines(walker.take(HISTORY_S * RATE_HZ)))
        os.sched_setaffinity(0, cores[-1:])
        rig.start_daemon("--rate", str(RATE_HZ), "--warm-start", str(past), "--state", str(state))
        os.sched_setaffinity(0, cores[:1])
        idle_mb = rig.memory_mb()
        trials = search(rig)
        device_mb = (rig.memory_mb() - idle_mb) / max(trial.count for trial in trials)
        snapshot_mb = max(path.stat().st_size for path in state.glob("*.snapshot")) / 1e6
    held = [trial for trial in trials if trial.holds]
    require(held, "no count held")
    print_tables(held[-1], idle_mb, device_mb, snapshot_mb)


if __name__ == "__main__":
    main()
