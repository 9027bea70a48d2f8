"""Runs a foreground load on timed lab drives side by side: some scrubbed, one left alone."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.lab import LabDrive
from tests.lab.loads import DRIVE_BYTES
from tests.support import REPO, SCRUBCTL, wait_until

# Closed-loop loads, which never leave the disk idle.
FIO_LOADS = {
    "fio-random": ["--rw=randread", "--bs=4k", "--iodepth=8", "--norandommap"],
    "fio-stream": ["--rw=read", "--bs=512k", "--iodepth=1", "--offset=2T"],
}
SCRUBBER_PRIORITY, LOAD_PRIORITY, DRIVE_PRIORITY = 1, 2, 3


class Run(NamedTuple):
    """`scrubber` is dd, badblocks, `wait N ms`, flags of `scrubctl scan`, or None: no scrub."""

    load: str | None
    seed: int
    scrubber: str | None


class Result(NamedTuple):
    bytes_per_second: float
    cpu_share: float
    estimate: float | None
    slowdown: float | None = None
    p99_rise: float | None = None


@contextlib.contextmanager
def priority(level):
    """Children started in the block run ahead of whatever else the machine does, if allowed."""
    before = os.sched_getscheduler(0), os.sched_getparam(0)
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(level))
    try:
        yield
    finally:
        os.sched_setscheduler(0, *before)


def timed_drive(stack, size_bytes=DRIVE_BYTES):
    with priority(DRIVE_PRIORITY):
        return stack.enter_context(LabDrive(size_bytes, timed=True, logged=False))


def read_bytes(drive):
    return int(Path("/sys/block", drive.device.name, "stat").read_text().split()[2]) * 512


def cpu_seconds(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def peak_resident_bytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024


def start(stack, command, level):
    with priority(level):
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=REPO,
            text=True,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def start_reader(stack, drive, name):
    """Returns once it is reading."""
    if name == "dd":
        command = f"ionice -c3 dd if={drive.device} of=/dev/null bs=1M iflag=direct".split()
    elif name == "badblocks":
        command = ["badblocks", "-b", "4096", drive.device]
    elif name.startswith("wait "):
        command = [sys.executable, "-m", "tests.bench.fixed_wait", drive.device, name.split()[1]]
    elif name == "fio":
        command = [*_fio(drive), "--rw=read", "--bs=1M", "--thread", "--iodepth=1"]
    else:
        state = stack.enter_context(tempfile.TemporaryDirectory())
        command = [SCRUBCTL, "scan", drive.device, "--state-dir", state, "--json", *name.split()]
    before = read_bytes(drive)
    process = start(stack, command, SCRUBBER_PRIORITY)
    wait_until(lambda: read_bytes(drive) - before >= 1 << 20)
    return process


def _fio(drive):
    return ["fio", "--name=job", f"--filename={drive.device}", "--direct=1", "--ioengine=libaio"]


def _start_fio(stack, drive, run, seconds):
    timing = ["--time_based", f"--runtime={seconds}", f"--randseed={run.seed}", "--thread"]
    command = [*_fio(drive), *FIO_LOADS[run.load], *timing, "--readonly", "--output-format=json"]
    return start(stack, command, LOAD_PRIORITY)


def _start_replay(stack, drive, run, seconds):
    command = [sys.executable, "-m", "tests.lab.replay", drive.device, run.load, seconds, run.seed]
    process = start(stack, command, LOAD_PRIORITY)
    process.stdout.readline()
    return process


def _foreground_summary(process):
    document = json.loads(process.stdout.read())
    if "jobs" not in document:
        return document
    reads = document["jobs"][0]["read"]
    return {
        "mean": reads["lat_ns"]["mean"],
        "p99": reads["clat_ns"]["percentile"]["99.000000"],
        "read_bytes": reads["io_bytes"],
    }


def _estimate(process, scrubber):
    if not scrubber.startswith("--"):
        return None
    return json.loads(process.stdout.read())["throttle"]["estimated_slowdown"]


def run_side_by_side(runs, seconds):
    """The result of each run, against a control drive with the same load at the same time."""
    controls = sorted({run._replace(scrubber=None) for run in runs if run.load})
    with ExitStack() as stack:
        drives = {run: timed_drive(stack) for run in (*runs, *controls)}
        loads = {
            run: _start_replay(stack, drive, run, seconds)
            for run, drive in drives.items()
            if run.load and run.load not in FIO_LOADS
        }
        scrubbers = {run: start_reader(stack, drives[run], run.scrubber) for run in runs}
        stack.enter_context(priority(DRIVE_PRIORITY))
        started = time.monotonic()
        before = {run: (read_bytes(drives[run]), cpu_seconds(scrubbers[run])) for run in runs}
        for index, process in enumerate(loads.values()):
            # Offset a little, so that twin requests do not compete for a processor.
            print(started + 0.0023 * (index + 2), file=process.stdin, flush=True)
        for run, drive in drives.items():
            if run.load in FIO_LOADS:
                loads[run] = _start_fio(stack, drive, run, seconds)
        time.sleep(started + seconds - time.monotonic())
        cpu = {run: cpu_seconds(scrubbers[run]) - before[run][1] for run in runs}
        for process in scrubbers.values():
            process.send_signal(signal.SIGTERM)
        seen = {run: _foreground_summary(process) for run, process in loads.items()}
        results = {}
        for run in runs:
            scrubbed_bytes, rises = read_bytes(drives[run]) - before[run][0], []
            if run.load:
                scrubbed_bytes -= seen[run]["read_bytes"]
                control = seen[run._replace(scrubber=None)]
                rises = [seen[run][key] / control[key] - 1 for key in ("mean", "p99")]
            estimate = _estimate(scrubbers[run], run.scrubber)
            results[run] = Result(scrubbed_bytes / seconds, cpu[run] / seconds, estimate, *rises)
        return results
