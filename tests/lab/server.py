"""The process behind lab drives: a FUSE filesystem with one file for each.

It speaks the kernel's protocol (include/uapi/linux/fuse.h) itself, because libfuse's Python
bindings must answer a request before taking the next. Here a reply can wait on a timer, so one
thread serves any number of timed or hung drives, and zeros are never copied in Python.
It unmounts and exits when its owner closes the control socket or dies.
"""

import contextlib
import ctypes
import errno
import heapq
import os
import select
import signal
import stat
import struct
import sys
import time
from multiprocessing.connection import Connection

from tests.lab.medium import Medium

LOOKUP, FORGET, GETATTR, SETATTR, OPEN, READ, WRITE, STATFS, RELEASE = (
    1,
    2,
    3,
    4,
    14,
    15,
    16,
    17,
    18,
)
FSYNC, INIT, INTERRUPT, BATCH_FORGET, FALLOCATE = 20, 26, 36, 42, 43
INIT_FLAGS = 1 << 0 | 1 << 5 | 1 << 15 | 1 << 22  # ASYNC_READ, BIG_WRITES, ASYNC_DIO, MAX_PAGES
FOPEN_DIRECT_IO = 1
MNT_DETACH = 2
ROOT_NODE = 1
MAX_REQUEST_BYTES = 1 << 20
IN_HEADER, OUT_HEADER = struct.Struct("=IIQQ16x"), struct.Struct("=IiQ")
TRANSFER = struct.Struct("=8xQI20x")
ZEROS = memoryview(bytes(MAX_REQUEST_BYTES))

libc = ctypes.CDLL(None, use_errno=True)


class Server:
    def __init__(self, fuse_fd, control):
        self.fuse_fd, self.control = fuse_fd, control
        self.owner_pid = os.getppid()
        self.buffer = memoryview(bytearray(MAX_REQUEST_BYTES + 4096))
        self.media = {}
        self.due = []  # A heap of (time, request id, errno, reply).
        self.held = []  # Requests to hung drives.

    def run(self):
        while True:
            timeout = 1.0 if self.held else None
            if self.due:
                timeout = max(0.0, self.due[0][0] - time.monotonic())
            ready, _, _ = select.select([self.fuse_fd, self.control], [], [], timeout)
            while self.due and self.due[0][0] <= time.monotonic():
                self.reply(*heapq.heappop(self.due)[1:])
            if self.fuse_fd in ready:
                self.take_request()
            if self.control in ready:
                self.take_command()
            if self.held and self.owner_was_killed():
                return

    def owner_was_killed(self):
        """A killed owner that is stuck reading a hung drive never closes its socket."""
        with open(f"/proc/{self.owner_pid}/status") as status:
            fields = dict(line.split(":", 1) for line in status)
        pending = int(fields["SigPnd"], 16) | int(fields["ShdPnd"], 16)
        return "zombie" in fields["State"] or pending >> (signal.SIGKILL - 1) & 1

    def take_command(self):
        node, name, arguments = self.control.recv()
        try:
            if name == "add":
                result = ROOT_NODE + 1 + len(self.media)
                self.media[result] = Medium(*arguments)
            else:
                result = getattr(self.media[node], name)(*arguments)
        except Exception as error:
            result = error
        self.control.send(result)
        held, self.held = self.held, []
        for request in held:
            self.transfer(*request)

    def take_request(self):
        try:
            size = os.readv(self.fuse_fd, [self.buffer])
        except (BlockingIOError, FileNotFoundError):  # The request was withdrawn.
            return
        _, opcode, unique, node = IN_HEADER.unpack_from(self.buffer)
        body = self.buffer[IN_HEADER.size : size]
        if opcode in (READ, WRITE):
            data = bytes(body[TRANSFER.size :]) if opcode == WRITE else None
            self.transfer(unique, self.media[node], *TRANSFER.unpack_from(body), data)
        elif opcode not in (FORGET, BATCH_FORGET, INTERRUPT):
            self.reply(unique, *self.answer(opcode, node, body))

    def transfer(self, unique, medium, offset, length, data):
        if medium.hung:
            self.held.append((unique, medium, offset, length, data))
            return
        length = min(length, medium.size_bytes - offset)
        if length <= 0:
            self.reply(unique, 0 if data is None else errno.ENOSPC, b"")
            return
        error, finished = medium.serve(data is not None, offset, length, time.monotonic())
        if error:
            payload = b""
        elif data is not None:
            if medium.contents_fd is not None:
                os.pwrite(medium.contents_fd, data[:length], offset)
            payload = struct.pack("=I4x", length)
        elif medium.contents_fd is not None:
            payload = os.pread(medium.contents_fd, length, offset).ljust(length, b"\0")
        else:
            payload = ZEROS[:length]
        if finished <= time.monotonic():
            self.reply(unique, error, payload)
        else:
            heapq.heappush(self.due, (finished, unique, error, payload))

    def answer(self, opcode, node, body):
        if opcode == INIT:
            limits = (0xFFFF, 0xFFFF, MAX_REQUEST_BYTES, 1, MAX_REQUEST_BYTES // 4096)
            return 0, struct.pack("=IIIIHHIIH34x", 7, 31, 0, INIT_FLAGS, *limits)
        if opcode == LOOKUP:
            name = bytes(body).rstrip(b"\0")
            found = next((each for each in self.media if name == b"drive%d" % each), None)
            if found is None:
                return errno.ENOENT, b""
            return 0, struct.pack("=Q8xQQ8x", found, 3600, 3600) + self.attributes(found)
        if opcode in (GETATTR, SETATTR):
            return 0, struct.pack("=Q8x", 3600) + self.attributes(node)
        if opcode == OPEN:
            return 0, struct.pack("=8xI4x", FOPEN_DIRECT_IO)
        if opcode == STATFS:
            return 0, struct.pack("=40xIII28x", 512, 255, 512)
        if opcode == FALLOCATE:  # A discard: refused, but logged, since it would change data.
            self.media[node].note(True, *struct.unpack_from("=8xQQ", body), False, time.monotonic())
            return errno.EOPNOTSUPP, b""
        return (0 if opcode in (RELEASE, FSYNC) else errno.ENOSYS), b""

    def attributes(self, node):
        if node == ROOT_NODE:
            size, mode = 0, stat.S_IFDIR | 0o755
        else:
            size, mode = self.media[node].size_bytes, stat.S_IFREG | 0o644
        return struct.pack("=QQQ36xII12xI4x", node, size, size // 512, mode, 1, 4096)

    def reply(self, unique, error, payload):
        header = OUT_HEADER.pack(OUT_HEADER.size + len(payload), -error, unique)
        with contextlib.suppress(FileNotFoundError):  # The caller was killed meanwhile.
            os.writev(self.fuse_fd, [header, payload])


def main(control_fd, mountpoint):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    control = Connection(int(control_fd))
    try:
        fuse_fd = os.open("/dev/fuse", os.O_RDWR | os.O_NONBLOCK)
        options = f"fd={fuse_fd},rootmode=40000,user_id=0,group_id=0,allow_other"
        if libc.mount(b"labdrive", os.fsencode(mountpoint), b"fuse", 0, options.encode()):
            raise OSError(ctypes.get_errno(), f"cannot mount: {os.strerror(ctypes.get_errno())}")
        control.send(None)
        Server(fuse_fd, control).run()
    except (EOFError, ConnectionError):
        pass
    except OSError as error:
        control.send(error)
    finally:
        libc.umount2(os.fsencode(mountpoint), MNT_DETACH)
        os.rmdir(mountpoint)


if __name__ == "__main__":
    main(*sys.argv[1:])
