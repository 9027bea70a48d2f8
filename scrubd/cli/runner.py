"""Turns a command's result or failure into a message and an exit status."""

import io
import os
import sys
import traceback
from typing import NoReturn

import click

from scrubd.cli.output import note
from scrubd.errors import ExitStatus, ScrubdError


def run(command: click.Command, name: str) -> NoReturn:
    """Run `command`, which returns an ExitStatus, or None for success."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A file's name may fit no locale.
    try:
        status = command.main(prog_name=name, standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        if isinstance(error, click.NoSuchOption) and error.option_name == "--socket":
            note("--socket goes before the command, as in `scrubctl --socket PATH status`")
        status = ExitStatus.USAGE
    except click.Abort:
        note(f"{name}: interrupted")
        status = ExitStatus.UNFINISHED
    except ScrubdError as error:
        note(f"{name}: {error}")
        status = error.exit_status
    except (BrokenPipeError, SystemExit) as error:
        # Click exits 1 on a closed pipe, which here would claim that damage was found.
        if not any(isinstance(e, BrokenPipeError) for e in (error, error.__context__)):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        status = ExitStatus.UNFINISHED
    except OSError as error:
        note(f"{name}: {error.filename or 'input or output failed'}: {error.strerror or error}")
        status = ExitStatus.UNFINISHED
    except Exception:
        # Python's own status for this is 1, which would claim that damage was found.
        traceback.print_exc()
        note(f"{name}: this is a bug; please report the lines above")
        status = ExitStatus.UNFINISHED
    sys.exit(int(status or 0))
