"""A foreground process: replays a load on a device and prints the response times it saw.

python -m tests.lab.replay DEVICE LOAD SECONDS SEED, then a monotonic start time on standard input.
"""

import json
import mmap
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from tests.lab.loads import make_load

THREADS = 16  # More than are ever in flight, so that no request waits for an earlier one.


def replay(device, requests, start):
    """Each response time counts from when the request was due."""
    writes = any(request.is_write for request in requests)
    descriptor = os.open(device, (os.O_RDWR if writes else os.O_RDONLY) | os.O_DIRECT)

    def issue(share):
        buffer, responses = memoryview(mmap.mmap(-1, 1 << 20)), []
        for request in share:
            due = start + request.arrival_seconds
            time.sleep(max(0.0, due - time.monotonic()))
            if request.is_write:
                os.pwritev(descriptor, [buffer[: request.length_bytes]], request.offset_bytes)
                os.fsync(descriptor)
            else:
                os.preadv(descriptor, [buffer[: request.length_bytes]], request.offset_bytes)
            responses.append(time.monotonic() - due)
        return responses

    with ThreadPoolExecutor(THREADS) as pool:
        shares = pool.map(issue, [requests[index::THREADS] for index in range(THREADS)])
        responses = sorted(response for share in shares for response in share)
    os.close(descriptor)
    return responses


def main(device, load, seconds, seed):
    requests = make_load(load, float(seconds), int(seed))
    print("ready", flush=True)
    responses = replay(device, requests, float(input()))
    summary = {
        "mean": sum(responses) / len(responses),
        "p99": responses[int(0.99 * len(responses))],
        "read_bytes": sum(request.length_bytes for request in requests if not request.is_write),
    }
    print(json.dumps(summary))


if __name__ == "__main__":
    main(*sys.argv[1:])
