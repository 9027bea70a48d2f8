"""protect and check against par2 at the same overhead, all on one core.

The data is random, on a loop device backed by memory, so that the disk is not what is measured.
"""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from scrubd.cli.output import print_table
from scrubd.units import GIB, MB, MIB, TB
from tests.lab import LabDrive
from tests.lab.loop import attach
from tests.support import SCRUBCTL

SIZE_BYTES = 2 * GIB
LEAST_BYTES_PER_SECOND, LEAST_RATIO, MOST_RESIDENT_BYTES = 300 * MB, 2, 200 * MB
CORE = ["taskset", "-c", str(max(os.sched_getaffinity(0)))]


def run(*command, stop_after=None):
    """Elapsed seconds, CPU seconds and peak resident bytes."""
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([*CORE, *map(str, command)], **quiet)
    if stop_after:
        time.sleep(stop_after)
        process.terminate()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == (3 if stop_after else 0), command
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024


def ours(name, device, directory, **more):
    sidecar = ("--sidecar", directory / f"{Path(device).name}.sidecar")
    state = ("--state-dir", directory / "state", "--throttle", "none")
    return run(SCRUBCTL, name, device, *sidecar, *state, **more)


def main():
    assert shutil.which("par2"), "install the package par2"
    with tempfile.TemporaryDirectory(dir="/dev/shm") as name:
        directory, rng = Path(name), np.random.default_rng(1)
        with (image := directory / "image").open("wb") as file:
            for _ in range(SIZE_BYTES // MIB):
                file.write(rng.bytes(MIB))
        device, holder = attach(image, 512)
        try:
            results = {name: ours(name, device, directory) for name in ("protect", "check")}
        finally:
            os.close(holder)
        overhead = (directory / f"{device.name}.sidecar").stat().st_size / SIZE_BYTES
        results["par2 create"] = run("par2", "create", "-q", "-r3", "-t1", f"{image}.par2", image)
        results["par2 verify"] = run("par2", "verify", "-q", "-t1", f"{image}.par2")
    # The sidecar of a larger disk would not fit here; a run is cut short, so it is never written.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        size_bytes = min(20 * TB, shutil.disk_usage(name).free * 25) // MIB * MIB
        with LabDrive(size_bytes, logged=False) as drive:
            large = [
                ours(n, drive.device, Path(name), stop_after=15)[2] for n in ("protect", "check")
            ]

    speeds = {name: SIZE_BYTES / result[0] for name, result in results.items()}
    peers = {"protect": "par2 create", "check": "par2 verify"}
    ratios = {name: speeds[name] / speeds[peer] for name, peer in peers.items()}
    print_table(
        ("", "MB/S", "MB PER CPU SECOND", "RESIDENT MB", "TIMES PAR2"),
        [
            (
                n,
                f"{speeds[n] / MB:.0f}",
                f"{SIZE_BYTES / cpu / MB:.0f}",
                f"{rss / MB:.0f}",
                f"{ratios[n]:.1f}" if n in ratios else "",
            )
            for n, (_, cpu, rss) in results.items()
        ],
    )
    print(
        f"Overhead {overhead:.2%}. Resident on {size_bytes / TB:.1f} TB: {max(large) / MB:.0f} MB."
    )
    return (
        all(
            speeds[name] >= LEAST_BYTES_PER_SECOND and ratios[name] >= LEAST_RATIO for name in peers
        )
        and max(*large, *(results[name][2] for name in peers)) < MOST_RESIDENT_BYTES
        and overhead <= 0.03
    )
