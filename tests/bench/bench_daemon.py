"""What the daemon costs with 10 and with 100 lab drives, all in single-parity groups of ten."""

import mmap
import os
import statistics
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import psutil

from scrubd.cli.output import print_table
from scrubd.units import MB, MIB, TB
from tests.daemon.running import Daemon
from tests.lab import LabDrive, LabServer
from tests.support import SCRUBCTL, wait_until

IDLE_SECONDS, BUSY_SECONDS, REPEATS = 60, 20, 15
LIMITS = {
    "resident MB": 120,
    "CPU between instalments, %": 1,
    "CPU waiting on busy disks, %": 50,
    "scrape, ms": 50,
    "scrubctl status, ms": 300,
    "SIGTERM to exit, ms": 2000,
}


def median_ms(action):
    times = []
    for _ in range(REPEATS):
        time.sleep(0.3)  # Longer than status is cached for.
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return 1000 * statistics.median(times)


def cpu_percent(process, seconds):
    before = sum(process.cpu_times()[:4])
    time.sleep(seconds)
    return 100 * (sum(process.cpu_times()[:4]) - before) / seconds


def peak_resident_mb(process):
    with open(f"/proc/{process.pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / MB


def start_daemon(resources, drives, **settings):
    paths = [drive.device for drive in drives]
    groups = [
        {"name": f"group{first}", "disks": paths[first : first + 10], "tolerates": 1}
        for first in range(0, len(paths), 10)
    ]
    daemon = resources.enter_context(Daemon(paths, groups=groups, **settings))
    return daemon, psutil.Process(daemon.process.pid)


def all_in(daemon, **wanted):
    def reached():
        time.sleep(0.5)
        return all(wanted.items() <= disk.items() for disk in daemon.ask("status")["disks"])

    wait_until(reached, 300)


def keep_busy(devices):
    """Each disk always has a request in flight, and the drive takes 200 ms over it."""

    def read_for_ever(device):
        fd, buffer = os.open(device, os.O_RDONLY | os.O_DIRECT), mmap.mmap(-1, 4096)
        while True:
            os.preadv(fd, [buffer], 3 * TB)

    for device in devices:
        threading.Thread(target=read_for_ever, args=(device,), daemon=True).start()
    sys.stdin.read()


def measure(count):
    figures = {}
    with ExitStack() as resources:
        server = resources.enter_context(LabServer())
        drives = [
            resources.enter_context(LabDrive(16 * MIB, server=server, logged=False))
            for _ in range(count)
        ]
        daemon, process = start_daemon(resources, drives)
        all_in(daemon, state="idle", passes_completed=1)
        figures["CPU between instalments, %"] = cpu_percent(process, IDLE_SECONDS)
        figures["scrape, ms"] = median_ms(daemon.scrape)
        status = [SCRUBCTL, "--socket", daemon.socket, "status"]
        figures["scrubctl status, ms"] = median_ms(
            lambda: subprocess.run(status, capture_output=True, check=True)
        )
        bare = [sys.executable, "-c", "pass"]
        figures["(starting Python, ms)"] = median_ms(lambda: subprocess.run(bare, check=True))
        resident = peak_resident_mb(process)

    with ExitStack() as resources:
        drives = [resources.enter_context(LabDrive(4 * TB, logged=False)) for _ in range(count)]
        for drive in drives:
            drive.plant_slow(3 * TB, 4096, 0.2)
        load = [sys.executable, "-m", __name__, *(drive.device for drive in drives)]
        resources.enter_context(subprocess.Popen(load, stdin=subprocess.PIPE))
        time.sleep(2)
        daemon, process = start_daemon(resources, drives, limits={"max_concurrent_disks": count})
        all_in(daemon, state="scrubbing")
        time.sleep(5)
        figures["CPU waiting on busy disks, %"] = cpu_percent(process, BUSY_SECONDS)
        figures["resident MB"] = max(resident, peak_resident_mb(process))
        started = time.perf_counter()
        daemon.stop()
        figures["SIGTERM to exit, ms"] = 1000 * (time.perf_counter() - started)
    return figures


def main():
    few, many = measure(10), measure(100)
    # One scheduler tick in the whole run is the least that can be measured.
    growth = {name: many[name] / max(few[name], 1 / IDLE_SECONDS) for name in many}
    held = {name: many[name] < limit and growth[name] <= 10 for name, limit in LIMITS.items()}
    verdicts = {
        name: f"under {LIMITS[name]}: {'held' if ok else 'MISSED'}" for name, ok in held.items()
    }
    print_table(
        ("", "10 DRIVES", "100 DRIVES", "GROWTH", "TARGET"),
        [
            (n, f"{few[n]:.2f}", f"{many[n]:.2f}", f"x{growth[n]:.1f}", verdicts.get(n, ""))
            for n in many
        ],
    )
    return all(held.values())


if __name__ == "__main__":
    keep_busy(sys.argv[1:])
