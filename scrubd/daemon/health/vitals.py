"""The signs of a disk's health that only show over time: speed, heat, damage and slowdown."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median_high

import msgspec

from scrubd.daemon.disk.history import History
from scrubd.daemon.disk.open_disk import OpenDisk
from scrubd.daemon.health.damage import DamageWatch
from scrubd.daemon.host import Host
from scrubd.daemon.inventory import Target
from scrubd.daemon.report.snapshot import Heat, Speed
from scrubd.linux.block.counters import read_counters
from scrubd.linux.block.sysfs import SYSFS_SECTOR_BYTES
from scrubd.policy.findings import Kind
from scrubd.policy.throttle.report import PacingReport

_SPEEDS_KEY = "speeds"
_KEPT_PASSES = 12  # Enough for a steady median: some months at the default interval.
_SHORTEST_SAMPLE_SECONDS = 10.0  # Of reading, so that one spin-up cannot pass for slowness.
_QUIET_SHARE = 0.02  # Of what the scrub moved: more I/O by others than this spoils a timing.


class _Speeds(msgspec.Struct, frozen=True):
    """Reading done while nothing else used the disk. Stored as JSON: only add fields."""

    format_version: int = 1
    passes_completed: int = 0
    read_bytes: int = 0
    seconds: float = 0.0
    # Of earlier passes, the newest last, in bytes a second.
    earlier: tuple[float, ...] = ()
    # The newest of them, if it was timed for long enough to be judged.
    last: float | None = None

    @property
    def present(self) -> float | None:
        return self.read_bytes / self.seconds if self.seconds >= _SHORTEST_SAMPLE_SECONDS else None

    def after(self, passes_completed: int) -> "_Speeds":
        rate = (self.read_bytes / self.seconds,) if self.seconds else ()
        earlier = (*self.earlier, *rate)[-_KEPT_PASSES:]
        last = self.present if rate else self.last
        return _Speeds(passes_completed=passes_completed, earlier=earlier, last=last)


class Vitals:
    """Its worker's thread alone writes it, by replacing immutable values."""

    def __init__(self, host: Host, history: History) -> None:
        self._host, self._disk_id = host, history.disk.id
        self.sectors = DamageWatch(host.store, self._disk_id)
        self.speed = Speed()
        self.heat: Heat | None = None
        # Outlasts the spell of scrubbing that measured it, as the cause does.
        self.over_bound: str | None = None
        self._over_bound_pass = 0
        stored = host.store.disks.value(self._disk_id, _SPEEDS_KEY)
        self._speeds = self._stored = msgspec.convert(stored or {}, _Speeds)
        self.refresh(history)

    def refresh(self, history: History) -> None:
        before = self.sectors.damage, self.speed.slow_reads
        self.sectors.refresh(history)
        if (passes := history.disk.passes_completed) != self._speeds.passes_completed:
            self._speeds = self._speeds.after(passes)
        self.speed = self._speed(history)
        if (self.sectors.damage, self.speed.slow_reads) != before:
            self._host.changed()

    def note_heat(self, target: Target, *, hot: bool) -> None:
        before, since = self.heat, self.heat.since if self.heat else time.time()
        self.heat = Heat(since, target.settings.pause_above_celsius) if hot else None
        if self.heat != before:
            self._host.changed()

    @contextmanager
    def timing(self, open_disk: OpenDisk) -> Iterator[None]:
        """Around one slice of scrubbing."""
        job, target = open_disk.job, open_disk.target

        def totals() -> tuple[int, float, float]:
            found = read_counters([target.device, *target.other_paths], self._host.config.roots)
            # Without counters nothing shows the disk to be quiet, and NaN passes no test of that.
            sectors = found.read_sectors + found.written_sectors if found else math.nan
            return job.gate.moved_bytes, job.record.reading_seconds, sectors

        before = totals()
        yield
        after, speeds = totals(), self._speeds
        moved, seconds = after[0] - before[0], after[1] - before[1]
        by_all = (after[2] - before[2]) * SYSFS_SECTOR_BYTES
        if moved > 0 and seconds > 0 and by_all <= moved * (1 + _QUIET_SHARE):
            self._speeds = msgspec.structs.replace(
                speeds, read_bytes=speeds.read_bytes + moved, seconds=speeds.seconds + seconds
            )
        self._note_pacing(open_disk.pacing)

    def save(self) -> None:
        if (speeds := self._speeds) != self._stored:
            self._host.store.disks.set_value(
                self._disk_id, _SPEEDS_KEY, msgspec.to_builtins(speeds)
            )
            self._stored = speeds

    def _note_pacing(self, pacing: PacingReport) -> None:
        """A measurement that is past the bound, but not yet beyond doubt, changes nothing."""
        measured, delay = pacing.measured_slowdown, pacing.delay_seconds_per_second
        if pacing.bound_exceeded:
            self.over_bound, self._over_bound_pass = (
                pacing.describe(),
                self._speeds.passes_completed,
            )
        elif (
            pacing.max_slowdown is None
            or (measured is not None and measured <= pacing.max_slowdown)
            or (delay is not None and delay <= (pacing.grace_seconds_per_second or 0.0))
            # A whole pass has met no load that could be measured.
            or self._speeds.passes_completed > self._over_bound_pass + 1
        ):
            self.over_bound = None

    def _speed(self, history: History) -> Speed:
        passes = [record for record in (history.last_pass, history.open_pass) if record]
        since = min((record.started_at for record in passes), default=0.0)
        slow = self._host.store.findings.open(self._disk_id, [Kind.SLOW])
        lengths = [found.length_bytes for found in slow if found.last_seen >= since]
        read_bytes = max((record.plan.settled_bytes for record in passes), default=0)
        speeds = self._speeds
        earlier = speeds.earlier if speeds.present else speeds.earlier[:-1]
        return Speed(
            speeds.present or speeds.last,
            median_high(earlier) if earlier else None,
            len(lengths),
            min(1.0, sum(lengths) / max(1, read_bytes)),
        )
