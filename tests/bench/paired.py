"""Runs a foreground load on realistic lab drives side by side: some scrubbed, one left alone."""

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

import msgspec
import psutil

from scrubd.policy.throttle.report import PacingReport
from scrubd.units import GIB
from tests.bench.applications import APPLICATIONS
from tests.filesystems import blank_image, mounted, tool
from tests.lab import LabDrive
from tests.lab.loads import DRIVE_BYTES
from tests.support import REPO, SCRUBCTL, wait_until

WARM_UP_SHARE = 0.2
FIRST_RELEASE = "b303ba4"  # 0.1.0, whose throttle measured nothing.
SCRUBBER_PRIORITY, LOAD_PRIORITY, DRIVE_PRIORITY = 1, 2, 3


class Run(NamedTuple):
    """`scrubber` is dd, flags of `scrubctl scan` (which may follow `FIRST_RELEASE`), or None."""

    load: str | None
    seed: int
    scrubber: str | None
    scheduler: str = "mq-deadline"


class Result(NamedTuple):
    """After the warm-up, but for the last two: they cover the whole run, as `pacing` does."""

    bytes_per_second: float
    cpu_share: float
    pacing: PacingReport | None
    slowdown: float | None = None
    delay_rate: float | None = None
    p99_rise: float | None = None
    whole_slowdown: float | None = None
    whole_delay_rate: float | None = None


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


def keep_processors_awake(stack):
    """As `idle=poll` would. A virtual processor that has halted can take milliseconds to wake."""
    for processor in os.sched_getaffinity(0):
        spin = f"taskset -c {processor} chrt --idle 0 {sys.executable} -Sc".split()
        # It ends with the benchmark, even one that is killed.
        loop = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(9999))"
        start(stack, [*spin, loop], SCRUBBER_PRIORITY)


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
    elif name == "fio":
        command = [*_fio(drive), "--rw=read", "--bs=1M", "--thread", "--iodepth=1"]
    else:
        state = stack.enter_context(tempfile.TemporaryDirectory())
        flags = name.removeprefix(FIRST_RELEASE).split()
        command = [SCRUBCTL, "scan", drive.device, "--state-dir", state, "--json", *flags]
        if name.startswith(FIRST_RELEASE):
            command = ["env", f"PYTHONPATH={_check_out_first_release(stack)}", *command]
    before = read_bytes(drive)
    process = start(stack, command, SCRUBBER_PRIORITY)
    wait_until(lambda: read_bytes(drive) - before >= 1 << 20)
    return process


def _check_out_first_release(stack):
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "scrubd"], cwd=REPO)
    subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    return folder


def _fio(drive):
    return ["fio", "--name=job", f"--filename={drive.device}", "--direct=1", "--ioengine=libaio"]


def _start_foreground(stack, run, seconds):
    """A drive, and a process that will run the load on it when told the time to start."""
    size_bytes, image, module = DRIVE_BYTES, None, "tests.lab.replay"
    if run.load in APPLICATIONS:
        work = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
        size_bytes, module = 256 * GIB, "tests.bench.applications"
        image = blank_image(work / "contents", size_bytes)
        tool(
            "mkfs.ext4",
            "-q",
            "-J",
            "size=64",
            "-E",
            "lazy_itable_init=1,lazy_journal_init=1",
            image,
        )
    with priority(DRIVE_PRIORITY):
        drive = LabDrive.realistic(
            size_bytes, contents=image, logged=False, scheduler=run.scheduler
        )
        place = stack.enter_context(drive).device
    if image:
        place = stack.enter_context(mounted(place, work / "mnt", "-o", "noinit_itable,noatime"))
    if not run.load:
        return drive, None
    # A real-time process would otherwise get the real-time I/O class too.
    command = ["ionice", "-c2", "-n4", sys.executable, "-m", module, place, run.load]
    return drive, start(stack, [*command, seconds, run.seed], LOAD_PRIORITY)


def _against(control, seen, since, until):
    """The slowdown, the delay a second, and the rise in p99."""
    alone, beside = (sorted(t for at, t, _ in each if at >= since) for each in (control, seen))
    mean, usual = (sum(each) / len(each) for each in (beside, alone))
    p99, usual_p99 = (each[int(0.99 * len(each))] for each in (beside, alone))
    per_second = len(beside) / (until - since)
    return mean / usual - 1, (mean - usual) * per_second, p99 / usual_p99 - 1


def _pacing(process, scrubber):
    if scrubber == "dd" or scrubber.startswith(FIRST_RELEASE):
        return None
    return msgspec.convert(json.loads(process.stdout.read())["throttle"], PacingReport)


def run_side_by_side(runs, seconds):
    """The result of each run, against a control drive with the same load at the same time."""
    controls = sorted({run._replace(scrubber=None) for run in runs if run.load})
    warm_seconds = seconds * WARM_UP_SHARE
    with ExitStack() as stack:
        keep_processors_awake(stack)
        rigs = {run: _start_foreground(stack, run, seconds) for run in (*runs, *controls)}
        loads = {run: process for run, (_, process) in rigs.items() if process}
        for process in loads.values():
            process.stdout.readline()
        scrubbers = {run: start_reader(stack, rigs[run][0], run.scrubber) for run in runs}
        stack.enter_context(priority(DRIVE_PRIORITY))
        started = time.monotonic()
        for index, process in enumerate(loads.values()):
            # Offset a little, so that twin requests do not compete for a processor.
            print(started + 0.0023 * (index + 2), file=process.stdin, flush=True)

        def usage_at(moment):
            time.sleep(started + moment - time.monotonic())
            return {run: (read_bytes(rigs[run][0]), cpu_seconds(scrubbers[run])) for run in runs}

        before, after = usage_at(warm_seconds), usage_at(seconds)
        for process in scrubbers.values():
            process.send_signal(signal.SIGTERM)
        seen = {run: json.loads(process.stdout.read()) for run, process in loads.items()}
        results = {}
        for run in runs:
            moved_bytes, cpu = (new - old for old, new in zip(before[run], after[run], strict=True))
            rises = []
            if run.load:
                pair = seen[run._replace(scrubber=None)], seen[run]
                moved_bytes -= sum(size for at, _, size in seen[run] if at >= warm_seconds)
                rises = [*_against(*pair, warm_seconds, seconds), *_against(*pair, 0, seconds)[:2]]
            rates = max(0, moved_bytes) / (seconds - warm_seconds), cpu / (seconds - warm_seconds)
            results[run] = Result(*rates, _pacing(scrubbers[run], run.scrubber), *rises)
        return results
