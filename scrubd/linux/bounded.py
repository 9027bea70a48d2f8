"""A time budget for slow look-ups, and running a system tool within it."""

import os
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import BinaryIO

from scrubd.errors import ScrubdError
from scrubd.programs import find_program
from scrubd.text import printable

_POLL_SECONDS = 0.2


class NoAnswerError(ScrubdError):
    """A look-up could not be made, or ran out of time. The message says why."""


class ToolMissingError(NoAnswerError):
    pass


class Budget:
    def __init__(self, seconds: float, should_stop: Callable[[], bool] = lambda: False) -> None:
        self._deadline = time.monotonic() + seconds
        self._should_stop = should_stop

    def check(self) -> None:
        if self._should_stop():
            raise NoAnswerError("the search was interrupted")
        if time.monotonic() >= self._deadline:
            raise NoAnswerError(
                "the search ran out of time (`scrubctl locate --timeout` allows more)"
            )


def run_tool(
    arguments: Sequence[str], budget: Budget, *, feed: bytes = b"", ok: Sequence[int] = (0,)
) -> bytes:
    """The tool's standard output, byte for byte and apart from its errors. No message quotes it."""
    name = arguments[0]
    program = find_program(name)
    if program is None:
        raise ToolMissingError(f"{name} is not installed")
    budget.check()
    # Files, not pipes: a tool that leaves a child running would hold a pipe open.
    with _memory_file() as given, _memory_file() as output, _memory_file() as complaints:
        given.write(feed)
        given.seek(0)
        try:
            process = subprocess.Popen(
                [program, *arguments[1:]],
                stdin=given,
                stdout=output,
                stderr=complaints,
                env={**os.environ, "LC_ALL": "C"},
            )
        except OSError as error:
            raise NoAnswerError(f"cannot run {name}: {error.strerror}") from error
        _wait(process, budget)
        if process.returncode not in ok:
            complaints.seek(0)
            cause = complaints.readline(300).decode(errors="replace").strip()
            raise NoAnswerError(f"{name} failed: {printable(cause) or process.returncode}")
        output.seek(0)
        return output.read()


def _memory_file() -> BinaryIO:
    return open(os.memfd_create("scrubd-tool"), "w+b")


def _wait(process: subprocess.Popen[bytes], budget: Budget) -> None:
    try:
        while process.returncode is None:
            budget.check()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_POLL_SECONDS)
    finally:
        process.kill()
        with suppress(subprocess.TimeoutExpired):  # One stuck on a hung disk cannot die yet.
            process.wait(_POLL_SECONDS)
