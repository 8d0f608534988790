"""How many 100 Hz six-channel streams with full 10-minute histories one core serves.

`streamcast run --state` has one core to itself. Mosquitto, the simulated devices and a subscriber
share another. Lag runs from publishing a hop's samples to hearing its forecast, and a forecast
that never comes is infinitely late. A count holds if its p99 lag is under one hop.

It takes about three minutes, on Linux with two idle cores:

    python -m benchmarks.capacity
"""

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
    best = held[-1]
    print(f"\nstreams on one core: {best.count}, at a p99 lag of {best.lag_s(99) * 1e3:.0f} ms")
    print(f"memory: {idle_mb:.0f} MB a process, {device_mb:.1f} MB a stream")
    print(f"snapshot: {snapshot_mb:.1f} MB")
    print(f"messages: {best.bytes_in / 1e3:.2f} kB in, {best.bytes_out / 1e3:.1f} kB out")
    print(f"Mosquitto: {best.broker_cores / best.count:.3%} of a core a stream")


if __name__ == "__main__":
    main()
