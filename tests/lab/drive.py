"""The test's side of a lab drive."""

import errno
import functools
import math
import os
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path

from tests.lab.loop import attach
from tests.lab.medium import parse_log


@functools.cache
def unavailable_reason():
    """Why this machine cannot make a lab drive, or None if it can."""
    if os.geteuid() != 0:
        return "lab drives need root"
    try:
        with LabDrive(1 << 20):
            return None
    except OSError as error:
        return f"lab drives need FUSE and loop devices: {error}"


class LabServer:
    """One process for many drives: `with LabServer() as s, LabDrive(size, server=s) as d`."""

    def __enter__(self):
        self.mountpoint = Path(tempfile.mkdtemp(prefix="labdrive-"))
        self._lock = threading.Lock()
        ours, theirs = socket.socketpair()
        with theirs:
            # In its own session, it outlives a kill of the test's process group and cleans up.
            self.process = subprocess.Popen(
                [sys.executable, "-Sm", "tests.lab.server", str(theirs.fileno()), self.mountpoint],
                cwd=Path(__file__).resolve().parents[2],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
        self._control = Connection(ours.detach())
        if error := self._control.recv():
            self.__exit__()
            raise error
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait()
        self._control.close()

    def call(self, node, name, *arguments):
        with self._lock:
            self._control.send((node, name, arguments))
            result = self._control.recv()
        if isinstance(result, Exception):
            raise result
        return result


class LabDrive:
    """A loop device, `device`, over a FUSE file, `file`. Offsets and lengths are in bytes.

    `timed` gives it a hard disk's seek, rotation and transfer times. `contents` is a file that
    backs reads and writes; without one, reads give zeros and writes are logged and dropped.
    The log shows requests as the drive got them: the kernel splits those over 1 MiB.
    `logged=False` keeps no log, for long runs.
    """

    def __init__(
        self,
        size_bytes,
        sector_bytes=512,
        timed=False,
        contents=None,
        loop=True,
        *,
        server=None,
        logged=True,
    ):
        self.size_bytes, self.sector_bytes = size_bytes, sector_bytes
        self.server, self.device = server, None
        self._medium = (size_bytes, timed, contents and os.path.abspath(contents), logged)
        self._loop = loop

    def __enter__(self):
        with ExitStack() as stack:
            self.server = self.server or stack.enter_context(LabServer())
            self._node = self.server.call(None, "add", *self._medium)
            self.file = self.server.mountpoint / f"drive{self._node}"
            if self._loop:
                self.device, holder = attach(self.file, self.sector_bytes)
                stack.callback(os.close, holder)
            stack.callback(self.release)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def _call(self, name, *arguments):
        return self.server.call(self._node, name, *arguments)

    def plant_bad(self, offset, length, error=errno.EIO):
        """Reads that touch the range fail, until it is written or healed."""
        self._call("plant", "bad", offset, length, error)

    def plant_flaky(self, offset, length, failures):
        """The next `failures` reads that touch the range fail."""
        self._call("plant", "flaky", offset, length, failures)

    def plant_slow(self, offset, length, seconds):
        """Reads that touch the range take `seconds` longer."""
        self._call("plant", "slow", offset, length, seconds)

    def heal(self, offset, length):
        """Remove every kind of fault from the range."""
        self._call("heal", offset, length)

    def hang(self):
        """Hold all new requests, unanswered and not yet logged, until `release`."""
        self._call("set_hung", True)

    def release(self):
        self._call("set_hung", False)

    def die(self, after_reads=0):
        """Serve that many more reads, then fail every request until `revive`."""
        self._call("die", after_reads)

    def revive(self):
        self._call("die", math.inf)

    def requests(self):
        """Each request so far, in order; `started` and `finished` are `time.monotonic()`."""
        return parse_log(self._call("packed_log"))

    def clear_log(self):
        self._call("clear_log")
