"""scrubctl doctor: is this host ready to be scrubbed?"""

from collections import Counter
from dataclasses import asdict
from pathlib import Path

import click

from scrubd.cli.options import DURATION, PATH, json_option
from scrubd.cli.output import print_json, say
from scrubd.errors import ExitStatus, UsageError
from scrubd.paths import HOST, Roots


@click.command("doctor")
@click.argument("disks", nargs=-1, metavar="[DISK]...")
@click.option("--smartctl", type=PATH, help="The smartctl to use, if not the one on the PATH.")
@click.option(
    "--timeout", "timeout_seconds", type=DURATION, default="30s", help="Limit for each smartctl."
)
@click.option(
    "--root", type=PATH, help="Examine the sys, proc, dev and run in this directory instead."
)
@json_option
def command(
    disks: tuple[str, ...],
    smartctl: Path | None,
    timeout_seconds: float,
    root: Path | None,
    as_json: bool,
) -> ExitStatus:
    """Check permissions, smartctl, counters, udev and drive timeouts.

    Checks each DISK (a device, id, model, serial or glob), or else the disks that are scrubbed by
    default, and gives the fix for each finding. Changes nothing and wakes no disk. Exits 2 if
    there is a problem, or else 3 if a check could not be made.
    """
    from scrubd.doctor.check import Verdict
    from scrubd.doctor.examine import examine

    if not 0 < timeout_seconds <= 3600:
        raise UsageError("--timeout must be above 0s and at most 1h")
    roots = HOST if root is None else Roots.under(root.resolve())
    if not (roots.sys / "block").is_dir():
        raise UsageError(f"{roots.sys / 'block'} does not exist; mount sysfs, or check --root")
    if smartctl is None and root is not None:
        smartctl = root.resolve() / "usr/sbin/smartctl"
    program = str(smartctl.absolute()) if smartctl else "smartctl"
    checks = examine(roots, program, disks, timeout_seconds)
    counts = Counter(check.verdict for check in checks)
    if as_json:
        print_json({"checks": [asdict(check) for check in checks]})
    else:
        width = max(len(check.subject) for check in checks)
        for check in checks:
            say(f"{check.verdict:<8} {check.subject:<{width}}  {check.name}: {check.detail}")
            if check.fix:
                say(f"{'':<8} {'':<{width}}  fix: {check.fix}")
        say()
        say(", ".join(f"{verdict}: {counts[verdict]}" for verdict in Verdict))
    if counts[Verdict.PROBLEM]:
        return ExitStatus.USAGE
    return ExitStatus.UNFINISHED if counts[Verdict.UNKNOWN] else ExitStatus.OK
