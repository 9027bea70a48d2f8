"""The delay that our reads caused the foreground, worked out from the disk's counters.

A read in idle time harms the busy period that follows in three ways:

- its first request waits for our read to end;
- that request then seeks from where we left the head;
- the requests queued behind it inherit both delays, until the queue drains.

The first two are measured together, as the first request's response time less what first
requests take when we have stayed away. The third is that delay times the requests seen queued.
A read pushed into a queue cannot be measured so, and is charged by a model.
"""

from dataclasses import dataclass

from scrubd.policy.foreground import Activity
from scrubd.policy.read_times import Average, ReadTimes

_MIN_BASELINE_SAMPLES = 4
# After this many disturbed busy periods in a row, the baseline needs an undisturbed one.
_MAX_DISTURBED_RUN = 15
_COUNTER_RESOLUTION_SECONDS = 0.001
# With a queue in fewer of the busy samples than this, the load sends one request at a time.
_OVERLAP_SHARE = 0.01
# Queueing too brief for a poll to catch.
_UNSEEN_QUEUEING_SECONDS = 0.004


@dataclass
class _Chain:
    """The requests behind a delayed one."""

    delay_seconds: float
    first_requests: int
    queued_seconds: float
    peak_depth: int
    followers: int = 0
    charged_seconds: float = 0.0


class DelayEstimator:
    def __init__(self, read_times: ReadTimes) -> None:
        self._read_times = read_times
        # Undisturbed first responses, after a mere pause and after an idle period.
        self._baselines = (Average(96), Average(96))
        self._seek_back = Average(64)
        self._requests_per_delay = Average(64, 2.0)
        self._blocked = Average(64, 0.002)
        self._depth, self._depth_squared = Average(256, 1.0), Average(256, 1.0)
        self._overlap = Average(1024)
        self._disturbed_run = 0
        self._busy = False
        self._chain: _Chain | None = None
        self._last_read_seconds: float | None = None  # Set while the head is where we left it.
        self._blocking_seconds = 0.0
        self._queued_seconds = 0.0

    @property
    def head_is_ours(self) -> bool:
        """Whether the foreground has done nothing since our last read."""
        return self._last_read_seconds is not None

    @property
    def needs_baseline(self) -> bool:
        """Whether to sit out an idle period, to see how the foreground fares without us."""
        too_few = self._baselines[True].count < _MIN_BASELINE_SAMPLES
        return self._disturbed_run >= (1 if too_few else _MAX_DISTURBED_RUN)

    @property
    def seek_back_seconds(self) -> float:
        if not self._seek_back.count:
            return self._read_times.seek_seconds
        return max(0.0, self._seek_back.value)

    @property
    def requests_per_delay(self) -> float:
        return self._requests_per_delay.value

    @property
    def typical_delay_seconds(self) -> float:
        """The total delay that comes of using one idle period."""
        return (self._blocked.value + self.seek_back_seconds) * self.requests_per_delay

    def intrusion_seconds(self, size_bytes: int, took_seconds: float | None = None) -> float:
        """The total delay from one read pushed into the foreground's queue."""
        times = self._read_times
        stolen = 2 * times.seek_seconds + times.transfer_seconds(size_bytes)
        depth = self._depth.value
        if took_seconds is not None:
            # Beyond the time to serve the queue ahead of it, the read itself was stalling.
            stolen = max(min(stolen, 2 * took_seconds), took_seconds - 2 * depth * stolen)
        # A job that keeps a fixed number of requests in flight loses that time once for each.
        # Independent arrivals pass it on until the queue drains: in an M/M/1 queue, to as many
        # requests as the depth's variance, and to twice that if service times are even.
        variance = max(0.0, self._depth_squared.value - depth**2)
        return stolen * max(1.0, depth + 2 * variance)

    def note_read(self, seconds: float, after: Activity) -> None:
        """We read from a disk with nothing in flight; `after` is the sample taken right after."""
        self._last_read_seconds = seconds
        self._blocking_seconds = seconds / 2 if after.requests or after.in_flight else 0.0
        self._queued_seconds = 0.0

    def lose_track(self) -> float:
        """The foreground ran unobserved. Returns the delay to charge."""
        delay = self.seek_back_seconds * self.requests_per_delay if self.head_is_ours else 0.0
        self._chain = self._last_read_seconds = None
        self._busy = False
        return delay

    def observe(
        self, activity: Activity, elapsed_seconds: float, after_idle: bool, with_read: bool
    ) -> float:
        """Take a sample; return the delay newly found, which noise can make negative."""
        requests, _, in_flight = activity
        if not with_read:
            self._depth.add(in_flight)
            self._depth_squared.add(in_flight * in_flight)
        if in_flight:
            self._overlap.add(in_flight > 1)
        queued_seconds = max(0, in_flight - 1) * elapsed_seconds
        delay = 0.0
        if self._chain:
            delay = self._follow(self._chain, activity, queued_seconds)
        elif self.head_is_ours:
            self._queued_seconds += queued_seconds
            if requests:
                delay = self._first_disturbed(activity, after_idle, with_read)
        elif requests and not self._busy and not with_read:
            self._first_undisturbed(activity, after_idle)
        self._busy = bool(in_flight and (requests or self._busy))
        if self._chain and not in_flight:
            chain, self._chain = self._chain, None
            followers = chain.charged_seconds / chain.delay_seconds
            self._requests_per_delay.add(chain.first_requests + followers)
        return delay

    def _plausible_seconds(self) -> float:
        """The most that a seek back can add. A larger excess is the foreground's own doing."""
        return 2 * (self._read_times.seek_seconds + _COUNTER_RESOLUTION_SECONDS)

    def _first_undisturbed(self, activity: Activity, after_idle: bool) -> None:
        baseline = self._baselines[after_idle]
        response = activity.response_seconds / activity.requests
        if baseline.count:
            response = min(response, baseline.value + self._plausible_seconds())
        baseline.add(response)
        if after_idle:
            self._disturbed_run = 0

    def _first_disturbed(self, activity: Activity, after_idle: bool, with_read: bool) -> float:
        requests, response_seconds, in_flight = activity
        baseline, blocked = self._baselines[after_idle], self._blocking_seconds
        plausible = self._plausible_seconds()
        if with_read or baseline.count < _MIN_BASELINE_SAMPLES:
            # Its time cannot be told from ours, or there is nothing to compare it with.
            excess = (blocked + self.seek_back_seconds / requests) * requests
            excess = excess if with_read else min(excess, response_seconds)
        else:
            excess = response_seconds - requests * baseline.value
            excess = min(max(excess, -plausible), requests * (2 * blocked + plausible))
            self._seek_back.add(min(max(excess / requests - blocked, -plausible), plausible))
            # Never believe, on average, in less delay than the wait for our read.
            excess -= min(0.0, self._seek_back.value)
        inherited = max(blocked + self.seek_back_seconds, excess / requests - plausible, 1e-6)
        self._chain = _Chain(inherited, requests, self._queued_seconds, in_flight + requests)
        self._blocked.add(min(blocked, plausible))
        self._disturbed_run += after_idle
        self._last_read_seconds = None
        return excess

    def _follow(self, chain: _Chain, activity: Activity, queued_seconds: float) -> float:
        chain.peak_depth = max(chain.peak_depth, activity.in_flight)
        # A queue fed by independent arrivals drains within about its peak depth squared. One
        # that lasts longer is fed by its own completions, and those inherit nothing.
        chain.followers = min(chain.followers + activity.requests, 1 + chain.peak_depth**2)
        chain.queued_seconds += queued_seconds
        unseen = _UNSEEN_QUEUEING_SECONDS if self._overlap.value > _OVERLAP_SHARE else 0.0
        total = min(chain.followers * chain.delay_seconds, chain.queued_seconds + unseen)
        delay, chain.charged_seconds = total - chain.charged_seconds, total
        return delay
