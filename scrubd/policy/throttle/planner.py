"""Keeps the plan for idle periods up to date, and says how much it lets us read at each moment."""

import math
from collections.abc import Sequence
from itertools import pairwise

from scrubd.policy.throttle.idle_periods import (
    MIN_IDLE_SECONDS,
    MIN_PERIODS,
    IdleDistribution,
    IdlePeriod,
    IdlePicture,
    IdleStatistics,
    idle_statistics,
)
from scrubd.policy.throttle.idle_policies import (
    IdleForecast,
    IdlePlan,
    make_plan,
    make_ramp,
    size_at,
    tail_yields,
)
from scrubd.policy.throttle.read_times import Average, ReadTimes
from scrubd.policy.throttle.rhythm import Arrival, Rhythm
from scrubd.units import KIB, MIB

CAUTIOUS_WAIT_SECONDS = 0.2
_AUTO_SIZES = (64 * KIB, 128 * KIB, 256 * KIB, 512 * KIB, MIB)
_FIXED_SIZE = 128 * KIB  # Short enough that a request caught behind it waits little.
# A request is likeliest to be caught behind a read that seeks, so that one ends as soon as it can.
# The first few of a visit may come from the drive's cache, and leave the seek to the next.
_SEEKING_BYTES, _MOST_CACHED_READS = 16 * KIB, 4
_REPLAN_SECONDS = 2.0  # Planning is dear, and the picture changes slowly.
_MIN_GROWTH_SECONDS = 0.012  # About one seek.
# After an unusually slow request a drive has work of its own to finish, such as reading ahead.
_WAIT_PER_SLOWNESS, _SLOW_RATIO = 1.5, 3
_SHORT_SEEK_SECONDS = 0.006  # Cache hits can make the mean seek look shorter than any real one.
_LONGEST_BUSY_SECONDS = 10.0  # A longer break between idle periods is time that nobody watched.


class IdlePlanner:
    """`request_bytes` fixes the size of reads. `bold` lets them grow before there is a plan."""

    def __init__(
        self, policy: str, read_times: ReadTimes, request_bytes: int | None, *, bold: bool
    ) -> None:
        self._policy, self._read_times = policy, read_times
        self._sizes: Sequence[int] = _AUTO_SIZES if policy == "auto" else (_FIXED_SIZE,)
        self.largest_bytes = request_bytes or MIB
        if request_bytes:
            self._sizes = (request_bytes,)
        self._first_bytes = request_bytes or _FIXED_SIZE
        self.picture, self.statistics, self.rhythm = IdlePicture(), IdleStatistics(), Rhythm()
        wait = CAUTIOUS_WAIT_SECONDS
        self.plan = IdlePlan("tail" if policy == "auto" else policy, self._first_bytes, wait, wait)
        self.wait_seconds = wait  # In the present idle period.
        self.after_slow = False  # Whether that follows an unusually slow request.
        self.visits_per_second = 0.0  # If every period that the plan wants were used.
        last_bytes = self._sizes[-1] if bold else self._first_bytes
        self._ramp = make_ramp(self._first_bytes, last_bytes, read_times)
        self._growth_seconds, self._planned = math.inf, -math.inf
        self._shortest_gap_seconds = 0.0
        self._forecast: IdleForecast | None = None
        self._span_seconds = 0.0
        self._usual = Average(64)  # The response time of what ends an idle period.
        self._due: Arrival | None = None
        self._due_after = math.nan
        self._cached_reads = 0  # In this visit, while its seek is still to come.

    def add(self, period: IdlePeriod, response_seconds: float) -> bool:
        """Take an idle period, and how long what ended it took. Returns whether to replan."""
        self.picture.add(period)
        self._usual.add(response_seconds)
        self._set_wait(response_seconds)
        young = len(self.picture.periods) <= MIN_PERIODS
        return young or period.ended - self._planned >= _REPLAN_SECONDS

    def note_read(self, seconds: float, *, first: bool) -> None:
        """Take a read made in an idle period."""
        before = 0 if first else self._cached_reads
        cached = (first or before) and seconds < self._read_times.seek_seconds / 4
        self._cached_reads = before + 1 if cached and before < _MOST_CACHED_READS else 0

    def replan(
        self, now: float, allowed_seconds: float, seek_back_seconds: float, delayed: float
    ) -> None:
        """Spend `allowed_seconds` over the picture, if each visit delays `delayed` requests."""
        self._planned, periods, lengths = now, self.picture.periods, self.picture.lengths()
        self.statistics = idle_statistics(lengths)
        if len(lengths) < MIN_PERIODS:
            return
        if self._policy == "auto":
            self.rhythm.relearn()
        self._span_seconds = lengths[0] + sum(
            min(max(new.ended - old.ended, new.seconds), new.seconds + _LONGEST_BUSY_SECONDS)
            for old, new in pairwise(periods)
        )
        idle = IdleDistribution(lengths)
        ramps = {size: make_ramp(self._first_bytes, size, self._read_times) for size in self._sizes}
        self._forecast = IdleForecast(
            *(lengths, idle, self.statistics, allowed_seconds, ramps, self._read_times),
            *(seek_back_seconds, delayed),
        )
        if self.rhythm.period_seconds:
            self.plan = IdlePlan("body", self._sizes[-1], MIN_IDLE_SECONDS, MIN_IDLE_SECONDS)
            # The longest gaps that can be paid for, and all that are much like them.
            affordable = allowed_seconds / max(seek_back_seconds * delayed, 1e-6) / len(lengths)
            self._shortest_gap_seconds = idle.quantile(1 - affordable) / 2 if affordable < 1 else 0
            used, _ = idle.beyond(self._shortest_gap_seconds)
        else:
            self.plan = make_plan(self._policy, self._forecast)
            used, left = idle.beyond(self.plan.wait_seconds)
            self._growth_seconds = max(left / used, _MIN_GROWTH_SECONDS) if used else math.inf
        self._ramp = ramps[self.plan.request_bytes]
        self.visits_per_second = used / self._span_seconds

    def yields(self) -> list[tuple[float, float]]:
        """Bytes and delay, each for one second, of ways to use the idle time that we have seen."""
        if not self._forecast:
            return []
        found = tail_yields(self._forecast, blocking=not self.rhythm.period_seconds)
        return [(read / self._span_seconds, delay / self._span_seconds) for read, delay in found]

    def due(self, quiet_since: float, now: float) -> Arrival | None:
        """The arrival that should end the present idle period, if the load has a rhythm."""
        if quiet_since != self._due_after:
            self._due, self._due_after = self.rhythm.next_due(quiet_since), quiet_since
        while self._due and self._due.latest < now:
            self._due = self.rhythm.next_due(self._due.latest)
        return self._due

    def allowed_bytes(self, quiet_since: float, now: float, reading: bool, seeks: bool) -> int:
        age, wait = now - quiet_since, self.wait_seconds
        if not wait <= age <= self.plan.stop_seconds:
            return 0
        if due := self.due(quiet_since, now):
            if not reading and due.latest - quiet_since < self._shortest_gap_seconds:
                return 0
            seek_seconds = max(self._read_times.seek_seconds, _SHORT_SEEK_SECONDS)
            left = due.earliest - now - (seek_seconds if seeks or not reading else 0.0)
            fits = (s for s in self._sizes[::-1] if self._read_times.transfer_seconds(s) <= left)
            return next(fits, 0)
        if (seeks or not reading or self._cached_reads) and len(self._sizes) > 1:
            return _SEEKING_BYTES
        # The longer a period has lasted, the less likely it ends during the next read.
        size_bytes = size_at(self._ramp, age)
        if age - wait > 3 * self._growth_seconds:
            size_bytes <<= int(math.log2(1 + (age - wait) / self._growth_seconds) / 2)
        return min(size_bytes, self.largest_bytes)

    def _set_wait(self, response_seconds: float) -> None:
        after_long = self.picture.periods[-1].seconds > (self.statistics.mean_seconds or math.inf)
        plan = self.plan
        self.wait_seconds = plan.wait_after_long_seconds if after_long else plan.wait_seconds
        self.after_slow = response_seconds > _SLOW_RATIO * self._usual.value
        if self.rhythm.period_seconds:
            self.wait_seconds += _WAIT_PER_SLOWNESS * max(0.0, response_seconds - self._usual.value)
