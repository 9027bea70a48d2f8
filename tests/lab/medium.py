"""What one lab drive does with a request: its faults, its timing and its log."""

import errno
import math
import os
import struct
from collections import namedtuple

Request = namedtuple("Request", "op offset length ok started finished")
_LOG_ENTRY = struct.Struct("=?QQ?dd")

MEDIA_BYTES_PER_SECOND = 200e6
SETTLE_SECONDS, FULL_STROKE_SECONDS, HALF_TURN_SECONDS = 1e-3, 7e-3, 4.17e-3
# A plain libfuse server with the timing above loses time copying large replies: dd gets 150 to
# 160 MB/s from it at any size from 128 KiB to 1 MiB. This one copies nothing, and would favour
# large reads, so it charges for the bytes past the first 128 KiB to give the same rates.
FREE_COPY_BYTES, COPY_BYTES_PER_SECOND = 128 << 10, 1000e6


def parse_log(packed):
    return [
        Request("write" if is_write else "read", *rest)
        for is_write, *rest in _LOG_ENTRY.iter_unpack(packed)
    ]


def _touching(faults, start, end):
    return [fault for fault in faults if fault[0] < end and start < fault[1]]


def _without(faults, start, end):
    return [
        [low, high, detail]
        for first, last, detail in faults
        for low, high in ((first, min(last, start)), (max(first, end), last))
        if low < high
    ]


class Medium:
    """One actuator, serving in order of arrival. Faults are [start, end, detail] lists."""

    def __init__(self, size_bytes, timed, contents, logged):
        self.size_bytes, self.timed, self.logged = size_bytes, timed, logged
        self.contents_fd = os.open(contents, os.O_RDWR) if contents else None
        self.bad, self.flaky, self.slow = [], [], []
        self.hung = False
        self.reads_until_death = math.inf
        self.head_bytes = 0
        self.busy_until = 0.0
        self.log = bytearray()

    def serve(self, is_write, offset, length, now):
        """Take a request; return its errno (0 for success) and the time it is done."""
        started = max(now, self.busy_until)
        seconds = self._mechanical_seconds(offset, length) if self.timed else 0.0
        end, error = offset + length, 0
        if self.reads_until_death <= 0:
            error = errno.EIO
        elif is_write:
            self.bad = _without(self.bad, offset, end)
        else:
            self.reads_until_death -= 1
            seconds += max((fault[2] for fault in _touching(self.slow, offset, end)), default=0)
            error = self._read_error(offset, end)
        self.busy_until = started + seconds
        self.note(is_write, offset, length, not error, started, seconds)
        return error, self.busy_until

    def note(self, is_write, offset, length, ok, started, seconds=0.0):
        if self.logged:
            self.log += _LOG_ENTRY.pack(is_write, offset, length, ok, started, started + seconds)

    def _mechanical_seconds(self, offset, length):
        seconds = length / MEDIA_BYTES_PER_SECOND
        seconds += max(0, length - FREE_COPY_BYTES) / COPY_BYTES_PER_SECOND
        if distance := abs(offset - self.head_bytes):
            seek = SETTLE_SECONDS + FULL_STROKE_SECONDS * math.sqrt(distance / self.size_bytes)
            seconds += seek + HALF_TURN_SECONDS
        self.head_bytes = offset + length
        return seconds

    def _read_error(self, start, end):
        error = 0
        for fault in _touching(self.flaky, start, end):
            if fault[2] > 0:
                fault[2] -= 1
                error = errno.EIO
        return next((fault[2] for fault in _touching(self.bad, start, end)), error)

    def plant(self, kind, offset, length, detail):
        getattr(self, kind).append([offset, offset + length, detail])

    def heal(self, offset, length):
        self.bad, self.flaky, self.slow = (
            _without(faults, offset, offset + length)
            for faults in (self.bad, self.flaky, self.slow)
        )

    def set_hung(self, hung):
        self.hung = hung

    def die(self, after_reads):
        self.reads_until_death = after_reads

    def packed_log(self):
        return self.log

    def clear_log(self):
        self.log.clear()
