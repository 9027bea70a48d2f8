"""Failures, each carrying its exit status. Damage found on a disk is a value, not one of these."""

from enum import IntEnum


class ExitStatus(IntEnum):
    OK = 0
    DAMAGE = 1
    USAGE = 2
    UNFINISHED = 3


class ScrubdError(Exception):
    """A failure whose message names the cause and the fix, so it needs no traceback."""

    exit_status = ExitStatus.UNFINISHED


class UsageError(ScrubdError):
    """A bad argument, configuration or input file."""

    exit_status = ExitStatus.USAGE


class DeviceLostError(ScrubdError):
    """The disk or the path to it failed. This says nothing about its sectors."""


class StateError(ScrubdError):
    """The state directory or its database cannot be used."""


class CoverageVoidError(ScrubdError):
    """A reader found that it has been reporting success without reading the medium."""
