"""Asking smartctl about one drive, within a time limit and without waking it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import msgspec

from scrubd.errors import UsageError
from scrubd.programs import ProgramError, ProgramResult, find_program, run_program
from scrubd.smart.parse import parse_report
from scrubd.smart.report import SmartReport

DEFAULT_TIMEOUT_SECONDS = 60.0
_DEVICE_TYPE = re.compile(r"[a-z0-9][a-z0-9,+/_-]{0,63}")
# Newest first. Each is tried if smartctl rejects the one before, which it does before it opens
# the drive: a status for "power mode unknown" came in 7.3, and JSON in 7.0.
_DIALECTS: tuple[tuple[list[str], str], ...] = (
    (["--json=o"], "standby,3,5"),
    (["--json=o"], "standby,3"),
    ([], "standby"),
)
_REJECTED = re.compile(r"INVALID ARGUMENT TO -n|UNRECOGNIZED OPTION")
_ADVICE = (
    ("Permission denied|not permitted", "smartctl needs root, or CAP_SYS_RAWIO"),
    ("Unknown USB bridge", "set the disk's smartctl device type; sat suits most bridges"),
    ("megaraid|cciss|aacraid|3ware", "set the disk's smartctl device type, such as megaraid,0"),
    ("CHECK POWER MODE", "it may be asleep, so SMART is read only while it is in use"),
)


@dataclass(frozen=True)
class SmartPoll:
    status: Literal["ok", "asleep", "unknown"]
    reason: str | None = None  # Unless the status is "ok".
    report: SmartReport | None = None  # Only if the status is "ok".


def check_device_type(device_type: str) -> str:
    """Refuses what cannot be an argument of `smartctl -d`, and the types that write to a drive."""
    if re.search(r"jmb39x|jms56x", device_type):
        raise UsageError(
            f"smartctl reaches {device_type} drives by overwriting a sector, and scrubd never "
            "writes to a disk; remove the device type"
        )
    if not _DEVICE_TYPE.fullmatch(device_type):
        raise UsageError(
            f"{device_type!r} is not a smartctl device type; "
            "write one such as sat, scsi, nvme, usbjmicron, megaraid,4 or cciss,0"
        )
    return device_type


def poll_smart(
    device: str | Path,
    *,
    smartctl: str | Path | None = None,
    device_type: str | None = None,
    timeout_seconds: float = DEFAULT_TIMEOUT_SECONDS,
    full: bool = False,
    spinning: bool = False,
) -> SmartPoll:
    """Never raises. `full` adds the drive's logs, which takes it several times longer.

    Give `device_type` where it is known, since smartctl's own probing can wake a drive.
    `spinning` says that the disk has just done I/O. Without it, a drive that cannot tell its
    power mode, as behind most RAID controllers and some USB bridges, is left alone.
    """
    program = find_program(str(smartctl or "smartctl"))
    if program is None:
        return SmartPoll("unknown", f"{smartctl or 'smartctl'} not found; install smartmontools")
    try:
        arguments = ["-x", "-f", "old"] if full else ["-i", "-H", "-A"]
        if device_type == "scsi" and not full:
            arguments += ["-l", "error"]  # A SCSI drive's counters are in this log.
        if device_type:
            arguments += ["-d", check_device_type(device_type)]
        arguments.append(os.path.abspath(device))
        subject = ("smartctl", os.path.realpath(device), device_type)
        for options, power_check in _DIALECTS[1 if spinning else 0 :]:
            argv = [program, *options, "-n", power_check, *arguments]
            result = run_program(argv, timeout_seconds, subject=subject)
            if result.status != 1 or not _REJECTED.search(result.output):
                break
    except (ProgramError, UsageError) as error:
        return SmartPoll("unknown", str(error))
    return _judge(result)


def _judge(result: ProgramResult) -> SmartPoll:
    """Goes by the output: the exit status is a bit mask that is non-zero for many good reports."""
    try:
        report = parse_report(result.output)
    except UsageError:
        return SmartPoll("unknown", f"smartctl gave no report (exit status {result.status})")
    if report.state == "ok":
        return SmartPoll("ok", report=msgspec.structs.replace(report, exit_status=result.status))
    message = report.message or ""
    if report.state == "standby":
        # smartctl says SLEEP whenever the power check fails, as it does on a dead drive.
        if "SLEEP" in message:
            return SmartPoll("unknown", "no answer to the power check: in deep sleep, or failing")
        return SmartPoll("asleep", "the disk is in standby, and was left so")
    if "mandatory SMART command failed" in message:
        return SmartPoll("unknown", "the drive does not offer SMART")
    advice = next((fix for sign, fix in _ADVICE if re.search(sign, message)), None)
    return SmartPoll("unknown", f"{message}; {advice}" if advice else message)
