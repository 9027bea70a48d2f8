"""Keeps a guest up between test runs, in the directory that SCRUBD_GUEST names."""

import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import click

from tests.support import wait_until
from tests.vm.channels import monitor
from tests.vm.guest import Guest
from tests.vm.machine import build_package, running_guest


@click.group(help=__doc__)
@click.pass_context
def main(context):
    if not os.environ.get("SCRUBD_GUEST"):
        raise click.UsageError("set SCRUBD_GUEST to a short path, such as /tmp/my-guest")
    context.obj = home = Path(os.environ["SCRUBD_GUEST"])
    if context.invoked_subcommand == "up" and home.exists():
        raise click.UsageError(f"{home} exists: run `down`, remove it, or choose another path")
    if context.invoked_subcommand != "up" and not (home / "monitor").exists():
        raise click.UsageError(f"there is no guest in {home}: run `up` first")


@main.command()
@click.pass_obj
def up(home):
    """Boot a guest and stay until `down` or Ctrl-C."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with running_guest(home), suppress(OSError, StopIteration):
        print("The guest is up.", flush=True)
        while monitor(home, "query-status"):
            time.sleep(2)


@main.command()
@click.pass_obj
def push(home):
    """Build the package from the source as it is now, and install it."""
    with Guest(home) as guest:
        guest.install(build_package(home))


@main.command()
@click.argument("script")
@click.pass_obj
def run(home, script):
    """Run a bash script in the guest."""
    with Guest(home) as guest:
        result = guest.execute(script)
    sys.stdout.buffer.write(result.stdout)
    sys.stderr.buffer.write(result.stderr)
    sys.exit(result.returncode)


@main.command()
@click.pass_obj
def down(home):
    """End the guest."""
    with suppress(OSError, StopIteration):
        monitor(home, "quit")
        wait_until(lambda: not home.exists())


main()
