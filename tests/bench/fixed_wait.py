"""The throttle's rival: wait a time tuned to the load, then read 128 KiB at a time while idle.

python -m tests.bench.fixed_wait DEVICE MILLISECONDS
"""

import mmap
import os
import sys
import time
from pathlib import Path


def main(device, wait_ms):
    disk = os.open(device, os.O_RDONLY | os.O_DIRECT)
    stat = os.open(Path("/sys/block", Path(device).name, "stat"), os.O_RDONLY)
    buffer, offset, others, busy_at = mmap.mmap(-1, 128 << 10), 0, None, 0.0
    while True:
        fields = os.pread(stat, 512, 0).split()
        before, others = others, int(fields[2]) * 512 - offset
        if others != before or int(fields[8]):
            busy_at = time.monotonic()
        if time.monotonic() - busy_at < float(wait_ms) / 1000:
            time.sleep(0.002)
        else:
            offset += os.preadv(disk, [buffer], offset)


if __name__ == "__main__":
    main(*sys.argv[1:])
