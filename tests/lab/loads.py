"""Open-loop foreground loads, the same for the simulator and for a lab drive."""

import heapq
import math
import random

from scrubd.sim.throttle.disk import ForegroundRequest
from scrubd.sim.throttle.everyday import EVERYDAY_LOADS
from scrubd.units import KIB, MIB, TB

DRIVE_BYTES = 4 * TB


def _even_gaps(rng):
    while True:
        yield rng.expovariate(1 / 0.090)


def _long_tailed_gaps(rng):
    while True:
        yield min(rng.lognormvariate(math.log(0.030), 1.7), 3.0)


def _gaps_in_runs(rng):
    long = False
    while True:
        long = rng.random() >= 0.25 if long else rng.random() < 0.04
        yield rng.expovariate(1 / (0.600 if long else 0.020))


def _random_reads(gaps):
    """4 KiB random reads, 9 ms apart, in bursts of 1, 1, 2 or 3."""

    def load(rng, start, end):
        now = start
        for gap in gaps(rng):
            now += gap
            for _ in range(rng.choice((1, 1, 2, 3))):
                if now >= end:
                    return
                yield ForegroundRequest(now, rng.randrange(DRIVE_BYTES // 4096) * 4096, 4096)
                now += 0.009

    return load


def _stream(rng, start, end):
    """A player reading 512 KiB every 50 ms: each visit of ours costs it a whole seek."""
    offset = rng.randrange(1000, 3000) << 30
    for index in range(int((end - start) / 0.050)):
        yield ForegroundRequest(start + index * 0.050, offset + index * 512 * KIB, 512 * KIB)


def _writer(rng, start, end):
    """Writes of 16 KiB at random times and places, each followed by a flush."""
    now = start
    while (now := now + rng.expovariate(1 / 0.060)) < end:
        yield ForegroundRequest(
            now, rng.randrange(DRIVE_BYTES // 4096 - 4) * 4096, 16 * KIB, is_write=True
        )
        yield ForegroundRequest.flush(now)


def _file_server(rng, start, end):
    """Bursts of any length, as in block traces: most continue one of six files, some are random."""
    now, places = start, [rng.randrange(DRIVE_BYTES // 2 // MIB) * MIB for _ in range(6)]
    while (now := now + min(rng.lognormvariate(math.log(0.05), 1.6), 20)) < end:
        is_write, sequential = rng.random() < 0.05, rng.random() < 0.8
        file, length = rng.randrange(len(places)), rng.choice((4, 8, 64, 64, 256)) * KIB
        for _ in range(min(60, int(rng.paretovariate(1.2)))):
            if not sequential:
                places[file] = rng.randrange(DRIVE_BYTES // 2 // MIB) * MIB
            yield ForegroundRequest(now, places[file], length, is_write)
            places[file] += length
            now += rng.expovariate(1 / (0.002 if sequential else 0.008))


def _changing(rng, start, end):
    third = (end - start) / 3
    for index, name in enumerate(("runs", "stream", "even")):
        yield from LOADS[name](rng, start + index * third, start + (index + 1) * third)


def _beside_a_film(other):
    """Each request of the other load ends the film's read-ahead, as ours do."""

    def load(rng, start, end):
        film = EVERYDAY_LOADS["video"].lasting(end, rng.random())
        rest = make_load(other, end, rng.random())
        return heapq.merge(film, rest, key=lambda request: request.arrival_seconds)

    return load


LOADS = {
    "even": _random_reads(_even_gaps),
    "long-tailed": _random_reads(_long_tailed_gaps),
    "runs": _random_reads(_gaps_in_runs),
    "stream": _stream,
    "fsync": _writer,
    "changing": _changing,
}
# These come into their own only on a drive with caches.
MIXED_LOADS = {
    "video+journal": _beside_a_film("journal"),
    "video+trickle": _beside_a_film("trickle"),
    "file-server": _file_server,
}


def make_load(name, seconds, seed):
    if name in EVERYDAY_LOADS:
        return list(EVERYDAY_LOADS[name].lasting(seconds, seed))
    return list((LOADS | MIXED_LOADS)[name](random.Random(seed), 0.0, seconds))
