"""The account that holds the slowdown: foreground work earns delay, and our reads spend it."""

import math
from typing import NamedTuple

from scrubd.units import HOUR, MINUTE

# Aim below the limit by the error of the estimate, which has a relative and an absolute part.
_RELATIVE_MARGIN, _ABSOLUTE_MARGIN = 0.06, 0.004
# Much of that error is chance, which evens out over more visits than this, down to this share.
_FEW_VISITS_PER_SECOND, _LEAST_MARGIN = 1.7, 0.25
_GRACE_AIM = 1 - _RELATIVE_MARGIN
# Long idle periods come in runs, so the aim may be overdrawn by this share of the limit.
_OVERDRAFT = 0.12
# Credit fades fast, so that a busy morning cannot pay for a slow afternoon.
_CREDIT_SECONDS = MINUTE
# Debt fades slowly, so that a load which has gone cannot stop the scrub for days.
_DEBT_SECONDS = HOUR
_ESTIMATE_SECONDS = 10 * MINUTE  # The estimate that is shown follows the recent load.
_FIRST_GRACE_SECONDS = 5.0  # Advanced at the start, so that a light load is read at once.


class Bound(NamedTuple):
    """The two ways to allow a delay. The larger allowance applies."""

    max_slowdown: float
    grace: float


class TradeOff(NamedTuple):
    """What reading faster would cost, under the load of the moment."""

    # Bytes and delay, each for one second. Any way can be followed for a part of the time.
    ways: list[tuple[float, float]]
    response_rate: float

    def delay_for(self, bytes_per_second: float) -> float | None:
        """None if the load leaves no time for this rate."""
        rate = bytes_per_second
        delays = (delay * rate / read for read, delay in self.ways if read >= rate > 0)
        return min(delays, default=None)

    def through(self, bytes_per_second: float, delay_rate: float) -> "TradeOff":
        """Made as much dearer as this experience was dearer than it foretells."""
        dearer = max(1.0, delay_rate / (self.delay_for(bytes_per_second) or math.inf))
        return self._replace(ways=[(read, delay * dearer) for read, delay in self.ways])

    def bound_for(self, bytes_per_second: float) -> Bound | None:
        """Either setting would allow this rate."""
        if (delay_rate := self.delay_for(bytes_per_second)) is None:
            return None
        aim = delay_rate / max(self.response_rate, 1e-9)
        limit = min((aim + _ABSOLUTE_MARGIN) / (1 - _RELATIVE_MARGIN), 2 * aim)
        return Bound(limit, delay_rate / _GRACE_AIM)


class SlowdownBudget:
    """Earns a share of the foreground's response time, or the grace if that is more."""

    def __init__(self, max_slowdown: float, now: float, grace: float = 0.0) -> None:
        self.grace = grace
        self.set_limit(max_slowdown)
        self.balance_seconds = grace * _GRACE_AIM * _FIRST_GRACE_SECONDS
        self._response_seconds = self._delay_seconds = 0.0
        # Over a shorter time, so that the grace returns soon after a heavy load has left.
        self._lately_undelayed_seconds = self._lately_seconds = 0.0
        self._updated = now

    def set_limit(self, max_slowdown: float, visits_per_second: float = 0.0) -> None:
        self.max_slowdown = max_slowdown
        chance = _FEW_VISITS_PER_SECOND / max(visits_per_second, _FEW_VISITS_PER_SECOND)
        margin = (max_slowdown * _RELATIVE_MARGIN + _ABSOLUTE_MARGIN) * max(chance, _LEAST_MARGIN)
        self.aim = max(max_slowdown - margin, max_slowdown / 2)

    def record(
        self, now: float, response_seconds: float, delay_seconds: float, lasting_seconds: float
    ) -> None:
        """Foreground response time as observed, and the part of it that was our doing.

        Credit up to `lasting_seconds` does not fade, or a light load could never pay for a read.
        """
        elapsed, self._updated = max(0.0, now - self._updated), now
        faded = 1 - math.exp(-elapsed / _CREDIT_SECONDS)
        if self.balance_seconds < 0:
            self.balance_seconds *= math.exp(-elapsed / _DEBT_SECONDS)
        elif self.balance_seconds > lasting_seconds:
            self.balance_seconds -= faded * (self.balance_seconds - lasting_seconds)
        undelayed_seconds = response_seconds - delay_seconds
        self._lately_undelayed_seconds += undelayed_seconds - faded * self._lately_undelayed_seconds
        self._lately_seconds += faded * (_CREDIT_SECONDS - self._lately_seconds)
        earned_seconds = self.aim * undelayed_seconds + self.top_up * faded * _CREDIT_SECONDS
        self.balance_seconds += earned_seconds - delay_seconds
        kept = math.exp(-elapsed / _ESTIMATE_SECONDS)
        self._response_seconds = self._response_seconds * kept + response_seconds
        self._delay_seconds = self._delay_seconds * kept + delay_seconds

    @property
    def response_rate(self) -> float:
        """The foreground's own response time, for each second."""
        return max(0.0, self._lately_undelayed_seconds) / max(self._lately_seconds, 1.0)

    @property
    def income(self) -> float:
        """The delay that is earned in each second."""
        return max(self.grace * _GRACE_AIM, self.aim * self.response_rate)

    @property
    def top_up(self) -> float:
        """The part of the income that only the grace brings."""
        return self.income - self.aim * self.response_rate

    @property
    def overdraft_seconds(self) -> float:
        undelayed_seconds = max(0.0, self._response_seconds - self._delay_seconds)
        return self.max_slowdown * _OVERDRAFT * undelayed_seconds

    @property
    def estimated_slowdown(self) -> float | None:
        """The recent rise in mean response time; None until there is work to compare with."""
        if self._delay_seconds <= 0:
            return 0.0
        undelayed_seconds = self._response_seconds - self._delay_seconds
        return self._delay_seconds / undelayed_seconds if undelayed_seconds > 0 else None
