"""The idle-time throttle: fed samples of a disk's counters, it says when to read and how much.

A read is allowed in three cases:

- the idle period is as old as the plan asks, and the budget is not in debt;
- it is far older than any recent one, so the load has gone and the disk is simply idle;
- idle time has offered nothing for a while, and the budget can pay for a read in the queue.

The plan spends the budget well; the budget alone holds the bound.
"""

import math
from collections.abc import Sequence

from scrubd.policy.budget import SlowdownBudget
from scrubd.policy.delay import DelayEstimator
from scrubd.policy.foreground import Activity, Counters, ForegroundMeter
from scrubd.policy.idle import (
    MIN_IDLE_SECONDS,
    MIN_PERIODS,
    IdleDistribution,
    IdlePeriod,
    IdlePicture,
    IdleStatistics,
    idle_statistics,
)
from scrubd.policy.idle_plans import Outlook, Plan, make_plan
from scrubd.policy.read_times import ReadTimes
from scrubd.units import KIB, MIB

POLL_SECONDS = 0.004
_BUSY_POLL_SECONDS = 0.02
# With no sample for this long, nobody was watching, and the gap is no evidence of anything.
_BLIND_SECONDS = 0.25
_AUTO_SIZES = (64 * KIB, 128 * KIB, 256 * KIB, 512 * KIB, MIB)
_FIXED_SIZE = 128 * KIB
_CAUTIOUS_WAIT_SECONDS = 0.2
# The load has gone once idle for twice the longest recent period, within these limits.
_MIN_GONE_SECONDS, _MAX_GONE_SECONDS = 1.0, 30.0
_STARVED_SECONDS = 1.0
_NEVER_IDLE_SECONDS = 3.0
_REPLAN_SECONDS = 2.0
# In typical delays: the credit to keep in hand, and the surplus that doubles the spending.
_RESERVE_DELAYS, _SURPLUS_DELAYS = 5, 30
_OVERDRAWN_DELAYS = 20

NEVER_IDLE = "the disk is never idle, so it is read only as much as the slowdown limit allows"
OVERDRAWN = "slow reads delayed the foreground, so scrubbing waits until that is made up"


class Throttle:
    """`request_bytes` fixes the size of reads, which otherwise follows the policy."""

    def __init__(
        self,
        policy: str,
        max_slowdown: float,
        now: float,
        counters: Counters,
        *,
        counted_reads: bool = True,
        request_bytes: int | None = None,
    ) -> None:
        self._policy, self._max_slowdown = policy, max_slowdown
        self._sizes: Sequence[int] = _AUTO_SIZES if policy == "auto" else (_FIXED_SIZE,)
        self._largest_bytes = request_bytes or MIB
        if request_bytes:
            self._sizes = (request_bytes,)
        self._meter = ForegroundMeter(counters, counted_reads)
        self._read_times = ReadTimes()
        self._delays = DelayEstimator(self._read_times)
        self._budget = SlowdownBudget(max_slowdown, now)
        self._picture = IdlePicture()
        self._statistics = IdleStatistics()
        self._plan = self._cautious_plan()
        self._growth_seconds = math.inf
        self._gone_seconds = _CAUTIOUS_WAIT_SECONDS
        self._planned = self._sampled = self._last_idle = self._last_idle_read = now
        self._in_flight = counters.in_flight
        self._quiet_since: float | None = None if counters.in_flight else now
        self._quiet_until: float | None = None
        self._after_long = False
        self._foreground_seconds = 0.0  # Since the last idle period.

    @property
    def poll_seconds(self) -> float:
        """How soon the next sample is wanted."""
        starved = self._sampled - self._last_idle > _STARVED_SECONDS
        return _BUSY_POLL_SECONDS if starved and not self._delays.head_is_ours else POLL_SECONDS

    def observe(self, now: float, counters: Counters) -> None:
        activity = self._meter.sample(counters)
        if now - self._sampled > _BLIND_SECONDS:
            self._resume(now, activity)
        else:
            self._track(now, activity, with_read=False)

    def account(
        self, size_bytes: int, started: float, finished: float, ok: bool, counters: Counters
    ) -> None:
        """Take a read of ours, and the counters right after it."""
        seconds = finished - started
        activity = self._meter.sample(counters, size_bytes, seconds)
        if started - self._sampled > _BLIND_SECONDS:
            self._resume(started, Activity(0, 0.0, self._in_flight))
        if self._quiet_since is None:
            self._charge(finished, 0.0, self._delays.intrusion_seconds(size_bytes, seconds))
        else:
            if ok and not activity.requests:
                self._read_times.learn(size_bytes, seconds, not self._delays.head_is_ours)
            if started - self._quiet_since >= MIN_IDLE_SECONDS:
                self._last_idle_read = finished
            self._delays.note_read(seconds, activity)
        self._track(finished, activity, with_read=True)

    def allowed_bytes(self, wanted_bytes: int) -> int:
        """How much may be read as of the last sample; 0 means wait."""
        if self._quiet_since is not None and not self._in_flight:
            age = self._sampled - self._quiet_since
            if age >= self._gone_seconds:
                return wanted_bytes
            plan, delays = self._plan, self._delays
            wait = plan.wait_after_long_seconds if self._after_long else plan.wait_seconds
            if wait <= age <= plan.stop_seconds and (
                delays.head_is_ours
                or (self._budget.balance_seconds >= 0 and not delays.needs_baseline)
            ):
                # The longer a period has lasted, the less likely it ends during the next read.
                doublings = int(math.log2(1 + (age - wait) / self._growth_seconds) / 2)
                return min(wanted_bytes, plan.request_bytes << doublings, self._largest_bytes)
            if age >= MIN_IDLE_SECONDS:
                return 0
        return self._intrusion_bytes(min(wanted_bytes, self._largest_bytes))

    def report(self) -> dict[str, object]:
        plan, statistics = self._plan, self._statistics
        note = None
        if self._sampled - self._last_idle > _NEVER_IDLE_SECONDS:
            note = NEVER_IDLE
        elif self._budget.balance_seconds < -_OVERDRAWN_DELAYS * self._typical_delay_seconds():
            note = None if self._delays.head_is_ours else OVERDRAWN
        return {
            "throttle": self._policy,
            "policy": plan.policy,
            "max_slowdown": self._max_slowdown,
            "estimated_slowdown": self._budget.estimated_slowdown,
            "wait_seconds": plan.wait_seconds,
            "request_bytes": plan.request_bytes,
            "idle": statistics._asdict(),
            "note": note,
        }

    def _typical_delay_seconds(self) -> float:
        return max(self._delays.typical_delay_seconds, 1e-5)

    def _intrusion_bytes(self, size_bytes: int) -> int:
        if self._sampled - self._last_idle_read < _STARVED_SECONDS:
            return 0
        price = self._delays.intrusion_seconds(size_bytes)
        if self._sampled - self._last_idle < _STARVED_SECONDS:
            # Idle time is far cheaper, so only what the plan cannot spend goes here.
            price += (_RESERVE_DELAYS + _SURPLUS_DELAYS) * self._typical_delay_seconds()
        return size_bytes if self._budget.balance_seconds >= price else 0

    def _charge(self, now: float, response_seconds: float, delay_seconds: float) -> None:
        self._budget.record(now, response_seconds, delay_seconds)
        self._foreground_seconds += response_seconds - delay_seconds

    def _resume(self, now: float, activity: Activity) -> None:
        """Skip over a stretch in which no samples were taken."""
        gap = now - self._sampled
        self._last_idle += gap
        self._last_idle_read += gap
        if activity.requests or activity.in_flight:
            share = min(1.0, 1 / gap)  # At most a second's worth of credit.
            self._charge(now, activity.response_seconds * share, self._delays.lose_track())
            self._quiet_since = self._quiet_until = None
            self._gone_seconds = max(self._gone_seconds, _MIN_GONE_SECONDS)
        elif self._quiet_since is not None:
            self._quiet_since += gap
            self._quiet_until = None
        if self._quiet_since is None and not activity.in_flight:
            self._quiet_since = now
        self._sampled, self._in_flight = now, activity.in_flight

    def _track(self, now: float, activity: Activity, with_read: bool) -> None:
        requests, response_seconds, in_flight = activity
        elapsed, self._sampled, self._in_flight = now - self._sampled, now, in_flight
        idle_seconds = 0.0
        if self._quiet_since is not None:
            if not requests and not in_flight:
                # What was in flight, if anything, was ours: the kernel wakes a reader before
                # it counts the read as done (blk_update_request, then blk_account_io_done).
                self._quiet_until = None
                if now - self._quiet_since >= MIN_IDLE_SECONDS:
                    self._last_idle = now
                if with_read:
                    return
            elif self._quiet_until is None:
                self._quiet_until = now - elapsed / 2
            if requests and self._quiet_until is not None:
                idle_seconds = self._quiet_until - self._quiet_since
                self._quiet_since = self._quiet_until = None
        after_idle = idle_seconds >= MIN_IDLE_SECONDS
        delay_seconds = self._delays.observe(activity, elapsed, after_idle, with_read)
        if requests or delay_seconds:
            self._charge(now, response_seconds, delay_seconds)
            self._gone_seconds = max(self._gone_seconds, _MIN_GONE_SECONDS)
        if after_idle:
            self._close_period(now, idle_seconds)
        if self._quiet_since is None and not in_flight:
            self._quiet_since = now

    def _close_period(self, now: float, seconds: float) -> None:
        self._picture.add(IdlePeriod(now, seconds, self._foreground_seconds))
        self._foreground_seconds = 0.0
        self._gone_seconds = max(self._gone_seconds, min(2 * seconds, _MAX_GONE_SECONDS))
        if now - self._planned >= _REPLAN_SECONDS or len(self._picture.periods) <= MIN_PERIODS:
            self._replan(now)
        self._after_long = seconds > (self._statistics.mean_seconds or math.inf)

    def _cautious_plan(self) -> Plan:
        wait = _CAUTIOUS_WAIT_SECONDS
        policy = "tail" if self._policy == "auto" else self._policy
        return Plan(policy, min(self._sizes, key=lambda size: abs(size - _FIXED_SIZE)), wait, wait)

    def _replan(self, now: float) -> None:
        self._planned = now
        lengths = self._picture.lengths()
        self._statistics = idle_statistics(lengths)
        self._gone_seconds = min(max(2 * max(lengths), _MIN_GONE_SECONDS), _MAX_GONE_SECONDS)
        if len(lengths) < MIN_PERIODS:
            return
        # Plan to spend what is earned, more when credit has gathered, and less in debt.
        surplus = self._budget.balance_seconds / self._typical_delay_seconds() - _RESERVE_DELAYS
        spending = min(max(1 + surplus / _SURPLUS_DELAYS, 0.5), 4.0)
        earned_seconds = self._budget.aim * max(self._picture.foreground_seconds(), 1e-6)
        distribution = IdleDistribution(lengths)
        outlook = Outlook(
            lengths,
            distribution,
            self._statistics,
            earned_seconds * spending,
            self._read_times,
            self._delays.seek_back_seconds,
            self._delays.requests_per_delay,
        )
        self._plan = make_plan(self._policy, outlook, self._sizes)
        used, remaining_seconds = distribution.beyond(self._plan.wait_seconds)
        self._growth_seconds = max(remaining_seconds / used, POLL_SECONDS) if used else math.inf
