"""`scrubctl simulate`: one module per simulation, each exposing `command`."""

import click

from scrubd.cli.lazy import PackageGroup


@click.group("simulate", cls=PackageGroup, package=__name__)
def command() -> None:
    """Preview policies on a virtual clock, touching no disk."""
