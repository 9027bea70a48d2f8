"""Runs every check."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from scrubd.doctor import disk as disk_checks
from scrubd.doctor import host
from scrubd.doctor.check import Check, Verdict
from scrubd.errors import UsageError
from scrubd.linux.arrays import find_arrays
from scrubd.linux.block_entry import BlockEntry
from scrubd.linux.discovery import FoundDisk, discover, matches, smart_target
from scrubd.paths import Roots
from scrubd.programs import kill_programs
from scrubd.smart.runner import poll_smart
from scrubd.units import counted

_PARALLEL_POLLS = 8


def examine(
    roots: Roots, smartctl: str, patterns: Sequence[str] = (), timeout_seconds: float = 30.0
) -> list[Check]:
    """Checks the host and the disks that `patterns` match, or else those scrubbed by default."""
    found = discover(roots)
    disks = _choose(found, patterns)
    arrays = find_arrays(roots)
    redundant = {name for array in arrays if array.redundancy_left for name in array.members}

    def examine_disk(disk: FoundDisk) -> list[Check]:
        ordered = dict.fromkeys((disk.device.name, *disk.kernel_names))
        paths = [BlockEntry(name, roots) for name in ordered]
        checks = [disk_checks.check_access(disk), disk_checks.check_identity(disk)]
        checks += map(disk_checks.check_counters, paths)
        if smart_target(disk.device, roots):
            poll = poll_smart(
                disk.device,
                smartctl=smartctl,
                device_type=disk.smart_device_type,
                timeout_seconds=timeout_seconds,
                full=True,
            )
            checks += disk_checks.check_drive(paths, poll, redundant=bool(redundant & {*ordered}))
        return checks

    checks = [
        host.check_privileges(roots),
        host.check_smartctl(smartctl, timeout_seconds),
        host.check_udev(roots),
        _check_choice(found, disks),
        *host.check_sync_limits(arrays, roots),
    ]
    pool = ThreadPoolExecutor(_PARALLEL_POLLS)
    try:
        return checks + [check for each in pool.map(examine_disk, disks) for check in each]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        kill_programs()  # After Ctrl-C, exit would otherwise wait for each smartctl.


def _choose(found: list[FoundDisk], patterns: Sequence[str]) -> list[FoundDisk]:
    for pattern in patterns:
        if not any(matches(disk, pattern) for disk in found):
            raise UsageError(f"no whole disk matches {pattern}; give a device, id, model or serial")
    if not patterns:
        return [disk for disk in found if disk.scrubbed_by_default]
    return [disk for disk in found if any(matches(disk, pattern) for pattern in patterns)]


def _check_choice(found: list[FoundDisk], chosen: list[FoundDisk]) -> Check:
    if chosen:
        return Check("disks", "host", Verdict.OK, f"checking {counted(len(chosen), 'disk')}")
    others = ", ".join(f"{disk.device.name} ({disk.skip_reason})" for disk in found[:8])
    return Check(
        "disks",
        "host",
        Verdict.WARNING,
        "no physical spinning disk, so nothing is scrubbed unless named"
        + (f"; found {others}" if others else ""),
        "name disks under [[disk]] in the configuration, and check them with scrubctl doctor DISK",
    )
