"""Unthrottled reading against dd and fio: speed, processor time and memory."""

import time
from contextlib import ExitStack
from typing import NamedTuple

from scrubd.cli.output import print_table
from scrubd.units import GB, MB, TB
from tests.bench.paired import (
    cpu_seconds,
    peak_resident_bytes,
    read_bytes,
    start_reader,
    timed_drive,
)
from tests.lab import unavailable_reason

SECONDS = 30
SEQUENTIAL, STAGGERED = "--throttle none --order sequential", "--throttle none"
SEGMENT_AND_REGION_MIB = [(1, 128), (4, 128), (8, 128), (16, 128), (32, 128), (16, 1024)]


class Reading(NamedTuple):
    bytes_per_second: float
    cpu_seconds_per_gb: float
    resident_bytes: int


def measure(readers, seconds=SECONDS):
    """Each (reader, drive size) on a timed drive of its own, all at once."""
    with ExitStack() as stack:
        drives = [timed_drive(stack, size_bytes) for _, size_bytes in readers]
        running = [
            (drive, start_reader(stack, drive, name))
            for drive, (name, _) in zip(drives, readers, strict=True)
        ]
        time.sleep(1)
        before = [(time.monotonic(), read_bytes(d), cpu_seconds(p)) for d, p in running]
        time.sleep(seconds)
        readings = []
        for (drive, process), (started, read_before, cpu) in zip(running, before, strict=True):
            moved_bytes = read_bytes(drive) - read_before
            readings.append(
                Reading(
                    moved_bytes / (time.monotonic() - started),
                    (cpu_seconds(process) - cpu) / (moved_bytes / GB),
                    peak_resident_bytes(process),
                )
            )
        return readings


def _sizes_table():
    flags = [
        f"{STAGGERED} --segment-size {segment}MiB --region-size {region}MiB"
        for segment, region in SEGMENT_AND_REGION_MIB
    ]
    sequential, *readings = measure([(name, 4 * TB) for name in (SEQUENTIAL, *flags)], SECONDS / 2)
    print_table(
        ["segment", "region", "of sequential", "every region sampled after"],
        [
            [
                f"{segment} MiB",
                f"{region} MiB",
                f"{reading.bytes_per_second / sequential.bytes_per_second:.2f}",
                f"{segment / region:.1%} of a pass",
            ]
            for (segment, region), reading in zip(SEGMENT_AND_REGION_MIB, readings, strict=True)
        ],
    )


def main():
    if reason := unavailable_reason():
        print(f"cannot run: {reason}")
        return False
    names = {"dd": "dd", "fio": "fio", "sequential": SEQUENTIAL, "staggered": STAGGERED}
    readings = dd, fio, sequential, staggered = measure([(n, 4 * TB) for n in names.values()])
    print_table(
        ["reader", "MB/s", "CPU s per GB"],
        [
            [name, f"{reading.bytes_per_second / MB:.1f}", f"{reading.cpu_seconds_per_gb:.3f}"]
            for name, reading in zip(names, readings, strict=True)
        ],
    )
    print()
    _sizes_table()
    small, large = (
        reading.resident_bytes / MB
        for reading in measure([("--throttle auto", 2 * TB), ("--throttle auto", 20 * TB)], 10)
    )
    of_peers = sequential.bytes_per_second / max(dd.bytes_per_second, fio.bytes_per_second)
    of_sequential = staggered.bytes_per_second / sequential.bytes_per_second
    extra_cpu = max(sequential.cpu_seconds_per_gb, staggered.cpu_seconds_per_gb)
    extra_cpu -= dd.cpu_seconds_per_gb
    checks = [
        ("sequential / faster of dd and fio", f"{of_peers:.3f}", ">= 0.95", of_peers >= 0.95),
        ("staggered / sequential", f"{of_sequential:.3f}", ">= 0.90", of_sequential >= 0.90),
        ("CPU s per GB beyond dd", f"{extra_cpu:.3f}", "<= 0.15", extra_cpu <= 0.15),
        ("resident MB, 2 TB", f"{small:.1f}", "< 60", small < 60),
        ("resident MB, 20 TB", f"{large:.1f}", "the same", large < min(60, small + 1)),
    ]
    print()
    print_table(
        ["measure", "value", "target", ""],
        [[*check[:3], "ok" if check[3] else "MISSED"] for check in checks],
    )
    return all(check[3] for check in checks)
