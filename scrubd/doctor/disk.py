"""Checks of one disk. Only smartctl opens it, and not while it sleeps."""

import os
from collections.abc import Iterator

from scrubd.doctor.check import Check, Verdict
from scrubd.linux.block_entry import BlockEntry
from scrubd.linux.discovery import FoundDisk
from scrubd.smart.report import SmartReport
from scrubd.smart.runner import SmartPoll

# What mdadm's own udev rule allows a drive that sets no limit on its retries.
PATIENT_TIMEOUT_SECONDS = 180
_FEWEST_STAT_FIELDS = 11


def check_access(disk: FoundDisk) -> Check:
    device = str(disk.device)
    if os.access(device, os.R_OK):
        return Check("access", device, Verdict.OK, "readable")
    if os.path.exists(device):
        return Check("access", device, Verdict.PROBLEM, "not readable by this user", "run as root")
    fix = "mount devtmpfs on /dev; in a container, pass the device in"
    return Check("access", device, Verdict.PROBLEM, "there is no such device node", fix)


def check_identity(disk: FoundDisk) -> Check:
    if disk.warning is None:
        return Check("identity", str(disk.device), Verdict.OK, disk.identity.id)
    fix = (
        "name it by id or serial number, not by WWN"
        if disk.identity.stable
        else "attach it so that its own serial number shows; give a virtual disk a serial"
    )
    return Check("identity", str(disk.device), Verdict.WARNING, disk.warning, fix)


def check_counters(path: BlockEntry) -> Check:
    device = str(path.device)
    blind = "so other work on the disk cannot be seen"
    if path.text("queue/iostats") == "0":
        fix = f"echo 1 > /sys/block/{path.name}/queue/iostats"
        return Check("counters", device, Verdict.PROBLEM, f"I/O accounting is off, {blind}", fix)
    counters = path.text("stat").split()
    if len(counters) < _FEWEST_STAT_FIELDS or not all(map(str.isdecimal, counters)):
        fix = f"make /sys/block/{path.name}/stat readable"
        return Check("counters", device, Verdict.PROBLEM, f"unreadable, {blind}", fix)
    return Check("counters", device, Verdict.OK, "I/O accounting is on")


def check_drive(paths: list[BlockEntry], poll: SmartPoll, *, redundant: bool) -> Iterator[Check]:
    """`paths` starts with the one that was polled."""
    device = str(paths[0].device)
    if poll.report:
        yield Check("smart", device, Verdict.OK, "readable")
    elif poll.status == "asleep":
        fix = "run this again while the disk is in use"
        yield Check("smart", device, Verdict.UNKNOWN, "the disk is asleep, and was left so", fix)
    else:
        detail, _, fix = (poll.reason or "").partition("; ")
        yield Check("smart", device, Verdict.WARNING, detail, fix or f"try smartctl -x {device}")
    timeouts = [(seconds, path) for path in paths if (seconds := path.number("device/timeout"))]
    # Only ATA drives are known for retrying for minutes, and only they show their limit.
    if timeouts and (poll.report is None or poll.report.protocol == "ATA"):
        seconds, path = min(timeouts, key=lambda each: each[0])
        yield _check_recovery(path, seconds, poll.report, redundant)


def _check_recovery(
    path: BlockEntry, timeout_seconds: int, report: SmartReport | None, redundant: bool
) -> Check:
    """A drive still retrying when the kernel gives up is reset, and an array may then drop it."""

    def result(verdict: Verdict, detail: str, fix: str | None = None) -> Check:
        return Check("error recovery", str(path.device), verdict, detail, fix)

    recovery = report.error_recovery if report else None
    limit_seconds = report.error_recovery_seconds if report else None
    waits = f"the kernel waits {timeout_seconds} s"
    if limit_seconds and limit_seconds < timeout_seconds:
        return result(Verdict.OK, f"the drive retries for {limit_seconds:g} s and {waits}")
    if not limit_seconds and timeout_seconds >= PATIENT_TIMEOUT_SECONDS:
        return result(Verdict.OK, f"{waits}, enough for a drive with no retry limit")
    patient = max(PATIENT_TIMEOUT_SECONDS, 2 * round(limit_seconds or 0))
    fix = f"echo {patient} > /sys/block/{path.name}/device/timeout"
    # With no other copy, cutting the retries short would give up data that might yet be read.
    if redundant and recovery in ("limited", "unlimited") and timeout_seconds > 7:
        fix = f"smartctl -l scterc,70,70 {path.device}"
    fix += "  # and at every boot, from a udev rule"
    if recovery is None:
        return result(Verdict.UNKNOWN, f"the drive's retry limit is unknown and {waits}", fix)
    retries = f"{limit_seconds:g} s" if limit_seconds else "minutes"
    harm = "drop the disk from its array" if redundant else "reset the disk"
    return result(
        Verdict.PROBLEM if redundant else Verdict.WARNING,
        f"the drive may retry for {retries} but {waits}, so one bad sector can {harm}",
        fix,
    )
