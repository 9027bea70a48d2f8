"""The idle-time throttle: fed samples of a disk's counters, it says when to read and how much.

A read is allowed in three cases:

- the idle period is as old as the plan asks, and the budget is not in debt;
- it is far older than any recent one, so the load has gone and the disk is simply idle;
- idle time has offered nothing for a while, and the budget can pay for a read in the queue.

The plan spends the budget well, and the budget holds the bound. It is charged a model's price for
each visit to the disk, which the outer loop corrects by what it measures.
"""

from collections.abc import Iterable

from scrubd.policy.throttle.budget import SlowdownBudget, TradeOff
from scrubd.policy.throttle.foreground import Activity, Counters, ForegroundMeter
from scrubd.policy.throttle.idle_periods import MIN_IDLE_SECONDS, IdlePeriod
from scrubd.policy.throttle.load_gone import LONGEST_GAP_SECONDS, MAX_GONE_SECONDS, Absence
from scrubd.policy.throttle.measure.loop import SPELL_SECONDS, OuterLoop
from scrubd.policy.throttle.measure.memory import ThrottleMemory
from scrubd.policy.throttle.measure.spells import Spell
from scrubd.policy.throttle.planner import CAUTIOUS_WAIT_SECONDS, IdlePlanner
from scrubd.policy.throttle.read_times import ReadTimes
from scrubd.policy.throttle.report import IdleReport, PacingReport
from scrubd.policy.throttle.rhythm import Arrival
from scrubd.policy.throttle.spending import Spending

# Waking up is most of the cost of waiting, so samples are frequent only while they matter.
MIN_POLL_SECONDS, _POLL_SECONDS, _SLOW_POLL_SECONDS = 0.003, 0.012, 0.040
_POLLS_PER_PERIOD, _SLOWEST_POLL_SECONDS = 8, 0.1  # While standing back from a sparse load.
# With no sample for this long, nobody was watching, and the gap is no evidence of anything.
_BLIND_SECONDS = 0.25
_STARVED_SECONDS = 1.0  # With no idle period for this long, waiting for one is no use.
_NOTICE_SECONDS = 3.0  # How long a hold-up lasts before the user is told its cause.
_READS_PER_LESSON = 7  # A run of undisturbed reads is accounted in full this seldom, to spare CPU.
# A read this long, during which the disk served others this seldom, was stuck inside the drive.
_STALL_SECONDS, _STALLED_REQUESTS_PER_SECOND = 0.2, 10

NEVER_IDLE = "the disk is never idle, so it is read only as much as the slowdown limit allows"
LIMIT_REACHED = "waiting, since another read now would pass the slowdown limit"


class Throttle:
    """Follows a disk's idle periods. `request_bytes` fixes the size of reads."""

    def __init__(
        self,
        policy: str,
        max_slowdown: float,
        now: float,
        counters: Counters,
        *,
        grace: float = 0.0,
        counted_reads: bool = True,
        request_bytes: int | None = None,
        seed: int = 0,
    ) -> None:
        self._policy = policy
        self._meter = ForegroundMeter(counters, counted_reads)
        self._read_times = ReadTimes()
        self._planner = IdlePlanner(policy, self._read_times, request_bytes, bold=grace > 0)
        self._outer = OuterLoop(now, seed)
        self._budget = SlowdownBudget(max_slowdown, now, grace)
        self._spending = Spending(self._budget, self._planner, self._outer, self._read_times)
        self._delays, self._intrusions = self._spending.delays, self._spending.intrusions
        self._absence = Absence(CAUTIOUS_WAIT_SECONDS)
        self._sampled = self._last_idle = self._last_idle_read = now
        self._in_flight = counters.in_flight
        self._quiet_since: float | None = None if counters.in_flight else now
        self._arrival: Arrival | None = None  # Of the request that has broken the quiet.
        self._reads = 0
        self._excused_until = now  # The queue behind a stall may take until then to drain.
        self._resting_until = now
        self._reading = False  # Whether we have begun to use this idle period.
        self._period_is_new = False  # Whether a spell may yet end at its start.
        self._foreground_seconds = 0.0  # Since the last idle period.

    @property
    def poll_seconds(self) -> float:
        """How soon the next sample is wanted."""
        now, outer = self._sampled, self._outer
        if self._delays.following:
            return MIN_POLL_SECONDS
        if outer.standing_back and (self._planner.rhythm.period_seconds or outer.waits_long(now)):
            share = (self._planner.statistics.median_seconds or 0.0) / _POLLS_PER_PERIOD
            return min(max(share, _SLOW_POLL_SECONDS), _SLOWEST_POLL_SECONDS)
        if self._delays.awaiting_first:
            return MIN_POLL_SECONDS
        if self._quiet_since is not None and not outer.standing_back:
            left_seconds = self._quiet_since + self._planner.wait_seconds - now
            if left_seconds <= 0 and (due := self._planner.due(self._quiet_since, now)):
                left_seconds = max(due.earliest - now, MIN_POLL_SECONDS)
            if 0 < left_seconds < _POLL_SECONDS:
                return max(left_seconds, MIN_POLL_SECONDS)
        starved = now - self._last_idle > _STARVED_SECONDS
        return _SLOW_POLL_SECONDS if starved else _POLL_SECONDS

    def observe(self, now: float, counters: Counters) -> None:
        activity = self._meter.sample(counters)
        elapsed = now - self._sampled
        if now < self._excused_until:
            self._excuse(now, activity)
        elif elapsed > _BLIND_SECONDS:
            self._resume(now, activity)
        elif not (
            activity.requests or activity.in_flight or self._in_flight or self._intrusions.draining
        ):
            self._track(now, activity)
        else:
            delay_seconds = self._intrusions.observe(activity, elapsed)
            idle_seconds = self._track(now, activity)
            was_idle = idle_seconds >= MIN_IDLE_SECONDS
            delay_seconds += self._delays.observe(activity, elapsed, was_idle)
            self._settle(activity, delay_seconds, idle_seconds)
        if self._period_is_new:
            self._consider_spell(now)

    def account(
        self, size_bytes: int, started: float, finished: float, ok: bool, counters: Counters
    ) -> None:
        """Take a read of ours, and the counters right after it."""
        self._reads += 1
        self._spending.read_bytes += size_bytes
        self._planner.note_read(finished - started, first=not self._reading)
        if (
            self._reading
            and self._reads % _READS_PER_LESSON
            and started - self._sampled < _BLIND_SECONDS
            and self._meter.take_if_only_ours(counters, size_bytes)
        ):
            # The disk stands still while we think, so most reads in a row are only noted.
            self._sampled = self._last_idle = self._last_idle_read = finished
            return
        seconds = finished - started
        activity = self._meter.sample(counters, size_bytes, seconds)
        if started - self._sampled > _BLIND_SECONDS:
            self._resume(started, Activity(0, 0.0, self._in_flight))
        if self._outer.standing_back:  # The load has gone.
            self._outer.read_on(started)
        served = activity.requests > seconds * _STALLED_REQUESTS_PER_SECOND
        if not ok or (seconds > _STALL_SECONDS and not served):
            self._excused_until = finished + seconds
            if ok and (activity.requests or activity.in_flight):
                # The gate spaces out failed reads; slow ones must leave the foreground time too.
                self._resting_until = finished + seconds
        if finished < self._excused_until:
            self._excuse(finished, activity)
            return
        self._spending.unpaid_visits += not self._reading
        if self._quiet_since is None or started - self._quiet_since < MIN_IDLE_SECONDS:
            delay_seconds = self._intrusions.account(size_bytes, self._in_flight, activity)
            idle_seconds = self._track(finished, activity)
        else:
            if not activity.requests and self._reads > 1:
                self._read_times.learn(size_bytes, seconds, not self._delays.head_is_ours)
            if self._reading:
                self._read_times.learn_pause(started - self._last_idle_read)
            self._last_idle_read, self._reading = finished, True
            idle_seconds = self._track(finished, activity)
            delay_seconds = self._delays.account(activity, idle_seconds >= MIN_IDLE_SECONDS)
        self._settle(activity, delay_seconds, idle_seconds)

    def allowed_bytes(self, wanted_bytes: int, seeks: bool = False) -> int:
        """How much may be read as of the last sample; 0 means wait.

        `seeks` says that the read does not begin where our last one ended.
        """
        now = self._sampled
        if self._quiet_since is not None and not self._in_flight:
            age = now - self._quiet_since
            if age >= self._absence.likely_seconds:
                gone = age >= self._absence.certain_seconds
                return wanted_bytes if gone or self._reading or self._may_start(age) else 0
            if age >= MIN_IDLE_SECONDS:
                if not (self._reading or self._may_start(age)):
                    return 0
                planned = self._planner.allowed_bytes(self._quiet_since, now, self._reading, seeks)
                return min(wanted_bytes, planned)
        return self._intrusion_bytes(min(wanted_bytes, self._planner.largest_bytes))

    def report(self) -> dict[str, object]:
        return self.status().as_mapping()

    def status(self) -> PacingReport:
        now, note = self._sampled, None
        if now - self._last_idle > _NOTICE_SECONDS:
            note = NEVER_IDLE
        elif now - self._last_idle_read > _NOTICE_SECONDS and not self._spending.saved_up():
            note = LIMIT_REACHED
        # Both figures are unknown once the load has gone; the model's sooner, with no baseline.
        age = 0.0 if self._quiet_since is None else now - self._quiet_since
        found = self._outer.measurement if age <= LONGEST_GAP_SECONDS else None
        estimate = self._budget.estimated_slowdown
        stale = age > (LONGEST_GAP_SECONDS if self._delays.calibrated else MAX_GONE_SECONDS)
        return PacingReport(
            self._policy,
            self._planner.plan.policy,
            self._budget.max_slowdown,
            self._budget.grace,
            estimated_slowdown=None if estimate and stale else estimate,
            measured_slowdown=found.slowdown if found else None,
            measured_slowdown_high=found.slowdown_high if found else None,
            delay_seconds_per_second=found.delay_rate if found else None,
            delay_seconds_per_second_high=found.delay_rate_high if found else None,
            bound_exceeded=found is not None and found.exceeds_bound,
            wait_seconds=self._planner.plan.wait_seconds,
            request_bytes=self._planner.plan.request_bytes,
            idle=IdleReport(*self._planner.statistics),
            note=note,
        )

    def set_limit(self, max_slowdown: float) -> None:
        self._budget.set_limit(max_slowdown)

    def trade_off(self) -> TradeOff | None:
        """None until enough of a load has been seen, and once it has gone."""
        quiet_since, now = self._quiet_since, self._sampled
        if quiet_since is not None and now - quiet_since >= self._absence.certain_seconds:
            return None
        return self._spending.trade_off(has_idle_time=now - self._last_idle < _NOTICE_SECONDS)

    def memory(self) -> ThrottleMemory:
        return self._spending.memory(self._sampled)

    def recall(self, memory: ThrottleMemory) -> None:
        """Go on from where an earlier throttle of this disk left off."""
        self._spending.recall(memory, self._sampled)

    def add_baselines(self, spells: Iterable[Spell]) -> None:
        self._outer.add_baselines(spells)

    def _held_back(self) -> bool:
        return self._outer.standing_back or self._sampled < self._resting_until

    def _may_start(self, age_seconds: float) -> bool:
        return not self._held_back() and self._spending.can_pay(age_seconds)

    def _intrusion_bytes(self, size_bytes: int) -> int:
        now, since = self._sampled, self._last_idle_read
        if has_idle_time := now - self._last_idle < _STARVED_SECONDS:
            since = max(since, self._outer.turn_began)
        if now - since < _STARVED_SECONDS or self._intrusions.draining or self._held_back():
            return 0
        return size_bytes * self._spending.can_intrude(size_bytes, has_idle_time=has_idle_time)

    def _charge(self, now: float, done: Activity, modelled_seconds: float) -> None:
        charged = self._spending.charge(now, done.response_seconds, modelled_seconds, done.requests)
        self._foreground_seconds += done.response_seconds - charged

    def _consider_spell(self, now: float) -> None:
        """End the spell where an idle period begins, or anywhere on a disk that has none."""
        if self._quiet_since is not None and now - self._quiet_since >= MIN_IDLE_SECONDS:
            self._period_is_new = False
        elif now - self._last_idle < _STARVED_SECONDS or self._intrusions.draining:
            return
        if now - self._outer.spell_began >= SPELL_SECONDS and not self._delays.head_is_ours:
            self._spending.end_spell(now, self._meter.totals)

    def _excuse(self, now: float, activity: Activity) -> None:
        """A stall is the drive's doing: what it held up is neither charged nor earns credit."""
        self._delays.lose_track()
        if not activity.in_flight:
            self._excused_until = now
        self._resume(now, activity._replace(response_seconds=0.0))
        self._outer.drop_spell(now, self._meter.totals)

    def _resume(self, now: float, activity: Activity) -> None:
        """Skip over a stretch in which no samples were taken."""
        gap = now - self._sampled
        self._last_idle += gap
        self._last_idle_read += gap
        if activity.requests or activity.in_flight:
            # At most a second's worth of credit.
            seconds = activity.response_seconds / max(1.0, gap)
            self._charge(
                now, activity._replace(response_seconds=seconds), self._delays.lose_track()
            )
            self._restart_period(now, activity)
        else:
            self._quiet_since = now if self._quiet_since is None else self._quiet_since + gap
            self._arrival = None
        self._sampled, self._in_flight = now, activity.in_flight

    def _track(self, now: float, activity: Activity) -> float:
        """Follow the idle period. Returns its length once the foreground has broken into it."""
        before, self._sampled, self._in_flight = self._sampled, now, activity.in_flight
        idle_seconds = 0.0
        if self._quiet_since is not None:
            if activity.requests or activity.in_flight:
                self._arrival = self._arrival or Arrival(before, now)
                idle_seconds = sum(self._arrival) / 2 - self._quiet_since
                if activity.requests and idle_seconds >= MIN_IDLE_SECONDS:
                    self._planner.rhythm.add(self._arrival)
            else:
                # What was in flight, if anything, was ours: the kernel wakes a reader before
                # it counts the read as done (blk_update_request, then blk_account_io_done).
                self._arrival = None
                if now - self._quiet_since >= MIN_IDLE_SECONDS:
                    self._last_idle = now
        if activity.requests or self._quiet_since is None:
            self._restart_period(now, activity)
        return idle_seconds

    def _restart_period(self, now: float, activity: Activity) -> None:
        self._quiet_since = None if activity.in_flight else now
        self._arrival, self._reading, self._period_is_new = None, False, True
        self._absence.saw_foreground()

    def _settle(self, activity: Activity, delay_seconds: float, idle_seconds: float) -> None:
        now = self._sampled
        if activity.requests or delay_seconds:
            self._charge(now, activity, delay_seconds)
        if activity.requests and idle_seconds >= MIN_IDLE_SECONDS:
            self._absence.saw_period(now, idle_seconds)
            period = IdlePeriod(now, idle_seconds, self._foreground_seconds)
            due = self._planner.add(period, activity.response_seconds)
            if due and (not self._outer.waits_long(now) or self._spending.saved_up()):
                self._spending.replan(now)
                self._absence.forget_beyond(self._planner.statistics.longest_seconds or 0.0)
            self._spending.begin_period()
            self._foreground_seconds = 0.0
