"""Handing damage over to the scrub of ZFS or btrfs, which alone know their copies."""

import hashlib
import os
import shlex
import time
from collections.abc import Sequence
from pathlib import Path

from scrubd.extents import Extent
from scrubd.linux.bounded import Budget, NoAnswerError, run_tool
from scrubd.repair.outcome import Status, Verdict
from scrubd.repair.records import load_record, save_record
from scrubd.units import DAY, format_time

# Their scrubs skip free space, so a sector there stays bad; it must not start one scrub a day.
_QUIET_SECONDS = 30 * DAY
_START_SECONDS = 60.0


def hand_over(
    command: Sequence[str], disk_id: str, extents: Sequence[Extent], state_dir: Path, dry_run: bool
) -> Verdict:
    shown = f"`{shlex.join(command)}`"
    progress = ["zpool", "status", "-v"] if command[0] == "zpool" else ["btrfs", "scrub", "status"]
    advice = (
        f"`{shlex.join([*progress, command[-1]])}` shows the result; a sector that still fails "
        "after a clean scrub holds no data"
    )
    name = f"pool-{hashlib.sha256(repr([disk_id, *command]).encode()).hexdigest()[:16]}.json"
    offsets = sorted(extent.offset_bytes for extent in extents)
    match load_record(state_dir, name):
        case {"started_at": float(at), "offsets": list(known)} if (
            0 <= time.time() - at < _QUIET_SECONDS and set(offsets) <= set(known)
        ):
            return Verdict(Status.HANDED_OVER, f"{shown} was run on {format_time(at)}", advice)
    if dry_run:
        return Verdict(Status.WOULD_REPAIR, f"would run {shown}")
    try:
        run_tool(_launcher(command), Budget(_START_SECONDS))
    except NoAnswerError as error:
        return Verdict(
            Status.REFUSED,
            f"could not start the pool's scrub: {error}",
            f"with the pool mounted and no scrub running, run {shown} as root",
        )
    save_record(state_dir, name, {"started_at": time.time(), "offsets": offsets})
    return Verdict(Status.HANDED_OVER, f"started {shown}", advice)


def _launcher(command: Sequence[str]) -> Sequence[str]:
    """A btrfs scrub needs a writable mount and ends with its process, so it gets its own unit."""
    if command[0] == "btrfs" and "INVOCATION_ID" in os.environ:
        return ["systemd-run", "--quiet", "--collect", "--service-type=forking", "--", *command]
    return command
