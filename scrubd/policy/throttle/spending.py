"""What a visit to the disk costs and whether it can be paid for: model, measurement and budget."""

import math

from scrubd.policy.throttle.budget import SlowdownBudget, TradeOff
from scrubd.policy.throttle.foreground import ForegroundTotals
from scrubd.policy.throttle.idle_read_cost import IdleReadModel
from scrubd.policy.throttle.measure.loop import OuterLoop
from scrubd.policy.throttle.measure.memory import ThrottleMemory
from scrubd.policy.throttle.planner import IdlePlanner
from scrubd.policy.throttle.queued_read_cost import IntrusionModel
from scrubd.policy.throttle.read_times import Average, ReadTimes

# In prices of an idle period: the credit to keep in hand, the surplus that doubles the spending,
# and the deepest overdraft.
_RESERVE_PRICES, _SURPLUS_PRICES, _OVERDRAFT_PRICES = 8, 30, 30
# Save for a turn of reading this long, but for no longer than this.
_TURN_SECONDS, _MOST_SAVING_SECONDS = 5.0, 40.0
_LEAST_PRICE_SHARE = 0.1  # Of the model's, however little is measured.
_LEAST_PRICE_SECONDS = 1e-5  # So that no visit is free.
_SPELLS_OF_EXPERIENCE = 300  # Many turns of reading, even under a tight bound.
_ARREARS_SECONDS = 180.0  # A correction applies to the visits of about this long ago too.


class Spending:
    """Charges the budget the model's delays plus the outer loop's correction for each visit."""

    def __init__(
        self, budget: SlowdownBudget, planner: IdlePlanner, outer: OuterLoop, times: ReadTimes
    ) -> None:
        self.budget, self._planner, self._outer, self._read_times = budget, planner, outer, times
        self.delays, self.intrusions = IdleReadModel(times), IntrusionModel(times)
        self.unpaid_visits = self.read_bytes = 0
        # Of late, for each spell: its length, what was read in it, and what that was charged.
        self._lately = [Average(_SPELLS_OF_EXPERIENCE) for _ in range(3)]
        self._spell_delay_seconds = 0.0
        self._recent_visits = self._recent_seconds = self._visits_ever = 0.0
        self._turn_is_paid: bool | None = None
        self._savings_seconds = 0.0  # What a turn of reading spends beyond its income.

    def can_pay(self, age_seconds: float = math.inf) -> bool:
        """For an idle period of this age."""
        if self._turn_is_paid is not None:
            return self._turn_is_paid
        price, statistics = self._price_seconds(), self._planner.statistics
        # The overdraft is for periods too good to miss: old ones, on a load with a long tail.
        if (tail := (statistics.cv or 0.0) - 1) > 0:
            means = age_seconds / (statistics.mean_seconds or math.inf)
            overdraft = min(self.budget.overdraft_seconds, _OVERDRAFT_PRICES * price)
            price -= overdraft * min(means, tail, 1.0)
        return self.budget.balance_seconds >= price

    def begin_period(self) -> None:
        """On a regular load, decide whether the turn goes on.

        The harm of many visits may land on one later request. A turn that ends just after a slow
        request leaves least still to come, so until then it may run on credit.
        """
        if not self._planner.rhythm.period_seconds or self._outer.standing_back:
            self._turn_is_paid = None
        elif self._turn_is_paid is not False:
            credit = 0.0 if self._planner.after_slow else self._savings_seconds
            credit = min(credit, _RESERVE_PRICES * self._price_seconds())
            self._turn_is_paid = self.budget.balance_seconds + credit >= self._price_seconds()

    def can_intrude(self, size_bytes: int, *, has_idle_time: bool) -> bool:
        price = self.intrusions.price_seconds(size_bytes)
        price = max(price + self._outer.correction_seconds, _LEAST_PRICE_SHARE * price)
        if has_idle_time:  # That is far cheaper, so only what the plan cannot spend goes here.
            price += (_RESERVE_PRICES + _SURPLUS_PRICES) * self._price_seconds()
            price += self._savings_seconds
        return self.budget.balance_seconds >= price

    def saved_up(self) -> bool:
        """For a whole turn of reading."""
        return self.can_pay() and self.budget.balance_seconds >= (
            self._savings_seconds or -math.inf
        )

    def charge(
        self, now: float, response_seconds: float, modelled_seconds: float, requests: int = 0
    ) -> float:
        """Take what the foreground has just done; return the delay in it."""
        visits, self.unpaid_visits = self.unpaid_visits, 0
        self._outer.note(visits, modelled_seconds)
        self._outer.clipper.add(now, requests, response_seconds - modelled_seconds)
        self._recent_visits += visits
        self._visits_ever += visits
        delay_seconds = modelled_seconds + visits * self._correction_seconds()
        self._record(now, response_seconds, delay_seconds)
        return delay_seconds

    def end_spell(self, now: float, totals: ForegroundTotals) -> None:
        outer, budget, before = self._outer, self.budget, self._correction_seconds()
        seconds = now - outer.spell_began
        if new_load_seconds := outer.end_spell(now, totals, budget.max_slowdown, budget.grace):
            self._planner.picture.forget_before(now - new_load_seconds)
            self._recent_visits = self._recent_seconds = 0.0
        arrears = (self._correction_seconds() - before) * self._recent_visits
        # If the correction is mistaken, only more visits can show it, so the debt must be short.
        most_arrears = budget.balance_seconds + budget.income * _MOST_SAVING_SECONDS
        self._record(now, 0.0, min(arrears, max(0.0, most_arrears)))
        amounts = seconds, self.read_bytes, self._spell_delay_seconds
        for average, amount in zip(self._lately, amounts, strict=True):
            average.add(amount)
        self.read_bytes, self._spell_delay_seconds = 0, 0.0
        self._recent_seconds += seconds
        visit_rate = self._recent_visits / self._recent_seconds if outer.model_applies else 0.0
        kept = math.exp(-seconds / _ARREARS_SECONDS)
        self._recent_visits *= kept
        self._recent_seconds *= kept
        budget.set_limit(budget.max_slowdown, visit_rate)
        shortfall = self._planner.visits_per_second * self._price_seconds() - budget.income
        # A price that is still a guess is not worth a long wait.
        most_seconds = budget.income * min(self._visits_ever, _MOST_SAVING_SECONDS)
        savings_seconds = min(max(0.0, shortfall) * _TURN_SECONDS, most_seconds)
        self._savings_seconds = savings_seconds * outer.turn_scale
        outer.choose(now, budget.income, broke=not self.can_pay(), saved_up=self.saved_up())
        if outer.standing_back:
            self._turn_is_paid = None

    def replan(self, now: float) -> None:
        """Plan to spend what is earned, more when credit has gathered, and less in debt."""
        budget, picture = self.budget, self._planner.picture
        spare_seconds = budget.balance_seconds - self._savings_seconds / 2
        surplus = spare_seconds / self._price_seconds() - _RESERVE_PRICES
        eagerness = min(max(1 + surplus / _SURPLUS_PRICES, 0.5), 4.0)
        earned = budget.aim * max(picture.foreground_seconds(), 1e-6)
        earned += budget.top_up * sum(picture.lengths())
        allowed = earned * eagerness / (1 - self._outer.share(budget.income))
        delayed = self.delays.requests_per_delay
        seek_back = self.delays.seek_back_seconds + self._correction_seconds() / delayed
        self._planner.replan(now, allowed, max(0.0, seek_back), delayed)

    def trade_off(self, *, has_idle_time: bool) -> TradeOff | None:
        if has_idle_time:
            yields = self._planner.yields()
        else:
            size_bytes = self._planner.largest_bytes
            yields = [self.intrusions.full_yield(size_bytes, self._correction_seconds())]
        reading = 1 - self._outer.share(self.budget.income)
        ways = [(reading * read, reading * delay) for read, delay in yields]
        seconds, read_bytes, delay_seconds = (average.value for average in self._lately)
        if not ways or not seconds:
            return None
        foretold = TradeOff(ways, self.budget.response_rate)
        return foretold.through(read_bytes / seconds, delay_seconds / seconds)

    def memory(self, now: float) -> ThrottleMemory:
        return ThrottleMemory(
            1,
            max(0.0, -self.budget.balance_seconds),
            self._outer.correction_seconds,
            self._outer.spells,
            [each._replace(ended=each.ended - now) for each in self._planner.picture.periods],
            [(average.value, average.count) for average in self._averages()],
        )

    def recall(self, memory: ThrottleMemory, now: float) -> None:
        for average, (value, count) in zip(self._averages(), memory.averages, strict=False):
            average.value, average.count = value, count
        self._read_times.refit()
        if memory.debt_seconds:
            self.budget.balance_seconds = -memory.debt_seconds
        self._visits_ever = sum(spell.visits for spell in memory.spells)
        self._outer.recall(memory.spells, memory.correction_seconds)
        for period in memory.idle_periods:
            self._planner.picture.add(period._replace(ended=period.ended + now))
        self.replan(now)

    def _averages(self) -> list[Average]:
        return self._read_times.averages + self.delays.averages

    def _correction_seconds(self) -> float:
        least = (_LEAST_PRICE_SHARE - 1) * self.delays.typical_delay_seconds
        return max(self._outer.correction_seconds, least)

    def _price_seconds(self) -> float:
        """Of using one idle period."""
        price = self.delays.typical_delay_seconds + self._correction_seconds()
        return max(price, _LEAST_PRICE_SECONDS)

    def _record(self, now: float, response_seconds: float, delay_seconds: float) -> None:
        self._spell_delay_seconds += delay_seconds
        lasting_seconds = 2 * (_RESERVE_PRICES * self._price_seconds() + self._savings_seconds)
        self.budget.record(now, response_seconds, delay_seconds, lasting_seconds)
